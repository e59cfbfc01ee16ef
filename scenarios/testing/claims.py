"""What an estimator says that it can do."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ftms.settings import Settings


class Claims(Settings):
    """On which records, and how well. A bin is one over the record's duration."""

    lines: tuple[int, int] = (1, 5)
    """The fewest and the most lines in a record."""
    samples: tuple[int, int] = (2048, 8192)
    """The fewest and the most samples."""
    band: tuple[float, float] = (0.05, 0.45)
    """Where the lines lie, as shares of the sample rate."""
    separation_bins: float = Field(12.0, gt=0)
    """The least distance between two lines."""
    dynamic_range: float = Field(10.0, ge=1, le=1e4)
    """The greatest ratio of two amplitudes."""
    snr: float = Field(200.0, ge=1, le=1e6)
    """The least S/N of a line, in a spectrum with no window. Records go up to 30 times as high."""
    decay_nepers: float = Field(0.0, ge=0, le=100)
    """The greatest duration over decay time."""
    phases: Literal["any", "zero", "linear", "quadratic"] = "any"
    """Random; zero at the first sample; linear in frequency, as after a pulse; or quadratic, as after a sweep."""

    frequency_error_bins: float = Field(0.05, gt=0)
    """The greatest error of any line, like the next three."""
    amplitude_error_percent: float | None = Field(5.0, gt=0)
    """None claims nothing."""
    phase_error_rad: float | None = Field(0.3, gt=0)
    """Of the phases that the estimator gives, if it gives any."""
    decay_error_nepers: float | None = Field(0.3, gt=0)
    """Of duration over decay time, for the decay times that it gives."""
    false_peaks: int = Field(0, ge=0)
    """The most peaks of kind "ion" that match no line."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (1 <= self.lines[0] <= self.lines[1] and 16 <= self.samples[0] <= self.samples[1]):
            raise ValueError("lines and samples must be rising ranges, from at least 1 and 16.")
        if not 0 < self.band[0] < self.band[1] < 0.5:
            raise ValueError("band must be a rising range between 0 and 0.5.")
        if (self.lines[1] - 1) * self.separation_bins > (self.band[1] - self.band[0]) * self.samples[0]:
            raise ValueError("so many lines do not fit in the band. Raise samples, or lower lines or separation_bins.")
        return self
