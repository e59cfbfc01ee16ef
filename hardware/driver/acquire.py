"""Streaming records from a digitizer into HDF5. Every sample is either stored or recorded as lost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ftms.formats.hdf5 import RecordWriter
from ftms.mass_laws import MassLaw
from ftms.progress import Progress, ignore_progress
from ftms.transient import Polarity, Transient
from hardware.digitizer import Acquisition, Configuration, Digitizer, DigitizerError, ErrorCode


@dataclass(frozen=True)
class Acquired:
    configuration: Configuration
    clipped_samples: int
    lost_samples: int


def acquire(
    digitizer: Digitizer,
    acquisition: Acquisition,
    file: h5py.File,
    *,
    mass_law: MassLaw | None = None,
    polarity: Polarity | None = None,
    provenance: Mapping[str, Any] | None = None,
    trigger_timeout_s: float = 3600.0,
    progress: Progress = ignore_progress,
) -> Acquired:
    """Take `acquisition.scans` records into an empty, open `file`, with one block in memory at a time."""
    configuration = digitizer.configure(acquisition)
    like = Transient(
        np.zeros(1, np.int16),
        configuration.sample_rate_hz,
        volts_per_count=configuration.volts_per_count,
        offset_volts=configuration.offset_volts,
        mass_law=mass_law,
        polarity=polarity,
        provenance=provenance or {},
    )
    length = configuration.sample_count
    writer = RecordWriter(file, like, length)
    lowest_code, highest_code = -(2**15), 2**15 - configuration.counts_per_step
    all_clipped = all_lost = 0
    digitizer.initiate()
    try:
        for record in range(acquisition.scans):
            start_delay_s, trigger_time_s, clipped = 0.0, math.nan, 0
            for first in range(0, length, acquisition.block_samples):
                progress("Acquiring", (record + first / length) / acquisition.scans)
                count = min(acquisition.block_samples, length - first)
                try:
                    block = digitizer.fetch(record, first, count, trigger_timeout_s + count / like.sample_rate_hz)
                except DigitizerError as error:
                    if error.code != ErrorCode.DATA_OVERWRITTEN:
                        raise
                    writer.mark_lost(first, count)
                    all_lost += count
                    continue
                writer.write_block(first, block.codes)
                start_delay_s, trigger_time_s = block.start_delay_s, block.trigger_time_s
                clipped += int(np.count_nonzero((block.codes == lowest_code) | (block.codes >= highest_code)))
            writer.finish_scan(start_delay_s, trigger_time_s, clipped)
            all_clipped += clipped
    finally:
        digitizer.abort()
    return Acquired(configuration, all_clipped, all_lost)
