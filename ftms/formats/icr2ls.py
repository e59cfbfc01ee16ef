"""ICR-2LS time-domain files."""

import re
from pathlib import Path

import numpy as np

from ftms.errors import InputError
from ftms.formats.files import count_whole_records, read_samples
from ftms.formats.header import Header, choose_sample_rate
from ftms.mass_laws import FranclLaw
from ftms.transient import Recording, Transient

SIGNATURE = b"ICR-2LS Data File"

_LONGEST_HEADER_BYTES = 2**20
_END = re.compile(rb"\nEnd\r?\n\x1b")
_COMMENT = re.compile(rb"\nComment:.*\nCommentEnd", re.DOTALL)
# Some lines start with four binary bytes, of which the last is zero.
_ENTRY = re.compile(rb"(?:^|\0)([A-Za-z]+): *([^\r\n]*)", re.MULTILINE)
_SIGN_OF_CAL_B = {6: -1, 9: 1}
_SAMPLE_TYPE = np.dtype("<f4")


def open_icr2ls(path: Path, sample_rate_hz: float | None = None) -> Recording:
    with path.open("rb") as stream:
        head = stream.read(_LONGEST_HEADER_BYTES)
    end = _END.search(head)
    if end is None:
        raise InputError(f"{path} is truncated or damaged: its ICR-2LS header never ends. Copy it again.")
    entries = _ENTRY.findall(_COMMENT.sub(b"", head[: end.start()]))
    header = Header(path, {key.decode("ascii"): value.decode("latin-1") for key, value in entries})
    if header.number("FileType") != 1:
        raise InputError(f"{path} is not a transient: its FileType is not 1. Save the time-domain data.")
    sample_count = header.count("NumberOfSamples")
    _, warnings = count_whole_records(path, path.stat().st_size - end.end(), sample_count, _SAMPLE_TYPE.itemsize, 1)
    rate_hz, rate_warnings = choose_sample_rate(path, header.number("SampleRate", 0), sample_rate_hz)
    law, law_warnings = _mass_law(header)

    def read_scan(scan: int) -> Transient:
        samples = read_samples(path, _SAMPLE_TYPE, end.end(), sample_count)
        return Transient(samples, rate_hz, mass_law=law, provenance={"format": "icr-2ls"})

    return Recording(str(path), 1, read_scan, warnings + rate_warnings + law_warnings, (path,))


def _mass_law(header: Header) -> tuple[FranclLaw | None, tuple[str, ...]]:
    kind, a = header.number("CalType", 0), header.number("CalA", 0)
    if kind not in _SIGN_OF_CAL_B or a <= 0:
        return None, (
            f"{header.path} has CalType {kind:g} and CalA {a:g}, which is no calibration that is known here.",
        )
    ignored = [key for key in ("CalC", "FreqShift", "LowMassFreq") if header.number(key, 0) != 0]
    warnings = (f"{header.path} sets {' and '.join(ignored)}, which is not applied. Check the masses.",)
    return FranclLaw(a, _SIGN_OF_CAL_B[int(kind)] * header.number("CalB", 0)), warnings if ignored else ()
