"""How abundances rise and fall from scan to scan, as a chromatograph delivers the sample."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Field

from ftms.arrays import Floats
from ftms.settings import Settings
from twin.samples.ions import Ions
from twin.samples.sample import Compound

_REACH_WIDTHS = 3


class Elution(Settings):
    """An endless train of Gaussian peaks, like the peptides of a digest. Ions without a peak of their own follow it."""

    spacing_scans: float = Field(40.0, ge=1)
    """From each peak of the train to the next."""
    width_scans: float = Field(20.0, gt=0, le=1e4)
    """At half height."""
    decades: float = Field(3.0, ge=0, le=12)
    """The heights are drawn evenly in logarithm over this range below 1, and the baseline is at its foot."""


class Column:
    """`generator` gives the random numbers of each peak of the train."""

    def __init__(
        self,
        train: Elution | None,
        compounds: Sequence[Compound],
        ions: Ions,
        generator: Callable[[int], np.random.Generator],
    ) -> None:
        self._train, self._generator = train, generator
        self._draws: dict[int, float] = {}
        self._apex_scan, self._width_scans = np.full(len(ions), np.nan), np.ones(len(ions))
        for compound in compounds:
            if compound.elutes_at_scan is not None:
                rows = ions.name == compound.label
                self._apex_scan[rows], self._width_scans[rows] = compound.elutes_at_scan, compound.elution_width_scans

    def levels(self, scan: int) -> Floats:
        """The factor on each ion's abundance."""
        own = _profile(scan, self._apex_scan, self._width_scans)
        return np.where(np.isnan(own), self._train_level(self._train, scan) if self._train else 1.0, own)

    def _train_level(self, train: Elution, scan: int) -> float:
        nearest, reach = scan / train.spacing_scans, _REACH_WIDTHS * train.width_scans / train.spacing_scans
        peaks = range(max(math.ceil(nearest - reach), 0), int(nearest + reach) + 1)
        self._draws = {peak: self._draws.get(peak) or self._generator(peak).random() for peak in peaks}
        heights = 10 ** (-train.decades * np.array(list(self._draws.values())))
        shares = _profile(scan, train.spacing_scans * np.array(peaks, np.float64), train.width_scans)
        return 10**-train.decades + float(heights @ shares)


def _profile(scan: int, apex_scan: Floats, width_scans: Floats | float) -> Floats:
    return 0.5 ** np.minimum(np.abs(2 * (scan - apex_scan) / width_scans), 20) ** 2
