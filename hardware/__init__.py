"""From volts to records: a model of the PXIe digitizer chain, and the driver that reads it."""

from hardware.digitizer import Acquisition, Block, Configuration, Digitizer, DigitizerError, ErrorCode
from hardware.driver.acquire import Acquired, acquire
from hardware.model.device import ModelDigitizer
from hardware.model.settings import Hardware

__all__ = [
    "Acquired",
    "Acquisition",
    "Block",
    "Configuration",
    "Digitizer",
    "DigitizerError",
    "ErrorCode",
    "Hardware",
    "ModelDigitizer",
    "acquire",
]
