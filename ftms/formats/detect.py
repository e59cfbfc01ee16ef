"""Telling transient formats apart by their content."""

from pathlib import Path

import h5py

from ftms.errors import InputError
from ftms.formats import bruker, hdf5, icr2ls, npy
from ftms.formats.files import PathLike, require_file
from ftms.transient import Recording, require_sample_rate

_READERS = {hdf5.SIGNATURE: hdf5.open_hdf5, icr2ls.SIGNATURE: icr2ls.open_icr2ls, npy.SIGNATURE: npy.open_npy}


def open_recording(path: PathLike, sample_rate_hz: float | None = None, channel: int | None = None) -> Recording:
    """Open a Bruker `.d` folder, or an ICR-2LS, `.npy` or ftms-twin HDF5 file, whatever its extension.

    `sample_rate_hz` is needed for `.npy`, and overrides the rate stored in the others. Only our own records
    can have a second `channel`.
    """
    path = Path(path)
    if sample_rate_hz is not None:
        require_sample_rate(sample_rate_hz)
    if channel is not None and path.is_file() and h5py.is_hdf5(path):
        return hdf5.open_hdf5(path, sample_rate_hz, channel)
    if channel and path.exists():
        raise InputError(f"{path} has only one channel, number 0.")
    if path.is_dir():
        return bruker.open_bruker(path, sample_rate_hz)
    require_file(path)
    with path.open("rb") as stream:
        head = stream.read(64)
    for signature, read in _READERS.items():
        if head.startswith(signature):
            return read(path, sample_rate_hz)
    if path.name.lower() in ("fid", "ser"):
        return bruker.open_bruker(path.parent, sample_rate_hz)
    raise InputError(
        f"{path} is not a transient in a known format, or its start is damaged. Give a Bruker .d folder, or an "
        "ICR-2LS, .npy or ftms-twin HDF5 file."
    )
