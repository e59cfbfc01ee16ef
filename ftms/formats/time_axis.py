"""The sample rate that a column of times gives."""

import math
import re
import unicodedata
from pathlib import Path

import numpy as np

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.formats.header import choose_sample_rate

_UNIT = re.compile(
    r"(?:^\W*|\btime|\bt|[(\[])[\s_/(\[]*(?:in\s+)?(m|milli|[uμ]|micro|n|nano|p|pico|)s(?:ec(?:ond)?s?)?(?![a-z])",
    re.IGNORECASE,
)
_SECONDS = {"": 1, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12}
_SLOWEST_LIKELY_HZ = 1e3
_FEW = 0.01


def seconds_per_unit(heading: str) -> float | None:
    """
    >>> seconds_per_unit("Time (µs)"), seconds_per_unit("time_s"), seconds_per_unit("time")
    (1e-06, 1, None)
    """
    named = _UNIT.search(unicodedata.normalize("NFKC", heading))
    return _SECONDS.get(named[1].lower(), 1e-6) if named else None


def rate_from_times(
    path: Path, times: Floats, heading: str, given_hz: float | None, printed_step: float = 0.0
) -> tuple[float, tuple[str, ...]]:
    """From a line through all the times, as each was rounded to `printed_step`. A rate that is given prevails."""
    index = np.arange(len(times)) - (len(times) - 1) / 2
    with np.errstate(all="ignore"):
        centered = times - times.mean()
        step = float((index * centered).sum() / (index**2).sum())
        misses = np.abs(centered - step * index)
        uncertainty = float(np.sqrt((misses**2).mean() / (index**2).sum()) / step)
        jumps = np.abs(np.diff(times) - step) > step / 2
        # Times that were once single precision are that coarse, however many digits are printed.
        allowed = 0.05 * step + 0.6 * printed_step + 2e-7 * np.abs(times).max()
    if not (0 < step < math.inf and misses.max() <= allowed) or 0 < jumps.mean() < _FEW:
        place = 1 + int(np.argmax(jumps if jumps.any() else misses))
        fault = f"The times in {path} are not evenly spaced: see the one after sample {place:,}."
        if given_hz is None:
            raise InputError(f"{fault} Mend them, or give --sample-rate HZ. A peak list goes to `ftms assign`.")
        return given_hz, (f"{fault} They are ignored.",)
    unit_s = seconds_per_unit(heading)
    rate_hz = float(f"{1 / step / (unit_s or 1):.14g}")
    if given_hz is not None:
        return choose_sample_rate(
            path, 0 if math.isclose(rate_hz, given_hz, rel_tol=5 * uncertainty) else rate_hz, given_hz
        )
    warnings = []
    if unit_s is None and rate_hz < _SLOWEST_LIKELY_HZ:
        warnings.append(
            f"The times in {path} have no unit. As seconds they give {rate_hz:g} Hz; else give --sample-rate."
        )
    if uncertainty > 1e-9:
        warnings.append(f"The times in {path} fix the rate only to {1e9 * uncertainty:,.0f} ppb. Give --sample-rate.")
    return choose_sample_rate(path, rate_hz, None)[0], tuple(warnings)
