"""The chain's properties. The defaults are an NI PXIe-5122; docs/hardware.md marks the assumed ones."""

from typing import Annotated

from pydantic import Field

from ftms.settings import Settings


class Hardware(Settings):
    bits: int = Field(14, ge=2, le=16)
    """The converter's resolution."""
    ranges_vpp: tuple[Annotated[float, Field(gt=0)], ...] = Field((0.2, 0.4, 1, 2, 4, 10, 20), min_length=1)
    """The input ranges on offer."""
    timebase_hz: float = Field(100e6, gt=0)
    """The sample clock is this over a whole number."""
    timebase_error_ppm: float = Field(0.0, gt=-1000, lt=1000)
    """How fast the timebase really runs. Records state the nominal rate."""
    trigger_locked: bool = True
    """Whether triggers fall on the sample clock's edges. If not, a record starts up to one sample late."""
    trigger_period_s: float | None = Field(None, gt=0)
    """Between the instrument's triggers; by default the record's length plus `trigger_gap_s`."""
    trigger_gap_s: float = Field(0.1, ge=0)
    """For filling and exciting the trap. It also comes before the first trigger."""
    holdoff_s: float = Field(10e-6, ge=0)
    """After a record, before a trigger counts again."""
    memory_bytes: int = Field(64 * 2**20, ge=64)
    """Onboard, used as one ring."""
    bus_bytes_per_s: float = Field(1e9, gt=0)
    """1e9 for a PXIe slot, 132e6 for PXI."""
    bus_latency_s: float = Field(50e-6, ge=0)
    """For each fetch."""
    host_bytes_per_s: float = Field(200e6, gt=0)
    """How fast the host stores a block, before it can fetch the next."""
