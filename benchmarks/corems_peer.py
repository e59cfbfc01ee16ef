"""Times CoreMS from transient to peaks, and prints JSON. It runs in CoreMS's own environment.

Usage: python corems_peer.py SAMPLES.npy SAMPLE_RATE_HZ LEDFORD_A
"""

import json
import sys
from dataclasses import asdict

import numpy as np
from corems.encapsulation.factory.parameters import MSParameters, default_parameters
from corems.transient.factory.TransientClasses import Transient
from measure import measure


def main(path: str, sample_rate_hz: float, ledford_a: float) -> None:
    samples = np.load(path)
    parameters = default_parameters(path)
    parameters.update(
        Aterm=ledford_a,
        Bterm=0.0,
        Cterm=0.0,
        exc_low_freq=5e4,
        exc_high_freq=sample_rate_hz / 2,
        bandwidth=sample_rate_hz / 2,
        number_data_points=len(samples),
        polarity=1,
        label="Bruker_Frequency",
    )
    # Its defaults are a Hann window and one zero fill, like ours. Its logarithmic threshold finds the same lines.
    MSParameters.mass_spectrum.noise_threshold_method = "log"
    MSParameters.mass_spectrum.noise_threshold_log_nsigma = 10
    MSParameters.mass_spectrum.max_picking_mz = 2000
    counts = []

    def work() -> None:
        counts.append(len(Transient(samples, parameters).get_mass_spectrum(plot_result=False, auto_process=True)))

    print(json.dumps({**asdict(measure(work, warm_calls=3)), "peak_count": counts[-1]}))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
