"""Writing HDF5 on a bad day. The library can crash the program if a write fails or is interrupted, so none does."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import h5py

# The oldest layout whose structure has checksums. Without them, damage can crash the library too.
_LAYOUT = ("v108", "v108")


class _PatientFile(io.FileIO):
    """Keeps its first failure for later."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = whole = memoryview(data).cast("B")
        try:
            while remaining and not self.failure:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def writing_hdf5(path: Path, mode: Literal["w", "r+"], **options: Any) -> Iterator[h5py.File]:
    """A full disk or a Ctrl-C is raised when the block ends. The file is then not to be used."""
    with _holding_ctrl_c(), _PatientFile(path, "w+" if mode == "w" else mode) as stream:
        try:
            with h5py.File(stream, mode, libver=_LAYOUT, **options) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = []
    usual = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            signal.raise_signal(signal.SIGINT)
