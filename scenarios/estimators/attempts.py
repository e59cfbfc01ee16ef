"""What each estimator made of one record."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import numpy as np

from ftms.errors import InputError
from ftms.peaks import PeakList
from processing.masses import Masses, give_masses
from scenarios.estimators.checking import EstimatorError
from scenarios.estimators.hosting import OURS, EstimatorSource, HostedEstimator
from scenarios.scoring.score import Score
from scenarios.trial import Trial


@dataclass(frozen=True, eq=False)
class Attempt:
    """An estimator that failed has an `error`, which names it, and no peaks or score."""

    name: str
    peaks: PeakList | None = None
    score: Score | None = None
    elapsed_s: float = math.nan
    error: str = ""


@contextmanager
def hosting(sources: Sequence[EstimatorSource]) -> Iterator[dict[HostedEstimator, str]]:
    """Each estimator, loaded, with the checksum of its source."""
    with ExitStack() as stack:
        hosted = [stack.enter_context(closing(HostedEstimator(source))) for source in sources]
        yield {each: each.load() for each in hosted}


def attempt(hosted: HostedEstimator, trial: Trial, threshold_snr: float | None) -> Attempt:
    name = hosted.source.name
    try:
        peaks, elapsed_s = hosted.estimate(trial.transient, trial.scenario.seed)
        masses = _with_masses(peaks, trial)
    except EstimatorError as error:
        return Attempt(name, error=f"The estimator {name} {error}")
    return Attempt(name, masses.peaks, trial.score(masses.peaks, threshold_snr, masses.assignment), elapsed_s)


def is_judged(name: str, names: Sequence[str]) -> bool:
    """Expectations are of the user's estimators, and of ours only when it stands alone."""
    return name != OURS or len(names) == 1


def _with_masses(peaks: PeakList, trial: Trial) -> Masses:
    """Peaks that come without masses get the same calibration and assignment as ours, done on their own frequencies."""
    if not np.isnan(peaks.mz).all():
        return Masses(peaks, trial.transient.mass_law)
    peaks = peaks.with_mass_law(trial.transient.mass_law)
    try:
        return give_masses(peaks, trial.transient, trial.scenario.processing, trial.calibrants, trial.band_hz)
    except InputError as error:
        raise EstimatorError(f"gave peaks that could not be calibrated. {error}") from None
