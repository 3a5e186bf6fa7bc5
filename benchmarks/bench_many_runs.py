"""2000 runs in one process: what grows between the first hundred and the last."""

import gc
import os
import tempfile
import time
from pathlib import Path

from harness import print_table

import attitwin

RUNS, WARM_UP = 2000, 100


def holdings(temporary):
    gc.collect()
    megabytes = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    mappings = len(Path("/proc/self/maps").read_text().splitlines())
    return [megabytes, len(list(Path("/proc/self/fd").iterdir())), mappings, len(list(temporary.iterdir()))]


with tempfile.TemporaryDirectory() as scratch:
    tempfile.tempdir = str(temporary := Path(scratch, "temporary"))
    temporary.mkdir()
    (plant,) = attitwin.export(["rigid_body"], out=scratch, fmi=2)
    ours = attitwin.load_scenarios()["wheel-pointing"].changed({"duration_s": 10, "expect": {}})
    swapped = ours.changed({"components.plant.fmu": str(plant)})
    rows, began = [], time.perf_counter()
    for number in range(1, RUNS + 1):
        assert attitwin.simulate(swapped if number % 10 == 0 else ours).passed
        if number in (WARM_UP, RUNS):
            rows.append([number, *holdings(temporary)])

print_table(
    "Runs in one process, every tenth with a foreign FMU", ["After", "MB", "Handles", "Mappings", "Folders"], rows
)
each_ms = (time.perf_counter() - began) / RUNS * 1e3
print(f"\nMemory grew {rows[1][1] / rows[0][1]:.3f} times. A run took {each_ms:.0f} ms.")
