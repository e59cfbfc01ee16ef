"""A scenario's record and its truth, on which estimators are tried."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ftms.formats import Calibrants, open_recording
from ftms.peaks import PeakList
from ftms.transient import Transient
from processing import Processed, average_scans, process
from processing.band import checked_band_hz
from scenarios import output
from scenarios.schema import Scenario
from scenarios.scoring.score import Score, score_peaks
from scenarios.simulation import simulate
from twin import Truth


@dataclass(frozen=True, eq=False)
class Trial:
    """`transient` is the average of the scans, as `ftms run` would process it. `warnings` are the simulation's."""

    scenario: Scenario
    transient: Transient
    truth: Truth
    warnings: tuple[str, ...] = ()

    @property
    def calibrants(self) -> Calibrants | None:
        known_mz = self.scenario.processing.calibrants_mz
        return Calibrants(np.array(known_mz)) if known_mz else None

    @property
    def band_hz(self) -> tuple[float, float]:
        return checked_band_hz(self.transient, self.scenario.processing.band_hz)

    def process(self) -> Processed:
        """By our estimator, as the scenario sets it."""
        return process(self.transient, self.scenario.processing, self.calibrants)

    def score(self, peaks: PeakList, threshold_snr: float | None = None) -> Score:
        settings = self.scenario.processing
        threshold_snr = threshold_snr or settings.threshold_snr
        return score_peaks(peaks, self.truth, self.transient, settings.window, threshold_snr, self.band_hz)


def make_trial(scenario: Scenario) -> Trial:
    """Simulate and acquire, and keep no file.

    >>> from scenarios import load_scenario
    >>> trial = make_trial(load_scenario("orbitrap-tmt"))
    >>> trial.score(trial.process().peaks).figures["recall"]
    1.0
    """
    with tempfile.TemporaryDirectory(prefix="ftms-") as folder:
        path = Path(folder) / output.RECORDS
        simulated = simulate(scenario, path)
        return Trial(scenario, average_scans(open_recording(path)), simulated.truth, simulated.warnings)
