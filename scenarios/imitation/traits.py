"""What is measured on a record, in the same way for a real one and for its imitation."""

import math
from dataclasses import dataclass

import numpy as np

from ftms.arrays import Floats
from ftms.peaks import PeakList
from ftms.transient import Transient
from processing import Processed, ProcessingSettings, process
from processing.fourier.line_shape import line_shape
from processing.phasing.blind import Phasing, find_phase_function

_STRONG_SNR = 30
_FEWEST_STRONG = 10


@dataclass(frozen=True, eq=False)
class Traits:
    """`ions` are the peaks of the Hann magnitude spectrum, and `strong` those whose decay and phase can be trusted."""

    transient: Transient
    processed: Processed
    ions: PeakList
    strong: PeakList
    phasing: Phasing

    @classmethod
    def measure(cls, transient: Transient, settings: ProcessingSettings) -> "Traits":
        processed = process(transient, settings)
        ions = processed.peaks.ions()
        count = max(int(np.sum(ions.snr >= _STRONG_SNR)), _FEWEST_STRONG)
        strong = ions[np.sort(np.argsort(-ions.snr)[:count])]
        return cls(transient, processed, ions, strong, find_phase_function(transient, processed.peaks))

    @property
    def decay_rates_per_s(self) -> Floats:
        """Of the strong peaks."""
        nepers = line_shape("hann").decay_for_gain(self.strong.height / self.strong.amplitude)
        return np.maximum(nepers, 0) / self.transient.duration_s

    def figures(self, middle_hz: float) -> dict[str, float]:
        function, rate_per_s = self.phasing.function, np.median(self.decay_rates_per_s)
        curvature = function.curvature_s_per_hz if function else math.nan
        return {
            "ion_peaks": len(self.ions),
            "tallest_peak": float(self.ions.height.max()),
            "median_snr": float(np.median(self.ions.snr)),
            "median_resolving_power": float(np.median(self.strong.resolving_power)),
            "median_decay_s": float(1 / rate_per_s) if rate_per_s else math.inf,
            "noise_sigma": float(np.median(self.processed.noise.sigma_at(self.ions.frequency_hz))),
            "transient_rms": float(np.std(self.transient.values())),
            "sweep_rate_mhz_per_s": 0.5e-6 / abs(curvature) if curvature else math.nan,
            "delay_ms": 1e3 * float(function.group_delay_s(np.array(middle_hz))) if function else math.nan,
            "phase_coherence": self.phasing.coherence,
        }
