"""The kinematic reconstruction on simulated arcs: its cost against version 0.1.0's, its growth, and its error bars.

Give a number to run fewer than 100 random arcs.
"""

import compileall
import os
import re
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests/support"))

import numpy as np
from harness import ROOT, measure, print_table, released
from simulated_arcs import KINDS, errors_in_sigmas, simulate, write_files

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


with tempfile.TemporaryDirectory() as scratch:
    folder, arc = Path(scratch), simulate(0, "slewing", duration=10 * HOUR)
    *files, tle = write_files(arc, folder)
    command = "-m", "attitwin", "reconstruct", *files, "--orbit", tle, "--out", folder / "results"
    compileall.compile_dir(ROOT, quiet=1, rx=re.compile(r"/(\.|build/)"))
    versions = {"this one": {"ATTITWIN_CACHE": f"{scratch}/cache"}, "0.1.0": released(folder / "release")}
    versions = {name: environment for name, environment in versions.items() if environment}
    turns = [[measure(*command, **environment) for environment in versions.values()] for _ in range(6)]
    rows = [
        [name, cold.seconds, min(each.seconds for each in warm), warm[0].megabytes, warm[0].status]
        for name, (cold, *warm) in zip(versions, zip(*turns, strict=True), strict=True)
    ]
    header = ["Version", "Empty cache, s", "Warm, best of five, s", "Memory, MB", "Exit status"]
    print_table("A 10-hour arc through the command", header, rows)

    ours = min(solved(arc, folder)[1] for _ in range(2))
    longer = solved(simulate(0, "slewing", duration=100 * HOUR), folder)[1]
    print_table("The solve", ["10 hours, s of CPU", "100 hours", "Ratio"], [[ours, longer, longer / ours]])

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
