"""Times `ftms quantify` on the scenario `tmt-lcms` against the length of its records, and the interference step."""

import argparse
import tempfile
import time
from pathlib import Path

from measure import Measurement, isolated, measure, one_fft_s
from run import RATE_HZ, crowded_record

from ftms import Transient
from processing import find_peaks, fourier_spectrum
from processing.interference.correction import InterferenceSettings, account_for_interference
from scenarios import Reading, load_scenario, quantify_file, simulate

RECORD_S = 0.024


def quantifying(path: Path, scan_count: int) -> tuple[Measurement, float]:
    """The whole job but its report: checksum, survey, fits, scoring and the table. Also its time on all processors."""
    with tempfile.TemporaryDirectory() as out:
        # A few scans first, so that loading the kernels is not counted as the run's memory.
        quantify_file(path, "tmt10", out, reading=Reading(scans=range(8)), report=False)
        start_s = time.process_time()
        reading = Reading(scans=range(scan_count))
        result = measure(lambda: quantify_file(path, "tmt10", out, reading=reading, report=False), 1)
        return result, (time.process_time() - start_s) / 2


def interference(window: str) -> tuple[Measurement, int]:
    spectrum = fourier_spectrum(Transient(crowded_record(2**22), RATE_HZ), window)
    peaks, settings = find_peaks(spectrum), InterferenceSettings(interference="correct")
    return measure(lambda: account_for_interference(peaks, spectrum, settings)), len(peaks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=Path, metavar="FILE.h5", help="from `ftms simulate tmt-lcms`, to save time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = options.records or Path(folder) / "run.h5"
        if options.records is None:
            simulate(load_scenario("tmt-lcms"), path)
        print("Milliseconds for each TMT scan of 24 ms. The target is 20 times real time, for the whole run.")
        print(f"{'scans':>6}{'elapsed':>10}{'processor':>11}{'times real time':>17}{'memory, MB':>12}")
        for count in (1000, 6000):
            result, processor_s = isolated(quantifying, path, count)
            times = f"{1e3 * result.warm_s / count:>10.2f}{1e3 * processor_s / count:>11.2f}"
            print(f"{count:>6}{times}{RECORD_S * count / result.warm_s:>17.1f}{result.peak_bytes / 1e6:>12.0f}")
    fft_s = one_fft_s(2**22)
    for window in ("hann", "none"):
        result, count = isolated(interference, window)
        print(f"Interference of {count:,} peaks, window {window}: {result.warm_s / fft_s:.3f} FFT")


if __name__ == "__main__":
    main()
