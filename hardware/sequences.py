"""The pulses that host instruments send for each scan. Makers do not publish theirs, so these are ours."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from ftms.errors import suggest

SEQUENCES_S: dict[str, tuple[float, ...]] = {
    "single": (),
    "ft-icr": (30e-3, 8e-3),  # quench, excite, detect
    "orbitrap-elite": (2e-3,),  # inject, detect
    "q-exactive": (200e-6, 200e-6, 600e-6),  # a code of three pulses, then detect
}
"""The times from each pulse to the next. The last pulse starts detection."""

_MOST_INTERVALS = 15


def intervals_s(sequence: str | tuple[float, ...]) -> tuple[float, ...]:
    return SEQUENCES_S[sequence] if isinstance(sequence, str) else sequence


def _sequence(value: Any, names: tuple[str, ...] = tuple(SEQUENCES_S)) -> str | tuple[float, ...]:
    if isinstance(value, str):
        if value not in names:
            raise ValueError(f"there is no sequence {value!r}. {suggest(value, names)}")
        return value
    if not isinstance(value, list | tuple) or not all(type(item) in (int, float) and 0 < item < 1e3 for item in value):
        raise ValueError("give a name, or a list of the seconds from each pulse to the next.")
    if len(value) > _MOST_INTERVALS:
        raise ValueError(f"a sequence has at most {_MOST_INTERVALS} intervals.")
    return tuple(map(float, value))


SentSequence = Annotated[str | tuple[float, ...], BeforeValidator(lambda value: _sequence(value))]
ExpectedSequence = Annotated[
    str | tuple[float, ...], BeforeValidator(lambda value: _sequence(value, ("auto", *SEQUENCES_S)))
]
