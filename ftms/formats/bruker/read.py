"""Reading one record from `fid`, or many from `ser`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ftms.errors import InputError
from ftms.formats.bruker.method import mass_law_of, polarity_of, read_method
from ftms.formats.bruker.narrowband import narrow_band
from ftms.formats.bruker.notes import NOTES_NAME, read_notes
from ftms.formats.bruker.sweep import sweep_rate_hz_per_s
from ftms.formats.files import count_whole_records, read_samples, require_file
from ftms.formats.header import Header, choose_sample_rate
from ftms.formats.tables import parse_number
from ftms.formats.xml_files import read_xml
from ftms.transient import Recording, Transient

DATA_NAMES = ("fid", "ser")

_SCAN_LISTS = ("scan.xml", "imaginginfo.xml")


def data_file(folder: Path) -> Path | None:
    """The larger, if there are both."""
    found = [path for path in sorted(folder.iterdir()) if path.name.lower() in DATA_NAMES and path.is_file()]
    return max(found, key=lambda path: path.stat().st_size, default=None)


def open_bruker(folder: Path, sample_rate_hz: float | None = None, data: Path | None = None) -> Recording:
    data = data or data_file(folder)
    if data is None:
        raise InputError(
            f"{folder} has no fid or ser file, so it holds no Bruker transient. Name a whole .d folder, of a run that "
            "saved its transients."
        )
    method = read_method(folder)
    mode, sample_count = method.number("AQ_mod", 0), method.count("TD")
    if mode not in (0, 1):
        raise InputError(f"{method.path} has AQ_mod {mode:g}. Only 0 (broadband) and 1 (narrowband) can be read.")
    dtype = np.dtype(">i4" if method.number("BYTORDA", 0) == 1 else "<i4")
    times_s, warnings = _scan_times_s(folder) if data.name.lower() == "ser" else ([], ())
    scan_count, count_warnings = _count_scans(data, sample_count, len(times_s))
    width_hz = (mode and method.number("SW_h_Narrowband", 0)) or method.number("SW_h", 0)
    rate_hz, rate_warnings = choose_sample_rate(folder, 2 * width_hz, sample_rate_hz)
    warnings += count_warnings + rate_warnings
    shared = _shared_traits(method, rate_hz)
    if band := narrow_band(method, rate_hz) if mode else None:
        shared.update(frequency_offset_hz=band.low_hz, ion_band_hz=None)
        warnings += (
            f"{folder} is narrowband, and is read as {band.low_hz:,.1f} to {band.low_hz + band.width_hz:,.1f} Hz. That "
            "reading has not been checked on a real file, so check the mass of a known ion.",
        )
    if notes := read_notes(folder, method.path):
        shared = {**notes.shared, "sample_rate_hz": rate_hz}
        scan_count = min(scan_count, len(notes.scans))

    def read_scan(scan: int) -> Transient:
        samples = read_samples(data, dtype, scan * sample_count * dtype.itemsize, sample_count)
        if notes:
            with np.errstate(all="ignore"):
                samples = samples if notes.step == 1 else samples * notes.step
            return Transient(samples, **shared, **notes.scans[scan]._asdict())
        time_s = times_s[scan] if scan < len(times_s) else None
        return Transient(band.real_samples(samples) if band else samples, **shared, scan_time_s=time_s)

    files = (data, method.path, *([folder / NOTES_NAME] if notes else []))
    return Recording(str(folder), scan_count, read_scan, warnings, files)


def _shared_traits(method: Header, rate_hz: float) -> dict[str, Any]:
    lowest_hz = method.number("FR_low", 0)
    provenance = {"format": "bruker", "accumulated_scans": int(method.number("NS", 1))}
    if sweep_rate := sweep_rate_hz_per_s(method):
        provenance["sweep_rate_hz_per_s"] = sweep_rate
    return {
        "sample_rate_hz": rate_hz,
        "mass_law": mass_law_of(method),
        "polarity": polarity_of(method),
        "provenance": provenance,
        "ion_band_hz": (lowest_hz, rate_hz / 2) if 0 < lowest_hz < rate_hz / 2 else None,
    }


def _count_scans(data: Path, sample_count: int, listed: int) -> tuple[int, tuple[str, ...]]:
    size = require_file(data)
    begun = -(-size // (4 * max(sample_count, 1)))
    if data.name.lower() == "fid":
        count, _ = count_whole_records(data, size, sample_count, 4, 1)
        surplus = f"{data} is longer than the {sample_count:,} samples of its method. The rest is ignored."
        return count, (surplus,) * (begun > 1)
    count, warnings = count_whole_records(data, size, sample_count, 4, max(begun, listed))
    if 0 < listed < count:
        warnings += (f"{data} holds {count:,} records, but only {listed:,} are listed. Check the last ones.",)
    return count, warnings


def _scan_times_s(folder: Path) -> tuple[list[float | None], tuple[str, ...]]:
    """A run that was aborted may have left its list unfinished. Its records are good all the same."""
    listing = next((path for name in _SCAN_LISTS for path in folder.iterdir() if path.name.lower() == name), None)
    try:
        scans = read_xml(listing).findall(".//{*}scan") if listing else []
    except InputError as error:
        return [], (f"The scans have no times. {error}",)
    minutes = (parse_number(scan.findtext("{*}minutes", "").strip()) for scan in scans)
    return [60 * each if each is not None and math.isfinite(60 * each) else None for each in minutes], ()
