"""One controller as a declared model, as C and as a Python class, and the master's stepping beside version 0.1.0."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import ROOT, print_table, released

import attitwin

sys.path.insert(0, str(ROOT / "tests" / "support"))
from controllers import ENTRIES, FILES, pointing

ROUNDS = 5
STEPPING = """
import json, sys, attitwin
from attitwin.orchestrator.cosimulation.master import cosimulate
from attitwin.orchestrator.cosimulation.schedule import Recording
from attitwin.orchestrator.{assembly} import assemble
from attitwin.orchestrator.{scenarios} import folder_of, settings_of
times = dict()
for name in sys.argv[1:]:
    scenario = attitwin.load_scenarios("{file}", [name])[name].changed(dict(expect=dict()))
    settings = settings_of(scenario)
    assembly = assemble(settings, folder_of(scenario){options})
    recordings = [Recording(assembly.recorded, settings.record_ticks)]
    times[name] = min(cosimulate(assembly.system, settings.clock, recordings).stepping_s for _ in range(5))
print(json.dumps(times))
"""


def whole_run_s(scenario):
    began = time.perf_counter()
    assert attitwin.simulate(scenario).passed
    return time.perf_counter() - began


with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    for name, text in FILES.items():
        Path(name).write_text(text)
    scenarios = {kind: attitwin.Scenario("s", pointing(entry, duration_s=30_000)) for kind, entry in ENTRIES.items()}
    rounds = [{kind: whole_run_s(scenario) for kind, scenario in scenarios.items()} for _ in range(ROUNDS)]
    best = {kind: min(each[kind] for each in rounds) for kind in scenarios}
    print_table(
        "A PID controller at every step, 300,000 steps. The target for C is at most 2",
        ["Controller", "Whole run, s", "× declared"],
        [[kind, spent, spent / best["declared"]] for kind, spent in best.items()],
    )

    if old := released(Path(scratch, "released")):
        file, names = Path(scratch, "released", "attitwin", "scenarios.yaml"), ["wheel-pointing", "detumble", "slews"]
        sides = {
            "now": (
                {},
                STEPPING.format(
                    file=file, assembly="scenario.assembly", scenarios="scenario.scenarios", options=", judged=False"
                ),
            ),
            "0.1.0": (old, STEPPING.format(file=file, assembly="wiring.assembly", scenarios="scenarios", options="")),
        }
        found = {side: [] for side in sides}
        for _ in range(ROUNDS):
            for side, (environment, code) in sides.items():
                printed = subprocess.check_output([sys.executable, "-c", code, *names], env=os.environ | environment)
                found[side].append(json.loads(printed))
        rows = [[name, *(min(each[name] for each in found[side]) for side in sides)] for name in names]
        print_table(
            "The stepping alone, without the true pointing error that 0.1.0 lacks. The target is at most 1",
            ["Scenario", "Now, s", "0.1.0, s", "Ratio"],
            [[*row, row[1] / row[2]] for row in rows],
        )
    os.chdir(ROOT)
