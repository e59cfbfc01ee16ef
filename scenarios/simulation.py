"""From a scenario, through the twin and the digitizer model, to a file of records and truth."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ftms.formats.files import PathLike, require_free_space
from ftms.formats.hdf5 import new_hdf5
from ftms.progress import Progress, ignore_progress
from hardware import Acquired, Configuration, ModelDigitizer, acquire
from hardware.model.converter import nearest_configuration
from scenarios.schema import Scenario
from twin import Truth, Twin
from twin.truth_file import write_truth


@dataclass(frozen=True, eq=False)
class Simulated:
    """`truth` is that of the average of all scans. `elapsed_s` is virtual time."""

    truth: Truth
    acquired: Acquired
    missed_triggers: int
    fullest_memory_bytes: int
    elapsed_s: float
    warnings: tuple[str, ...]


def simulate(scenario: Scenario, path: PathLike, progress: Progress = ignore_progress) -> Simulated:
    """Write the scenario's records, and their truth, to an HDF5 file."""
    configuration = nearest_configuration(scenario.acquisition, scenario.hardware)
    record_bytes = 2 * configuration.sample_count * scenario.acquisition.scans
    require_free_space(Path(path), record_bytes, "Lower acquisition.scans or acquisition.duration_s.")
    progress("Making ions", 0)
    twin = Twin(scenario, np.random.default_rng(scenario.seed))
    digitizer = ModelDigitizer(twin, scenario.hardware)
    with new_hdf5(Path(path)) as file:
        acquired = acquire(
            digitizer,
            scenario.acquisition,
            file,
            mass_law=twin.mass_law,
            polarity=scenario.sample.polarity,
            provenance={"format": "ftms-twin", "simulated": True},
            progress=progress,
        )
        truth = _recorded_truth(twin, digitizer, configuration)
        write_truth(file, truth, scenario.model_dump_json(exclude_none=True))
    warnings = []
    if aliased := int(np.sum(truth.main_lines.frequency_hz >= configuration.sample_rate_hz / 2)):
        warnings.append(
            f"{aliased:,} ions lie above half the sample rate and appear at false masses. Raise "
            f"acquisition.sample_rate_hz above {2 * truth.main_lines.frequency_hz.max():,.0f}."
        )
    if digitizer.missed_triggers:
        warnings.append(f"The digitizer was busy for {digitizer.missed_triggers:,} triggers, and missed those scans.")
    return Simulated(
        truth, acquired, digitizer.missed_triggers, digitizer.fullest_memory_bytes, digitizer.elapsed_s, tuple(warnings)
    )


def _recorded_truth(twin: Twin, digitizer: ModelDigitizer, configuration: Configuration) -> Truth:
    """The twin's truth, on the record's nominal time axis and with the converter's noise added."""
    clock, scans = digitizer.records[0].clock, [record.scan for record in digitizer.records]
    truth = twin.truth(clock, scans)
    stretch = clock.rate_hz / configuration.sample_rate_hz
    step_volts = configuration.volts_per_count * configuration.counts_per_step
    lines = replace(
        truth.lines,
        frequency_hz=truth.lines.frequency_hz / stretch,
        decay_s=truth.lines.decay_s * stretch,
        noise_rms_volts=np.hypot(truth.lines.noise_rms_volts, step_volts / np.sqrt(12 * len(scans))),
    )
    return Truth(truth.ions, lines)
