"""Reading telemetry beside a bare pandas.read_csv of the same file, and how its cost grows.

python benchmarks/bench_reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import measure, print_table

from attitwin import read_telemetry

ROWS = 1_000_000
STAMPS = {
    "ISO 8601": lambda times: np.datetime_as_string(times, timezone="UTC"),
    "Unix": lambda times: times.astype(int),
    "15.03.2024 12:00:00": lambda times: [f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]}" for t in times.astype(str).tolist()],
}


def write(path, rows, stamp):
    field = np.random.default_rng(0).integers(-40000, 40000, (rows, 3))
    table = pd.DataFrame(field, columns=[f"mag_{axis}_nT" for axis in "xyz"])
    table.insert(0, "time", stamp(np.datetime64("2024-03-15T00:00:00") + np.arange(rows)))
    table.to_csv(path, index=False)


def cpu_s(read, path):
    began = time.process_time()
    read(path)
    return time.process_time() - began


with tempfile.TemporaryDirectory() as folder:
    short, long = Path(folder, "short.csv"), Path(folder, "long.csv")
    results = []
    for name, stamp in STAMPS.items():
        write(short, ROWS // 10, stamp)
        write(long, ROWS, stamp)
        spent = cpu_s(read_telemetry, long)
        memory = measure("-c", "import attitwin, sys; attitwin.read_telemetry(sys.argv[1])", long).megabytes
        results.append([name, spent, spent / cpu_s(pd.read_csv, long), spent / cpu_s(read_telemetry, short), memory])
print_table(f"{ROWS:,} rows", ["Times", "CPU, s", "× read_csv", "× a tenth of the rows", "Peak, MB"], results)
