"""The published CubeSat with two failed channels, through `attitwin run`: simulated errors and time.

Name scenarios to run only those. All of them take about a quarter of an hour on two cores.
"""

import json
import sys
import tempfile
from pathlib import Path

import yaml
from harness import measure, print_table

CUBESAT = {
    "step_s": 0.1,
    "record_s": 10,
    "spacecraft": {
        "inertia_kg_m2": [0.0138, 0.0729, 0.0714],
        "drag": {"area_m2": 0.01, "coefficient": 2.2, "centre_of_pressure_m": [-0.06, 0, 0]},
    },
    "orbit": {"epoch": "2025-01-01T00:00:00Z", "altitude_km": 550, "inclination_deg": 97.57, "raan_deg": 60},
    "atmosphere": {"density_kg_m3": 2e-13, "corotating": False},
    "torques": ["gravity_gradient", "aerodynamic"],
    "initial": {"frame": "orbital", "quaternion": [0.579, 0.579, 0.554, 0.1485], "rate_deg_s": [0.1, 0.1, 0.1]},
}
TURN_OVER = {
    "target": {"frame": "orbital", "quaternion": [0, 1, 0, 0], "rate_deg_s": [0, 0, 0]},
    "max_torque_Nm": 2e-6,
    "max_rate_deg_s": 5,
}
LOOSER = {"tolerance_deg": 1e-3, "rate_tolerance_deg_s": 1e-5}


def scenario(failed, duration_s=10800, **reorient):
    return CUBESAT | {"duration_s": duration_s, "reorient": TURN_OVER | {"failed": list(failed)} | reorient}


SCENARIOS = {
    "yz": scenario("yz", harmonics=8),
    **{f"xy-free-{seed}": scenario("xy", control="free", seed=seed) for seed in range(3)},
    **{f"xy-{seed}": scenario("xy", harmonics=8, seed=seed) for seed in range(3)},
    "xz": scenario("xz", harmonics=8),
    "xz-12-hours": scenario("xz", 43200, harmonics=48, **LOOSER),
}
FIGURES = {
    "Reached": "reached",
    "Error, °": "attitude_error_deg",
    "Error, °/s": "rate_error_deg_s",
    "Effort, N²m²s": "effort_N2m2s",
    "Peak, N·m": "peak_torque_Nm",
    "Peak, °/s": "peak_rate_deg_s",
}

with tempfile.TemporaryDirectory() as scratch:
    file = Path(scratch, "two-failed.yaml")
    file.write_text(yaml.safe_dump({"scenarios": SCENARIOS}))
    floor = measure("-c", "import casadi, fmpy, matplotlib.figure, pydantic.main, scipy.interpolate")
    rows = []
    for name in sys.argv[1:] or SCENARIOS:
        cost = measure("-m", "attitwin", "run", file, name, "--out", Path(scratch, "out"))
        found = json.loads(Path(scratch, "out", name, "result.json").read_text())["reorient"]
        rows.append([name, *(found[key] for key in FIGURES.values()), cost.seconds, cost.seconds / floor.seconds])

print_table("Two failed channels", ["Scenario", *FIGURES, "Time, s", "× loading"], rows)
