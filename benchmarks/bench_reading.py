"""Reading a million rows beside version 0.1.0, each in a process of its own.

python benchmarks/bench_reading.py
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import print_table, released

ROWS = 1_000_000
STAMPS = {
    "ISO 8601": lambda times: np.datetime_as_string(times, timezone="UTC"),
    "Unix": lambda times: times.astype(int),
    "15.03.2024 12:00:00": lambda times: [f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]}" for t in times.astype(str).tolist()],
}


READ = """
import resource, sys, time, attitwin
read = getattr(attitwin, sys.argv[2])
began = time.process_time()
read(sys.argv[1])
print(time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def write(path, stamp, columns, separator=","):
    table = pd.DataFrame({"time": stamp(np.datetime64("2024-03-15T00:00:00") + np.arange(ROWS)), **columns})
    table.to_csv(path, index=False, sep=separator)


def costs(path, reader, environments):
    """For each, the least CPU time and peak memory of seven rounds, in which they take turns."""
    command = [sys.executable, "-c", READ, path, reader]
    rounds = [
        [subprocess.check_output(command, env=os.environ | each, cwd=path.parent).split() for each in environments]
        for _ in range(7)
    ]
    return np.array(rounds, dtype=float).min(axis=0).tolist()


field = {f"mag_{axis}_nT": np.random.default_rng(at).integers(-40000, 40000, ROWS) for at, axis in enumerate("xyz")}
angle = np.sqrt(3.986004418e14 * (1 + 1.5 * 1.0826e-3 * (6378.137 / 7000) ** 2) / 7e6**3) * np.arange(ROWS)
circle = {"x_m": (7e6 * np.cos(angle)).round(), "y_m": (7e6 * np.sin(angle)).round(), "z_m": 0}
cases = [(f"CSV, {name}", "read_telemetry", stamp, field, ",") for name, stamp in STAMPS.items()]
cases += [("Blanks, Unix", "read_telemetry", STAMPS["Unix"], field, " ")]
cases += [("An orbit, ISO 8601", "read_orbit", STAMPS["ISO 8601"], circle, ",")]
with tempfile.TemporaryDirectory() as folder:
    path, old, results = Path(folder, "table.csv"), released(Path(folder, "released")), []
    for name, reader, *content in cases:
        write(path, *content)
        now, before = [*costs(path, reader, [{}, old] if old else [{}]), [np.nan, np.nan]][:2]
        results.append([name, now[0], before[0], now[0] / before[0], now[1], before[1]])
print_table(
    f"{ROWS:,} rows. The target is at most 1", ["Table", "CPU, s", "0.1.0, s", "Ratio", "MB", "0.1.0, MB"], results
)
