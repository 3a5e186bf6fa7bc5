"""The published problem through `attitwin run`: flown errors, time and memory.

Times are also given as ratios to a process that only loads the libraries, which carry over to other machines.
"""

import json
import tempfile
from pathlib import Path

from harness import measure, print_table

CASES = {"no-failure": "none", "demo": "x", "y-failed": "y", "z-failed": "z"}

with tempfile.TemporaryDirectory() as scratch:

    def run(name):
        return measure("-m", "attitwin", "run", name, "--out", scratch, ATTITWIN_CACHE=f"{scratch}/cache")

    cold = run("demo")
    floor = measure("-c", "import casadi, fmpy, matplotlib.figure, pydantic.main, scipy.interpolate")
    rows = []
    for name, failed in CASES.items():
        cost = run(name)
        flown = json.loads(Path(scratch, name, "result.json").read_text())["reorient"]
        figures = [
            flown[key] for key in ("attitude_error_deg", "rate_error_deg_s", "peak_torque_Nm", "peak_rate_deg_s")
        ]
        rows.append([failed, *figures, cost.seconds, cost.seconds / floor.seconds, cost.megabytes])

header = ["Failed", "Error, °", "Error, °/s", "Peak, N·m", "Peak, °/s", "Time, s", "× loading", "Memory, MB"]
print_table("Reorientation, with a warm cache", header, rows)
print(f"\nThe demo with an empty cache: {cold.seconds:.1f} s. Loading the libraries: {floor.seconds:.2f} s.")
