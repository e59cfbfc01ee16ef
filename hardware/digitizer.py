"""What a driver may ask of a digitizer, whether model or metal. The calls follow NI-SCOPE's."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ftms.errors import FtmsError
from ftms.limits import MAX_SCANS
from ftms.settings import Settings


class Acquisition(Settings):
    duration_s: float = Field(1.0, gt=0)
    """The length of a record."""
    sample_rate_hz: float = Field(2e6, gt=0)
    """The least rate. The device rounds up to 100 MHz over a whole number."""
    range_vpp: float = Field(2.0, gt=0)
    """The least input range, peak to peak. The device rounds up to one that it has."""
    scans: int = Field(1, ge=1, le=MAX_SCANS)
    """The number of records, one for each trigger."""
    block_samples: int = Field(2**18, ge=16, le=2**26)
    """How many samples the driver fetches at once."""


@dataclass(frozen=True)
class Configuration:
    """What the device made of a request. Volts are `code × volts_per_count + offset_volts`."""

    sample_rate_hz: float
    sample_count: int
    range_vpp: float
    bits: int
    volts_per_count: float
    offset_volts: float = 0.0

    @property
    def counts_per_step(self) -> int:
        """Codes fill the top `bits` of their 16-bit words."""
        return 1 << (16 - self.bits)


@dataclass(frozen=True, eq=False)
class Block:
    """Samples of one record, with the time of the record's trigger and the delay from that to its first sample."""

    codes: NDArray[np.int16]
    trigger_time_s: float
    start_delay_s: float


class ErrorCode(IntEnum):
    """NI's numbers. Which one a real device gives in each case has not been checked."""

    DATA_OVERWRITTEN = -1074118632
    MAX_TIME_EXCEEDED = -1074126845
    INVALID_VALUE = -1074135024
    ACQUISITION_IN_PROGRESS = -1074118647
    INITIATE_NOT_CALLED = -1074118614


class DigitizerError(FtmsError):
    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code

    def __str__(self) -> str:
        return f"{self.args[1]} (digitizer error {self.code:d})"


class Digitizer(Protocol):
    def configure(self, acquisition: Acquisition) -> Configuration: ...

    def initiate(self) -> None:
        """Arm the trigger."""
        ...

    def fetch(self, record: int, first_sample: int, sample_count: int, timeout_s: float) -> Block:
        """Wait until these samples have been taken, and move them to the host."""
        ...

    def abort(self) -> None: ...
