"""The axisymmetric reconstruction on simulated arcs like Foton-12's: how often it finds the truth, and its cost.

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
from tumbling_arcs import START, START_DATE, attitude_errors, like_foton, rms_deg, tle_lines

from attitwin import read_orbit, reconstruct
from attitwin.telemetry.records import Series, Telemetry

FOUND_WITHIN_DEG, FOUND_WITHIN_RATIO = 3, 0.005


def random_arcs(count, orbit):
    found, silent, seconds, errors, ratios = 0, 0, [], [], {}
    for seed in range(count):
        flight, began = like_foton(seed), time.process_time()
        telemetry = Telemetry((Series("mag", START_DATE + flight.times, flight.field),))
        result = reconstruct(telemetry, orbit, model="axisymmetric")
        seconds.append(time.process_time() - began)
        motion = result.motion
        turns = attitude_errors(flight.attitude, motion.q_inertial_from_body)
        off = abs(motion.parameters["inertia_ratio"].value - flight.truth["inertia_ratio"])
        print(f"arc {seed}: {rms_deg(turns):.2f}° off", *result.warnings, file=sys.stderr)
        if not (result.passed and rms_deg(turns) < FOUND_WITHIN_DEG and off < FOUND_WITHIN_RATIO):
            silent += not result.warnings
            continue
        found += 1
        errors.append(rms_deg(turns))
        ratios.setdefault("attitude", []).append(turns / motion.attitude_sigma)
        for name, value in flight.truth.items():
            ratios.setdefault(name, []).append((motion.parameters[name].value - value) / motion.parameters[name].sigma)
    print_table(
        "Random arcs of 210 min at 60 s",
        ["Arcs", "Found", "Missed with no warning", "Median error, °", "Worst, °", "Median CPU, s", "Worst, s"],
        [[count, found, silent, np.median(errors), max(errors), np.median(seconds), max(seconds)]],
    )
    rows = [[name, np.sqrt(np.mean(np.square(each))), np.mean(np.abs(each) < 2)] for name, each in ratios.items()]
    print_table("Errors over their stated deviations", ["Of", "RMS", "Share within two"], rows)


def whole_command(folder):
    flight, path = like_foton(0), folder / "magnetometer.csv"
    stamps = np.datetime64(START) + flight.times.astype("timedelta64[s]")
    rows = [f"{stamp}Z,{x},{y},{z}" for stamp, (x, y, z) in zip(stamps, flight.field * 1e9, strict=True)]
    path.write_text("\n".join(["time,mag_x_nT,mag_y_nT,mag_z_nT", *rows, ""]))
    cost = measure("-m", "attitwin", "reconstruct", path, "--orbit", folder / "orbit.tle", "--out", folder / "out")
    title = "The command on one arc, with the choice of model and the report"
    print_table(title, ["Seconds", "MB", "Exit status"], [[cost.seconds, cost.megabytes, cost.status]])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        Path(name, "orbit.tle").write_text("\n".join(tle_lines()) + "\n")
        random_arcs(int(sys.argv[1]) if sys.argv[1:] else 100, read_orbit(Path(name, "orbit.tle")))
        whole_command(Path(name))
