"""MIDAS `.dat` files, as the Predator data station and Thermo's instruments write them."""

import codecs
import re
from pathlib import Path
from typing import Any

import numpy as np

from ftms.arrays import Samples
from ftms.errors import InputError
from ftms.formats.files import count_whole_records, read_samples
from ftms.formats.header import Header, choose_sample_rate
from ftms.formats.tables import parse_number
from ftms.limits import MAX_TEXT_BYTES, require_at_most
from ftms.mass_laws import LedfordLaw, MassLaw, OrbitrapLaw
from ftms.transient import Recording, Transient

SIGNATURES = (b"MIDAS Data File", codecs.BOM_UTF8 + b"MIDAS Data File")

_LONGEST_HEADER_BYTES = 2**20
_END = re.compile(rb"\nData:[ \t]*\r{0,2}\n")
_ENTRY = re.compile(r"^([^:\n]+):(.*)$", re.MULTILINE)
_PRINTED_NUMBERS = re.compile(rb"[\s\d.,eE+-]*\d\s+[+-]?[.\d][\s\d.,eE+-]*")
_TYPES = {"float": ["<f4"], "double": ["<f8"], "short": ["<i2"], "long": ["<i4"], "int": ["<i4", "<i2"]}
# Writers may end the file with a line break or a little padding.
_SPARE_BYTES = 8
# From 0.5 to 50 T. Outside this, the coefficient is in other units or of another law.
_PLAUSIBLE_ICR_HZ = (7e6, 8e8)


def open_midas(path: Path, sample_rate_hz: float | None = None) -> Recording:
    with path.open("rb") as stream:
        head = stream.read(_LONGEST_HEADER_BYTES)
    end = _END.search(head)
    if end is None:
        raise InputError(f"{path} is truncated or damaged: its MIDAS header has no line 'Data:'. Copy it again.")
    entries = _ENTRY.findall(head[: end.start()].decode("latin-1"))
    # A unit or a remark may follow the value.
    header = Header(path, {" ".join(key.split()).title(): (value.split() or [""])[0] for key, value in entries})
    sample_count, payload_bytes = header.count("Data Points"), path.stat().st_size - end.end()
    is_text = bool(_PRINTED_NUMBERS.fullmatch(head[end.end() :][:256]))
    kind = header.entries.get("Storage Type", "").lower()
    dtype = np.dtype(np.uint8) if is_text else _sample_type(path, kind, payload_bytes, sample_count)
    count_whole_records(path, payload_bytes, sample_count, dtype.itemsize, 1)
    rate_hz, warnings = choose_sample_rate(path, 2 * header.number("Bandwidth", 0), sample_rate_hz)
    if not is_text and payload_bytes > sample_count * dtype.itemsize + _SPARE_BYTES:
        warnings += (f"{path} is longer than the {sample_count:,} samples of its header. The rest is ignored.",)
    law, law_warnings = _mass_law(header)
    scale = None if kind in ("float", "double") else header.number("Voltage Scale", 0) or None

    def read_scan(scan: int) -> Transient:
        if is_text:
            samples = _read_printed(path, end.end(), sample_count)
        else:
            samples = read_samples(path, dtype, end.end(), sample_count)
        return Transient(samples, rate_hz, volts_per_count=scale, mass_law=law, provenance=_provenance(header))

    return Recording(str(path), 1, read_scan, warnings + law_warnings, (path,))


def _sample_type(path: Path, kind: str, payload_bytes: int, sample_count: int) -> np.dtype[np.generic]:
    """Programs disagree on the width of `int`. A payload that fits neither width is taken to be cut."""
    if kind not in _TYPES:
        raise InputError(f"{path} has Storage Type {kind[:40]!r}. Only {', '.join(_TYPES)} can be read.")
    types = [np.dtype(name) for name in _TYPES[kind]]
    return next((each for each in types if 0 <= payload_bytes - sample_count * each.itemsize <= _SPARE_BYTES), types[0])


def _read_printed(path: Path, offset_bytes: int, sample_count: int) -> Samples:
    require_at_most(path.stat().st_size, MAX_TEXT_BYTES, "bytes of text", "Save the samples in binary.")
    words = path.read_bytes()[offset_bytes:].replace(b",", b".").split()
    if len(words) != sample_count:
        raise InputError(f"It is truncated or damaged: it holds {len(words):,} of its {sample_count:,} samples.")
    try:
        return np.fromiter(map(float, words), np.float64, sample_count)
    except ValueError as error:
        raise InputError(f"It is damaged: {error!s:.80}.") from None


def _mass_law(header: Header) -> tuple[MassLaw | None, tuple[str, ...]]:
    c0, c1, c2, c3 = (header.number(f"Source Coeff{index}", 0) for index in range(4))
    if reference_hz := header.number("Reference Frequency", 0):
        return None, (
            f"{header.path} was mixed down with {reference_hz:g} Hz, and does not say from which side. Its frequencies "
            "are distances from that reference, and give no m/z.",
        )
    if _PLAUSIBLE_ICR_HZ[0] < c0 < _PLAUSIBLE_ICR_HZ[1]:
        return LedfordLaw(c0, c1), (f"{header.path} sets Source Coeff2, which is not applied.",) * (c2 != 0)
    if c2 > 0 and abs(c1) < 1:
        # Thermo's coefficients are for kilohertz.
        constant = f"{header.path} sets Source Coeff1, which is not applied. Add {c1!r} to each m/z, or calibrate."
        return OrbitrapLaw(c2 * 1e6, c3 * 1e12), (constant,) * (c1 != 0)
    unknown = f"{header.path} has Source Coeff0 to 3 of {c0:g}, {c1:g}, {c2:g} and {c3:g}, which fit no known mass law."
    return None, (unknown,) * any((c0, c1, c2, c3))


def _provenance(header: Header) -> dict[str, Any]:
    rate = abs(parse_number(header.entries.get("Sweeprate", "")) or 0)
    # Sweeps take milliseconds, so a small number is in hertz per microsecond.
    sweep = {"sweep_rate_hz_per_s": rate * 1e6 if rate < 1e5 else rate} if 0 < rate < np.inf else {}
    return {"format": "midas", **sweep}
