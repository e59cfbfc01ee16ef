"""All of a transient but its samples, as plain values that a file can hold."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ftms.errors import InputError
from ftms.mass_laws import mass_law_from_dict
from ftms.transient import Transient


class OwnTraits(NamedTuple):
    """What may differ between the scans of one file."""

    start_delay_s: float
    scan_time_s: float | None
    volts_per_count: float | None
    offset_volts: float

    @classmethod
    def of(cls, scan: Transient) -> "OwnTraits":
        return cls.read(getattr(scan, name) for name in cls._fields)

    @classmethod
    def read(cls, numbers: Iterable[Any]) -> "OwnTraits":
        """None and NaN both mean unknown."""
        delay_s, time_s, gain, offset = (None if each is None or each != each else float(each) for each in numbers)
        return cls(delay_s or 0.0, time_s, gain, offset or 0.0)


def shared_traits(scan: Transient) -> dict[str, Any]:
    """What the scans of one file have in common, leaving out what is unknown."""
    traits = {
        "sample_rate_hz": float(scan.sample_rate_hz),
        "frequency_offset_hz": float(scan.frequency_offset_hz),
        "polarity": scan.polarity,
        "ion_band_hz": scan.ion_band_hz and [float(edge) for edge in scan.ion_band_hz],
        "mass_law": scan.mass_law and scan.mass_law.to_dict(),
        "provenance": dict(scan.provenance),
    }
    return {name: value for name, value in traits.items() if value is not None}


def read_shared_traits(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for `Transient`. Damage raises `KeyError`, `TypeError` or `ValueError`."""
    low_hz, high_hz = stored.get("ion_band_hz", (None, None))
    return {
        "sample_rate_hz": float(stored["sample_rate_hz"]),
        "frequency_offset_hz": float(stored["frequency_offset_hz"]),
        "polarity": {None: None, "positive": "positive", "negative": "negative"}[stored.get("polarity")],
        "ion_band_hz": None if low_hz is None else (float(low_hz), float(high_hz)),
        "mass_law": mass_law_from_dict(stored["mass_law"]) if "mass_law" in stored else None,
        "provenance": dict(stored["provenance"]),
    }


def require_version(version: Any, newest: int, place: object) -> None:
    if int(version) > newest:
        raise InputError(f"{place} has format version {version}, which is too new. Upgrade ftms-twin.")


def left_behind(scan: Transient, path: Path) -> tuple[str, ...]:
    """Warnings for a file that holds nothing but values."""
    offset = f"{path.name} is narrowband: add {scan.frequency_offset_hz!r} Hz to its frequencies."
    return (f"{path.name} holds no mass law.",) * bool(scan.mass_law) + (offset,) * bool(scan.frequency_offset_hz)


def alike(scans: Iterable[Transient]) -> Iterator[Transient]:
    """The scans, refusing none at all and any that cannot share a file with the first."""
    first = None
    for index, scan in enumerate(scans):
        traits = {**shared_traits(scan), "provenance": (len(scan.samples), scan.samples.dtype.str[1:], scan.unit)}
        if traits != (first := first or traits):
            raise InputError(f"Scan {index} differs from scan 0 in length, type, rate, unit, band, law or polarity.")
        yield scan
    if first is None:
        raise InputError("There are no scans to write.")
