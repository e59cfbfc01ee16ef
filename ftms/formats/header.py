"""Named values from a file's header."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ftms.errors import InputError
from ftms.formats.tables import parse_number


@dataclass(frozen=True)
class Header:
    path: Path
    entries: Mapping[str, str]

    def number(self, key: str, default: float | None = None) -> float:
        text = self.entries.get(key, "").strip()
        if not text and default is not None:
            return default
        if not text:
            raise InputError(f"{self.path} gives no value for {key}. Copy or export it again.")
        number = parse_number(text)
        if number is None or not math.isfinite(number):
            raise InputError(f"{self.path}: {key} is {text[:40]!r}, which is not a number.")
        return number

    def count(self, key: str) -> int:
        number = self.number(key)
        if number < 0 or not number.is_integer():
            raise InputError(f"{self.path}: {key} is {number:g}, which is not a count.")
        return int(number)


def choose_sample_rate(path: Path, stored_hz: float, given_hz: float | None) -> tuple[float, tuple[str, ...]]:
    """The rate that the user gave, else the stored one, with a warning if they differ. Zero means none is stored."""
    if given_hz is None:
        if not 0 < stored_hz < math.inf:
            raise InputError(f"{path} does not give its sample rate. Give it with --sample-rate HZ.")
        return stored_hz, ()
    if stored_hz > 0 and not math.isclose(given_hz, stored_hz, rel_tol=1e-12):
        return given_hz, (f"{path} gives a sample rate of {stored_hz!r} Hz, but {given_hz!r} Hz is used, as asked.",)
    return given_hz, ()


def choose_channel(path: Path, channel_count: int, given: int | None) -> tuple[int, tuple[str, ...]]:
    """The channel that the user gave, else the first, with a warning if there are more."""
    if not 0 <= (given or 0) < channel_count:
        raise InputError(f"{path} has no channel {given}. It holds {channel_count}, counted from 0.")
    if given is None and channel_count > 1:
        return 0, (f"The file holds {channel_count} channels, and only the first is used. Choose with --channel.",)
    return given or 0, ()
