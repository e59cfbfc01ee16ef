"""What a cloud that is coherent in cyclotron phase, but spread in magnetron radius, does near fc in the NADEL cell.

Nothing here sets a frequency: ions are pushed through the solved field, and the induced charge is transformed. A heavy
ion and high trap voltages keep the run short; the pattern depends only on the offset over the magnetron frequency.
"""

import numpy as np

from ftms import LedfordLaw, Transient
from processing import process
from scenarios import evaluate_design, load_design
from twin import Cell, Magnet, Particles, Pusher

MZ, FIELD_T, RATE_HZ, SAMPLES, COUNT = 5000.0, 10.0, 1.3e5, 2**16, 120
CYCLOTRON_HZ = LedfordLaw.for_field(FIELD_T).a / MZ


def centers_m(shape: str, reach_m: float) -> np.ndarray:
    share = (np.arange(COUNT) + 0.5) / COUNT
    if shape == "disc":
        return reach_m * np.sqrt(share) * np.exp(2.399963j * np.arange(COUNT))
    return 1j * reach_m * (2 * share - 1)


def report(volts: float, shape: str, radius_m: float, reach_m: float) -> None:
    design = load_design("nadel", {"cell.trap_voltage_v": volts, "mz": MZ, "orbit.radius_mm": 1e3 * radius_m})
    figures = evaluate_design(design).figures
    velocity = 2j * np.pi * figures["frequency_hz"] * radius_m
    particles = Particles(np.full(COUNT, MZ), centers_m(shape, reach_m) + radius_m, velocity)
    pusher = Pusher(Cell(design.cell), Magnet(field_t=FIELD_T), particles, 1 / (4 * RATE_HZ))
    peaks = process(Transient(pusher.record(SAMPLES, 4)[0] / COUNT, RATE_HZ)).peaks
    near = peaks[np.abs(peaks.frequency_hz - CYCLOTRON_HZ) < 4 * figures["magnetron_hz"]]
    near = near[np.argsort(-near.height)[:4]]
    found = ", ".join(
        f"{hz - CYCLOTRON_HZ:+.1f} Hz ({size:.4f})" for hz, size in zip(near.frequency_hz, near.height, strict=True)
    )
    lost = np.mean(pusher.particles.charges == 0)
    print(f"{volts:g} V, {shape} to {1e3 * reach_m:g} mm, orbit {1e3 * radius_m:g} mm: {lost:.0%} lost")
    print(f"    f- is {figures['magnetron_hz']:.1f} Hz. From fc, with induced charge: {found}")


if __name__ == "__main__":
    for shape in ("disc", "line"):
        for radius_m, reach_m in ((0.01, 0.005), (0.003, 0.018)):
            for volts in (10, 20):
                report(volts, shape, radius_m, reach_m)
