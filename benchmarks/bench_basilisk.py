"""The scenario `wheel-pointing` beside the same satellite in Basilisk, and what the compiled loop saves.

    python benchmarks/bench_basilisk.py [PEER.py]

PEER.py flies the orbit in Basilisk and prints JSON with `wall_s`, the time of its stepping alone.
"""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

from harness import print_table

import attitwin
from attitwin.orchestrator.cosimulation.master import cosimulate
from attitwin.orchestrator.cosimulation.schedule import Recording
from attitwin.orchestrator.run.simulation import prepare
from attitwin.orchestrator.scenario.scenarios import settings_of

PEER = Path(__file__).resolve().parents[2] / "shared" / "peers" / "basilisk_closed_loop.py"
SCENARIO = attitwin.load_scenarios(names=["wheel-pointing"])["wheel-pointing"]
ORBIT = settings_of(SCENARIO)


def stepping_s(changes, repeats, reference=False):
    """The best time of the scenario's stepping, and the number of its steps."""
    scenario = SCENARIO.changed(changes | {"expect": {}})
    settings, assembly = settings_of(scenario), prepare(scenario)
    recordings = [Recording(assembly.recorded, settings.record_ticks)]
    runs = [cosimulate(assembly.system, settings.clock, recordings, reference=reference) for _ in range(repeats)]
    assert not runs[0].failure, runs[0].failure
    return min(run.stepping_s for run in runs), settings.clock.last


def basilisk_s(peer, repeats=3):
    """The best time of the peer's stepping, or None if it cannot run here."""
    if not peer.is_file():
        print(f"Basilisk is skipped: there is no {peer}. Give the script's path as an argument.")
        return None
    if not importlib.util.find_spec("Basilisk"):
        print("Basilisk is skipped: it is not installed. Run `pip install bsk`.")
        return None
    printed = [subprocess.check_output([sys.executable, peer], text=True) for _ in range(repeats)]
    return min(json.loads(text.splitlines()[-1])["wall_s"] for text in printed)


peer_s = basilisk_s(Path(sys.argv[1]) if sys.argv[1:] else PEER)
dipole_s, steps = stepping_s({}, 9)
times = {
    "attitwin, dipole": dipole_s,
    "attitwin, IGRF to degree 13": stepping_s({"magnetic_field.degree": 13}, 9)[0],
} | ({"Basilisk, dipole": peer_s} if peer_s else {})
print_table(
    f"One orbit under wheel control, {steps} steps. The target is 5 × Basilisk",
    ["Simulator", "Stepping, s", "Per step, µs", "× real time", "× Basilisk"],
    [
        [name, spent, 1e6 * spent / steps, round(ORBIT.duration_s / spent), peer_s / spent if peer_s else "skipped"]
        for name, spent in times.items()
    ],
)

fmpy_s, fmpy_steps = stepping_s({"duration_s": ORBIT.duration_s / 20}, 3, reference=True)
long_s, _ = stepping_s({"duration_s": 10 * ORBIT.duration_s}, 3)
print_table(
    "The master",
    ["Ratio", "Measured", "Target"],
    [
        ["Cost of a step: FMPy loop to compiled loop", fmpy_s / fmpy_steps / (dipole_s / steps), "at least 30"],
        ["Time: ten orbits to one", long_s / dipole_s, "at most 11"],
    ],
)
