"""Our own records. docs/formats.md gives the layout."""

import json
import math
from collections.abc import Iterable, Iterator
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
FORMAT_VERSION = 1

_CHUNK_SAMPLES = 2**18
_SCAN_ROW = np.dtype(
    [("start_delay_s", "<f8"), ("trigger_time_s", "<f8"), ("clipped_samples", "<i8"), ("lost_samples", "<i8")]
)
_GAP_ROW = np.dtype([("scan", "<i8"), ("first_sample", "<i8"), ("sample_count", "<i8")])


class RecordWriter:
    """Adds scans of one length to a new HDF5 file, a block at a time.

    `like` gives the sample type and all that the scans share; its own samples are not stored.
    """

    def __init__(self, file: h5py.File, like: Transient, sample_count: int) -> None:
        shared = {
            "format": FORMAT_NAME,
            "format_version": FORMAT_VERSION,
            "sample_rate_hz": like.sample_rate_hz,
            "volts_per_count": like.volts_per_count,
            "offset_volts": like.offset_volts,
            "polarity": like.polarity,
            "ion_band_hz": like.ion_band_hz,
            "mass_law": json.dumps(like.mass_law.to_dict()) if like.mass_law else None,
            "provenance": json.dumps(dict(like.provenance), default=str),
        }
        file.attrs.update({name: value for name, value in shared.items() if value is not None})
        self._samples = file.create_dataset(
            "samples",
            (0, sample_count),
            like.samples.dtype,
            maxshape=(None, sample_count),
            chunks=(1, min(sample_count, _CHUNK_SAMPLES)),
            fletcher32=True,
        )
        self._scans = file.create_dataset("scans", (0,), _SCAN_ROW, maxshape=(None,), chunks=(256,))
        self._gaps = file.create_dataset("gaps", (0,), _GAP_ROW, maxshape=(None,), chunks=(256,))
        self._lost_samples = 0

    def write_block(self, first_sample: int, samples: Samples) -> None:
        self._samples.resize(len(self._scans) + 1, axis=0)
        self._samples[len(self._scans), first_sample : first_sample + len(samples)] = samples

    def mark_lost(self, first_sample: int, sample_count: int) -> None:
        """Record a gap in the current scan. Its samples read as zero."""
        _append(self._gaps, (len(self._scans), first_sample, sample_count))
        self._lost_samples += sample_count

    def finish_scan(self, start_delay_s: float, trigger_time_s: float = math.nan, clipped_samples: int = 0) -> None:
        self._samples.resize(len(self._scans) + 1, axis=0)
        _append(self._scans, (start_delay_s, trigger_time_s, clipped_samples, self._lost_samples))
        self._lost_samples = 0


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """A file that appears at `path` only once it is whole."""
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        yield file


def write_records(path: PathLike, scans: Iterable[Transient]) -> None:
    """Store scans that differ only in their samples and start delays."""
    remaining = iter(scans)
    first = next(remaining, None)
    if first is None:
        raise InputError(f"There are no scans to write to {path}.")
    with new_hdf5(Path(path)) as file:
        writer = RecordWriter(file, first, len(first.samples))
        for index, scan in enumerate(chain([first], remaining)):
            if _shared_traits(scan) != _shared_traits(first):
                raise InputError(f"Scan {index} differs from scan 0 in length, type, rate, scale, law or polarity.")
            writer.write_block(0, scan.samples)
            writer.finish_scan(scan.start_delay_s)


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


def open_hdf5(path: Path, sample_rate_hz: float | None = None) -> Recording:
    with reading_hdf5(path) as file:
        require_at_most(len(file["scans"]), MAX_SCANS, f"scans in {path}", "Split the file.")
        require_at_most(file["samples"].shape[1], MAX_SAMPLES, f"samples in a record of {path}", "Split the record.")
        scans = file["scans"][:]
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
        if clipped := int(scans["clipped_samples"].sum()):
            warnings += (f"{clipped:,} samples were clipped, which makes false peaks. Use a wider input range.",)
        if lost := int(scans["lost_samples"].sum()):
            warnings += (f"{lost:,} samples were lost in acquisition and read as zero, which makes false peaks.",)

    def read_scan(scan: int) -> Transient:
        with reading_hdf5(path) as file:
            samples, start_delay_s = file["samples"][scan], float(scans["start_delay_s"][scan])
        return Transient(samples, rate_hz, start_delay_s, **shared)

    return Recording(str(path), len(scans), read_scan, warnings, (path,))


def _append(table: h5py.Dataset, row: tuple[float, ...]) -> None:
    table.resize(len(table) + 1, axis=0)
    table[-1] = row


def _shared_traits(scan: Transient) -> tuple[Any, ...]:
    scale = scan.volts_per_count, scan.offset_volts
    return len(scan.samples), scan.samples.dtype, scan.sample_rate_hz, scale, scan.mass_law, scan.polarity
