"""Times CoreMS assigning formulas to calibrated masses, and prints JSON. It runs in CoreMS's own environment.

Usage: python corems_assignment_peer.py PEAKS.npy DATABASE_PATH

The first call builds CoreMS's database of formulas, and the second finds it there.
"""

import json
import sys
import time

import numpy as np
from corems.encapsulation.factory.parameters import MSParameters
from corems.mass_spectrum.input.numpyArray import ms_from_array_centroid
from corems.molecular_id.search.molecularFormulaSearch import SearchMolecularFormulas


def main(path: str, database: str) -> None:
    mz, abundance, resolving_power, snr = np.load(path).tolist()
    MSParameters.mass_spectrum.noise_threshold_method = "absolute_abundance"
    MSParameters.mass_spectrum.noise_threshold_absolute_abundance = 0
    MSParameters.mass_spectrum.max_picking_mz = 2000
    search = MSParameters.molecular_search
    search.url_database, search.db_jobs = f"sqlite:///{database}", 1
    search.min_ppm_error, search.max_ppm_error = -0.3, 0.3
    search.usedAtoms = {"C": (1, 90), "H": (4, 200), "N": (0, 2), "O": (1, 30), "S": (0, 1)}
    search.isProtonated, search.isRadical, search.isAdduct = True, False, False
    times = []
    for _ in range(2):
        spectrum = ms_from_array_centroid(mz, abundance, resolving_power, snr, "peaks", polarity=-1)
        start_s, start_cpu_s = time.perf_counter(), time.process_time()
        SearchMolecularFormulas(spectrum, first_hit=False).run_worker_mass_spectrum()
        times.append((time.perf_counter() - start_s, time.process_time() - start_cpu_s))
    labelled = sum(bool(peak.is_assigned) for peak in spectrum)
    print(json.dumps({"first_s": times[0][0], "warm_s": times[1][0], "warm_cpu_s": times[1][1], "labelled": labelled}))


if __name__ == "__main__":
    main(*sys.argv[1:])
