"""From ions to volts, with the truth beside them."""

from twin.instrument import Twin
from twin.samples.ions import Ions
from twin.settings import TwinSettings
from twin.truth import IonLines, Truth
from twin.truth_file import read_truth

__all__ = ["IonLines", "Ions", "Truth", "Twin", "TwinSettings", "read_truth"]
