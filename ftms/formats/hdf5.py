"""Our own records. docs/formats.md gives the layout."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ftms.arrays import Samples
from ftms.errors import InputError
from ftms.formats.files import PathLike, replacing
from ftms.formats.header import choose_sample_rate
from ftms.limits import MAX_SAMPLES, MAX_SCANS, require_at_most
from ftms.mass_laws import mass_law_from_dict
from ftms.transient import Recording, Transient

SIGNATURE = b"\x89HDF\r\n\x1a\n"
FORMAT_NAME = "ftms-twin records"
FORMAT_VERSION = 2

_CHUNK_SAMPLES = 2**18
SCAN_COLUMNS = [
    ("start_delay_s", "<f8"),
    ("trigger_time_s", "<f8"),
    ("clipped_samples", "<i8"),
    ("lost_samples", "<i8"),
]
GAP_ROW = np.dtype([("scan", "<i8"), ("first_sample", "<i8"), ("sample_count", "<i8")])


def write_shared_traits(file: h5py.File, like: Transient, version: int) -> None:
    """All that the scans of a file have in common."""
    shared = {
        "format": FORMAT_NAME,
        "format_version": version,
        "sample_rate_hz": like.sample_rate_hz,
        "volts_per_count": like.volts_per_count,
        "offset_volts": like.offset_volts,
        "polarity": like.polarity,
        "ion_band_hz": like.ion_band_hz,
        "mass_law": json.dumps(like.mass_law.to_dict()) if like.mass_law else None,
        "provenance": json.dumps(dict(like.provenance), default=str),
    }
    file.attrs.update({name: value for name, value in shared.items() if value is not None})


def write_records(path: PathLike, scans: Iterable[Transient]) -> None:
    """Store scans that differ only in their samples and start delays."""
    remaining = iter(scans)
    first = next(remaining, None)
    if first is None:
        raise InputError(f"There are no scans to write to {path}.")
    with replacing(Path(path)) as temporary, h5py.File(temporary, "w") as file:
        write_shared_traits(file, first, version=1)
        length, rows = len(first.samples), []
        samples = file.create_dataset(
            "samples",
            (0, length),
            first.samples.dtype,
            maxshape=(None, length),
            chunks=(1, min(length, _CHUNK_SAMPLES)),
            fletcher32=True,
        )
        for index, scan in enumerate(chain([first], remaining)):
            if _shared_traits(scan) != _shared_traits(first):
                raise InputError(f"Scan {index} differs from scan 0 in length, type, rate, scale, law or polarity.")
            samples.resize(index + 1, axis=0)
            samples[index] = scan.samples
            rows.append((scan.start_delay_s, math.nan, 0, 0))
        file["scans"], file["gaps"] = np.array(rows, SCAN_COLUMNS), np.zeros(0, GAP_ROW)


@contextmanager
def reading_hdf5(path: Path) -> Iterator[h5py.File]:
    """One of our files, open for reading. Whatever damage makes h5py raise becomes an `InputError`."""
    try:
        with h5py.File(path, "r") as file:
            if str(file.attrs.get("format")) != FORMAT_NAME:
                raise InputError(f"{path} is HDF5, but not a file of ftms-twin records. Save the samples as .npy.")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}, which is too new. Upgrade ftms-twin.")
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, OverflowError) as error:
        raise InputError(f"{path} is truncated or damaged, or is still being written: {error}") from None


def open_hdf5(path: Path, sample_rate_hz: float | None = None, channel: int | None = None) -> Recording:
    """Of a file with two channels, the first is read unless `channel` chooses."""
    with reading_hdf5(path) as file:
        require_at_most(len(file["scans"]), MAX_SCANS, f"scans in {path}", "Split the file.")
        require_at_most(file["samples"].shape[-1], MAX_SAMPLES, f"samples in a record of {path}", "Split the record.")
        require_at_most(len(file["gaps"]), MAX_SCANS, f"gaps in {path}", "Split the file.")
        scans, gaps = file["scans"][:], file["gaps"][:]
        if streamed := int(file.attrs["format_version"]) >= 2:
            # An acquisition that was killed, or is still running, has rows that it has not filled.
            scans, gaps = scans[: np.argmin(np.append(scans["saved"], 0))], gaps[gaps["sample_count"] > 0]
        channel_count = file["samples"].shape[1] if file["samples"].ndim == 3 else 1
        if not 0 <= (chosen := channel or 0) < channel_count:
            raise InputError(f"{path} has no channel {channel}. It holds {channel_count}, counted from 0.")
        if len(scans) == 0:
            raise InputError(f"{path} holds no scans.")
        stored = dict(file.attrs)
        rate_hz, warnings = choose_sample_rate(path, float(stored["sample_rate_hz"]), sample_rate_hz)
        shared: dict[str, Any] = {
            "volts_per_count": float(stored["volts_per_count"]) if "volts_per_count" in stored else None,
            "offset_volts": float(stored["offset_volts"]),
            "mass_law": mass_law_from_dict(json.loads(stored["mass_law"])) if "mass_law" in stored else None,
            "polarity": stored.get("polarity"),
            "ion_band_hz": tuple(map(float, stored["ion_band_hz"])) if "ion_band_hz" in stored else None,
            "provenance": json.loads(stored["provenance"]),
        }
        if channel is None and channel_count > 1:
            warnings += (f"The file holds {channel_count} channels, and only the first is used.",)
        if len(scans) < (planned := int(stored.get("planned_scans", 0))):
            warnings += (f"The acquisition did not finish: {len(scans):,} of its {planned:,} scans were saved.",)
        if clipped := int(scans["clipped_samples"].sum()):
            warnings += (f"{clipped:,} samples were clipped, which makes false peaks. Use a wider input range.",)
        if lost := int(scans["lost_samples"].sum()):
            warnings += (f"{lost:,} samples were lost in acquisition and read as zero, which makes false peaks.",)

    def read_scan(scan: int) -> Transient:
        with reading_hdf5(path) as file:
            row, scale = scans[scan], {}
            samples = file["samples"][(scan, chosen) if channel_count > 1 else scan]
            if streamed:
                own_gaps = gaps[gaps["scan"] == scan][["first_sample", "sample_count"]].tolist()
                samples = checked_samples(samples, own_gaps, row["crc32"][chosen])
                scale = {name: float(row[name][chosen]) for name in ("volts_per_count", "offset_volts")}
            start_delay_s = float(row["start_delay_s"])
        return Transient(samples, rate_hz, start_delay_s, **{**shared, **scale})

    return Recording(str(path), len(scans), read_scan, warnings, (path,))


def checked_samples(samples: Samples, gaps: Iterable[Sequence[int]], crc32: int) -> Samples:
    """The samples of a streamed scan, with its gaps (first sample and count, in order) set to zero."""
    found, position = 0, 0
    for first, count in gaps:
        found, position = zlib.crc32(samples[position:first].data, found), first + count
        samples[first:position] = 0
    if zlib.crc32(samples[position:].data, found) != crc32:
        raise ValueError("its samples do not match their checksum")
    return samples


def _shared_traits(scan: Transient) -> tuple[Any, ...]:
    scale = scan.volts_per_count, scan.offset_volts
    return len(scan.samples), scan.samples.dtype, scan.sample_rate_hz, scale, scan.mass_law, scan.polarity
