"""Reading and writing files."""

from ftms.formats.calibrants import Calibrants, read_calibrants
from ftms.formats.detect import open_recording
from ftms.formats.hdf5 import write_records
from ftms.formats.peaks_csv import read_peaks, write_peaks

__all__ = ["Calibrants", "open_recording", "read_calibrants", "read_peaks", "write_peaks", "write_records"]
