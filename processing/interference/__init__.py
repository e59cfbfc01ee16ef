"""How neighbouring lines move the top of a peak, and what to do about it (Tolmachev et al. 2002)."""

from typing import TYPE_CHECKING

from ftms._lazy import lazy_exports

if TYPE_CHECKING:
    from processing.interference.shifts import damped_shift_hz, predict_shifts_hz, undamped_shift_hz
    from processing.interference.timing import average_over_beat, recommend_delay, recommend_duration

__all__ = [
    "average_over_beat",
    "damped_shift_hz",
    "predict_shifts_hz",
    "recommend_delay",
    "recommend_duration",
    "undamped_shift_hz",
]

__getattr__ = lazy_exports(__name__, "shifts", "timing")
