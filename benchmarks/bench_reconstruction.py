"""The kinematic reconstruction on simulated arcs: its cost against SciPy's, its growth, and its error bars.

Give a number to run fewer than 100 random arcs.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests/support"))

import numpy as np
from harness import measure, print_table
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from simulated_arcs import KINDS, errors_in_sigmas, inertial_field, simulate, write_files

from attitwin.ground.reconstruct import reconstruct
from attitwin.telemetry.orbits import read_orbit
from attitwin.telemetry.reading import read_telemetry

HOUR = 3600


def solved(arc, folder):
    """The reconstruction, and its CPU time without reading and writing."""
    *files, tle = write_files(arc, folder)
    telemetry, orbit = read_telemetry(files), read_orbit(tle)
    began = time.process_time()
    return reconstruct(telemetry, orbit), time.process_time() - began


def two_scipy_iterations(arc):
    """The CPU time of two residuals and two Jacobians by differences, for the 12 classical unknowns."""
    rate, field = make_interp_spline(arc.gyro_times, arc.gyro, 1), inertial_field()(arc.times)

    def residuals(unknowns):
        turn, bias, tilt, offset = unknowns.reshape(4, 3)

        def slope(moment, q):
            x, y, z = (rate(moment) - arc.bias - 1e-6 * bias) / 2
            return np.array([[0, z, -y, x], [-z, 0, x, y], [y, -x, 0, z], [-x, -y, -z, 0]]) @ q

        start = (arc.attitude[0] * Rotation.from_rotvec(turn)).as_quat()
        q = solve_ivp(slope, arc.times[[0, -1]], start, t_eval=arc.times, rtol=1e-8, atol=1e-8).y.T
        seen = (Rotation.from_rotvec(tilt) * arc.mounting * Rotation.from_quat(q).inv()).apply(field)
        return (1e6 * (arc.scale * arc.field - arc.offset - seen) - offset).ravel()

    began = time.process_time()
    least_squares(residuals, np.full(12, 0.1), max_nfev=2)
    return time.process_time() - began


with tempfile.TemporaryDirectory() as scratch:
    folder, arc = Path(scratch), simulate(0, "slewing", duration=10 * HOUR)
    *files, tle = write_files(arc, folder)
    command = "-m", "attitwin", "reconstruct", *files, "--orbit", tle, "--out", folder / "results"
    cold, warm = (measure(*command, ATTITWIN_CACHE=f"{scratch}/cache") for _ in range(2))
    rows = [["empty", cold.seconds, cold.megabytes, cold.status], ["warm", warm.seconds, warm.megabytes, warm.status]]
    print_table("A 10-hour arc through the command", ["Cache", "Time, s", "Memory, MB", "Exit status"], rows)

    ours = min(solved(arc, folder)[1] for _ in range(2))
    theirs, longer = two_scipy_iterations(arc), solved(simulate(0, "slewing", duration=100 * HOUR), folder)[1]
    rows = [
        ["attitwin: calibration, search, fit and deviations", ours, 1.0],
        ["SciPy: only two iterations, started near the truth", theirs, theirs / ours],
        ["attitwin, on ten times the rows", longer, longer / ours],
    ]
    print_table("The solve", ["", "CPU time, s", "Ratio"], rows)

    count, ratios, successes = int(sys.argv[1]) if sys.argv[1:] else 100, {}, 0
    for seed in range(count):
        arc = simulate(seed, list(KINDS)[seed % len(KINDS)])
        result = solved(arc, folder)[0]
        errors = errors_in_sigmas(arc, result.motion)
        successes += result.passed and abs(errors["attitude"]).max() < 5
        for name, values in errors.items():
            ratios.setdefault(name, []).extend(np.abs(values))

rows = [[name, *(float(100 * np.mean(np.less(values, k))) for k in (1, 2))] for name, values in ratios.items()]
title = f"Of {count} random arcs, {successes} converged to the true attitude"
print_table(title, ["Estimate", "Within 1 sigma, %", "Within 2 sigma, %"], rows)
