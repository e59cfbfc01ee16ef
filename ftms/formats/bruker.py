"""Bruker `.d` folders with broadband data."""

import re
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from ftms.errors import InputError
from ftms.formats.bruker_sweep import sweep_rate_hz_per_s
from ftms.formats.files import count_whole_records, read_samples, require_file
from ftms.formats.header import Header, choose_sample_rate
from ftms.formats.text import read_text
from ftms.mass_laws import FranclLaw
from ftms.transient import Polarity, Recording, Transient

_METHOD_NAME = "apexacquisition.method"


def open_bruker(folder: Path, sample_rate_hz: float | None = None) -> Recording:
    data = next((path for name in ("fid", "ser") for path in folder.iterdir() if path.name.lower() == name), None)
    if data is None:
        raise InputError(f"{folder} has no fid or ser file, so it holds no Bruker transient. Name a whole .d folder.")
    method = read_method(folder)
    if method.number("AQ_mod", 0) != 0:
        raise InputError(f"{folder} is a narrowband acquisition (AQ_mod is not 0). Only broadband data can be read.")
    size, sample_count = require_file(data), method.count("TD")
    dtype = np.dtype(">i4" if method.number("BYTORDA", 0) == 1 else "<i4")
    begun = -(-size // (dtype.itemsize * max(sample_count, 1)))
    is_series = data.name.lower() == "ser"
    scan_count, warnings = count_whole_records(data, size, sample_count, dtype.itemsize, begun if is_series else 1)
    if begun > 1 and not is_series:
        warnings += (f"{data} is longer than the {sample_count:,} samples of its method. The rest is ignored.",)
    rate_hz, rate_warnings = choose_sample_rate(folder, 2 * method.number("SW_h", 0), sample_rate_hz)
    law = mass_law_of(method)
    lowest_hz = method.number("FR_low", 0)
    band_hz = (lowest_hz, rate_hz / 2) if 0 < lowest_hz < rate_hz / 2 else None
    provenance = {"format": "bruker", "accumulated_scans": int(method.number("NS", 1))}
    if sweep_rate := sweep_rate_hz_per_s(method):
        provenance["sweep_rate_hz_per_s"] = sweep_rate

    def read_scan(scan: int) -> Transient:
        samples = read_samples(data, dtype, scan * sample_count * dtype.itemsize, sample_count)
        return Transient(
            samples, rate_hz, mass_law=law, polarity=polarity_of(method), provenance=provenance, ion_band_hz=band_hz
        )

    return Recording(str(folder), scan_count, read_scan, warnings + rate_warnings, (data, method.path))


def read_method(folder: Path) -> Header:
    """The acquisition parameters, in either of the two styles that Bruker writes."""
    found = sorted(path for path in folder.glob("*/*") if path.name.lower() == _METHOD_NAME)
    if not found:
        raise InputError(f"{folder} has no *.m/apexAcquisition.method. Copy the whole .d folder.")
    first, *others = (_read_parameters(path) for path in found)
    if any(other.entries != first.entries for other in others):
        names = " and ".join(path.parent.name for path in found)
        raise InputError(f"{folder} has different methods in {names}. Keep only the one that the run used.")
    return first


def mass_law_of(method: Header) -> FranclLaw | None:
    a, b, c = (method.number(key, 0) for key in ("ML1", "ML2", "ML3"))
    if a <= 0:
        return None
    # Bruker flips the sign of ML2 when there is a third term. Calmet does not tell which form is in use.
    return FranclLaw(a, b) if c == 0 else FranclLaw(a, -b, c)


def polarity_of(method: Header) -> Polarity | None:
    code = method.entries.get("API_Polarity", method.entries.get("Polarity", "")).strip()
    return "positive" if code == "0" else "negative" if code == "1" else None


def _read_parameters(path: Path) -> Header:
    # The text is decoded already, and an editor may have left a declaration that names another encoding.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path))
    try:
        root = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise InputError(f"{path} declares XML entities, which no Bruker method does. It is not read.") from None
    except ParseError as error:
        raise InputError(f"{path} is damaged: {error}. Copy it again.") from None
    parameters = root.iterfind(".//{*}paramlist/{*}param")
    return Header(
        path,
        {
            item.get("name") or item.findtext("{*}name", "").strip(): item.findtext("{*}value", "")
            for item in parameters
        },
    )
