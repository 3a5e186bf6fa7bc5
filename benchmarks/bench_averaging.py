"""How closely the averaged motion follows the full one, against the spin: python benchmarks/bench_averaging.py

The satellite is simulated, and like Foton-12. Each seed draws its attitude, transverse rate and aerodynamic torque.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from harness import print_table
from scipy.spatial.transform import Rotation

import attitwin
from attitwin.estimation.spin.averaging import fit_averaged
from attitwin.estimation.spin.continuation import continued
from attitwin.telemetry.spin_records import Arc

SPINS_DEG_S = (0.3, 0.5, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5)
SEEDS = range(5)
SPAN = 940 * 60.0
START = 789_000_000.0
SCENARIO = """
scenarios:
  orbit:
    duration_s: 60000
    step_s: 10
    spacecraft: {inertia_kg_m2: [2400, 10000, 10000]}
    orbit: {epoch: 2025-01-01T10:30:00Z, altitude_km: 300, eccentricity: 0.011, inclination_deg: 62.8}
    sensors: {magnetometer: {period_s: 600}}
    telemetry: true
"""


def simulated_orbit():
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "orbit.yaml")).write_text(SCENARIO)
        attitwin.run(file, out=folder)
        return attitwin.read_orbit(Path(folder, "orbit/orbit.csv"))


def drawn_arc(spin_deg_s, seed):
    random = np.random.default_rng(seed)
    values = {
        "inertia_ratio": 0.24,
        "aero_m_kg": random.uniform(-1e-4, 1e-4),
        "spin_up_rad_s2": 1e-8,
        "principal_axes_rad": np.zeros(3),
        "initial_attitude_rad": Rotation.from_quat(random.normal(size=4)).as_rotvec(),
        "initial_rate_rad_s": np.radians([spin_deg_s, random.uniform(0.07, 0.18), 0]),
    }
    return Arc(f"seed {seed}", START, START, np.radians(spin_deg_s), {k: np.array(v) for k, v in values.items()})


def main():
    orbit, rows, seconds = simulated_orbit(), [], []
    for spin in SPINS_DEG_S:
        fits = []
        for seed in SEEDS:
            began = time.process_time()
            fits.append(fit_averaged(continued(drawn_arc(spin, seed), orbit, SPAN, 150, 15)))
            seconds.append(time.process_time() - began)
        angles = np.degrees([fit.angle_rms for fit in fits])
        travel = np.degrees(np.median([fit.travel for fit in fits]))
        rows.append([spin, np.median(angles), angles.min(), angles.max(), travel, sum(fit.converged for fit in fits)])
    print_table(
        f"The RMS angle between the full and the averaged angular momentum over 940 min, {len(SEEDS)} seeds",
        ["Spin, °/s", "Median, °", "Least, °", "Most, °", "The momentum's median travel, °", "Converged"],
        rows,
    )
    print(f"\nThe median CPU time of one comparison is {np.median(seconds):.2f} s.")


if __name__ == "__main__":
    main()
