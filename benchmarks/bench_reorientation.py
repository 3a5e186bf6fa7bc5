"""The published problem: errors, effort, time and memory, beside version 0.1.0 in the same run.

    python benchmarks/bench_reorientation.py [none] [x] [y] [z] [yz]

Planning is the wall time from the start of planning to that of the judged simulation, as the best of three, in a
process that has planned another slew before. The whole command also has the imports and the report.
"""

import json
import sys
import tempfile
from pathlib import Path

import yaml
from harness import ROOT, measure, print_table, released

SHIPPED = yaml.safe_load((ROOT / "scenarios.yaml").read_text())["scenarios"]
DEMO = {key: value for key, value in SHIPPED["demo"].items() if key != "expect"}
CASES = {failed or "none": DEMO | {"reorient": DEMO["reorient"] | {"failed": list(failed)}} for failed in ["", *"xyz"]}
TWO = {"failed": ["y", "z"], "max_torque_Nm": 2e-6, "max_rate_deg_s": 5}
CASES["yz"] = DEMO | {"duration_s": 10800, "reorient": DEMO["reorient"] | TWO}
TIMING = """
import pathlib, sys, time, attitwin
scenario, stamps = attitwin.load_scenarios(sys.argv[1])[sys.argv[2]], {}
attitwin.simulate(scenario.changed({"duration_s": 600, "reorient.failed": [], "reorient.max_torque_Nm": 1e-4}))
attitwin.simulate(scenario, progress=lambda stage, _: stamps.setdefault(stage.split()[-1], time.perf_counter()))
pathlib.Path(sys.argv[3]).write_text(str(stamps.get("simulating", stamps.get("flying")) - stamps["planning"]))
"""

with tempfile.TemporaryDirectory() as scratch:
    file, seconds = Path(scratch, "slews.yaml"), Path(scratch, "seconds")
    file.write_text(yaml.safe_dump({"scenarios": CASES}))

    def command(name, environment):
        return measure("-P", "-m", "attitwin", "run", file, name, "--out", Path(scratch, "out"), **environment)

    def planning(name, environment):
        assert not measure("-P", "-c", TIMING, file, name, seconds, OPENBLAS_NUM_THREADS="1", **environment).status
        return float(seconds.read_text())

    versions = [{"ATTITWIN_CACHE": f"{scratch}/cache"}, *filter(None, [released(Path(scratch, "released"))])]
    cold = [command("x", environment) for environment in versions]
    rows = []
    for name in sys.argv[1:] or CASES:
        times = [min(column) for column in zip(*([planning(name, v) for v in versions] for _ in range(3)), strict=True)]
        for version, environment, planned in zip(("now", "0.1.0"), versions, times, strict=False):
            cost = command(name, environment)
            found = json.loads(Path(scratch, "out", name, "result.json").read_text())["reorient"]
            keys = "attitude_error_deg", "rate_error_deg_s", "effort_N2m2s", "peak_torque_Nm", "peak_rate_deg_s"
            figures = [found[key] for key in keys]
            rows.append([name, version, *figures, planned, times[-1] / planned, cost.seconds, cost.megabytes])

header = ["Failed", "Version", "Error, °", "Error, °/s", "Effort, N²m²s", "Peak, N·m", "Peak, °/s", "Planning, s"]
print_table("Reorientation, with a warm cache", [*header, "Times faster", "Command, s", "Memory, MB"], rows)
print(f"\nThe demo with an empty cache: {cold[0].seconds:.1f} s.")
