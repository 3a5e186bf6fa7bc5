"""Sweeps and campaigns from end to end: on this machine, after a kill, and on a Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from foreign_fmus import ball

import attitwin
from attitwin import InputError, load_scenarios, simulate
from attitwin.orchestrator.studies.campaigns import campaign, campaign_run
from attitwin.orchestrator.studies.sweeps import parse_grid, sweep

pytestmark = pytest.mark.skipif(os.name == "nt", reason="they send POSIX signals")

SCENARIOS = """
scenarios:
  spin:
    duration_s: 4
    step_s: 1
    spacecraft: {inertia_kg_m2: [4, 5, 8]}
    orbit: {tle_file: ../orbit.tle}
    torques: []
    initial: {rate_deg_s: [0, 0, 1]}
    sensors: {gyro: {noise_deg_s: 0.1}}
    components: {probe: {python: "probe.py:Probe"}}
    expect:
      slow: {max: plant.rate_body, at_most: 2, unit: deg/s}
      noise: {final: "gyro.rate_sensor[1]", at_most: 1}
    campaign:
      vary:
        spacecraft.inertia_kg_m2: {type: normal, sigma: 0.1, relative: true}
        initial.rate_deg_s[2]: {type: uniform, low: 0, high: 3}
"""
# It notes each run, and stalls in any but the first few while the file `hold` exists.
PROBE = """
import os, pathlib, time
from neighbour import NOTES

class Probe:
    parameters = {"crash": (0, "1")}

    def start(self):
        if self.crash:
            os._exit(7)
        with open(f"{NOTES}/runs", "a") as file:
            file.write(f"{os.getpid()} {__file__}\\n")
            file.flush()
            place = pathlib.Path(NOTES, "runs").read_bytes()[: file.tell()].count(b"\\n")
        while os.path.exists(f"{NOTES}/hold") and place > 3:
            time.sleep(0.02)

    def step(self, time, step):
        print("chatter")
"""
TLE = """1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753
2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667
"""
RUNS = 12


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies") / "project"
    folder.mkdir()
    (folder.parent / "orbit.tle").write_text(TLE)
    (folder / "probe.py").write_text(PROBE)
    (folder / "neighbour.py").write_text(f"NOTES = {str(folder)!r}")
    (folder / "s.yaml").write_text(SCENARIOS)
    return folder / "s.yaml"


@pytest.fixture(scope="module")
def spin(file):
    return load_scenarios(file)["spin"]


@pytest.fixture(scope="module")
def reference(spin, file):
    return campaign(spin, RUNS, seed=3, workers=1, out=file.parent / "reference")


@pytest.fixture
def noted(file, reference):
    """The process and the file of each run that has started."""
    notes = file.with_name("runs")
    notes.write_text("")
    yield lambda: [line.split(maxsplit=1) for line in notes.read_text().splitlines()]
    file.with_name("hold").unlink(missing_ok=True)


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_same_rows(result, reference):
    assert list(result.columns) == list(reference.columns)
    for name, column in reference.columns.items():
        np.testing.assert_array_equal(result.columns[name], column)
    np.testing.assert_array_equal(result.envelopes["noise"].mean, reference.envelopes["noise"].mean)


def test_rows_follow_their_draws_and_repeat_alone(spin, reference):
    exactly = {"expectations.noise": lambda cell: float(cell or "nan")}  # pandas' own parser can lose the last bit
    table = pd.read_csv(reference.report.with_name("runs.csv"), converters=exactly)
    moments = np.sort(table.filter(like="inertia"), axis=1)
    possible = moments[:, 2] <= moments[:, 0] + moments[:, 1]
    assert 0 < possible.sum() < RUNS and not reference.passed
    assert table.failure[~possible].str.contains("triangle inequality").all()
    done, rates = table[possible], table["initial.rate_deg_s[2]"]
    np.testing.assert_allclose(done["expectations.slow"], rates[possible])
    assert list(table.passed) == list(possible & (rates <= 2))
    assert done["expectations.noise"].is_unique
    np.testing.assert_allclose(reference.envelopes["slow"].max, rates[possible].max(), rtol=1e-6)
    alone = simulate(campaign_run(spin, done.run.iloc[-1], seed=3))
    assert alone.expectations["noise"].value == done["expectations.noise"].iloc[-1]
    stored = json.loads(reference.report.with_name("result.json").read_text())
    assert stored["statistics"]["expectations.slow"]["mean"]["value"] == pytest.approx(rates[possible].mean())


def test_a_key_left_at_its_default_is_varied(tmp_path):
    settings = {"duration_s": 2, "step_s": 1, "spacecraft": {"inertia_kg_m2": [1, 1, 1]}, "orbit": {"altitude_km": 500}}
    vary = {"initial.rate_deg_s": {"type": "normal", "sigma": 1}, "atmosphere.f107": {"type": "uniform", "spread": 9}}
    scenario = attitwin.Scenario("a", settings | {"campaign": {"vary": vary}})
    rates = [attitwin.simulate(attitwin.campaign_run(scenario, run)).signals["plant.rate_body"][0] for run in (1, 2)]
    assert len({*np.ravel(rates)}) == 6 and 0.1 < np.degrees(rates).std() < 3


def test_limits_are_judged_from_the_journal(spin, reference, noted):
    def judged(**entry):
        limited = spin.changed({"campaign.expect": {"it": entry, "some": {"statistic": "pass_rate", "at_least": 0.1}}})
        return campaign(limited, RUNS, seed=3, out=reference.report.parent).passed

    assert judged(statistic="p50", of="slow", at_most=3)
    assert not judged(statistic="p50", of="slow", at_most=0.01)
    assert not judged(statistic="p99", of="slow", at_most=3)
    with pytest.raises(InputError, match="Did you mean 'slow'"):
        judged(statistic="mean", of="slw", at_most=3)
    assert not noted()


def test_a_journal_of_other_runs_is_left_alone(spin, file, reference):
    journal = reference.report.with_name("journal.jsonl")
    before, neighbour = journal.read_bytes(), file.with_name("neighbour.py")
    for scenario, seed, words in (
        (spin, 4, "seed"),
        (spin.changed({"duration_s": 5}), 3, "settings"),
        (spin.changed({"campaign.vary": {}}), 3, "distributions"),
    ):
        with pytest.raises(InputError, match=f"differ in their {words}.*--restart"):
            campaign(scenario, RUNS, seed=seed, out=journal.parent)
    code = neighbour.read_text()
    neighbour.write_text(code + "\n")
    with pytest.raises(InputError, match="differ in their files"):
        campaign(spin, RUNS, seed=3, out=journal.parent)
    neighbour.write_text(code)
    assert journal.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL], ids=lambda blow: blow.name)
def test_a_stopped_campaign_leaves_no_process_and_resumes(spin, file, reference, noted, tmp_path, blow):
    file.with_name("hold").touch()
    journal = tmp_path / "journal.jsonl"
    arguments = ["campaign", file, "spin", "--runs", "9", "--seed", "3", "--workers", "1", "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-m", "attitwin", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            until(lambda: len(noted()) == 4 and journal.read_text().count("\n") > 3)
        finally:
            process.send_signal(blow)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if blow == signal.SIGINT else -blow)
    until(lambda: is_gone(noted()[0][0]))
    if blow == signal.SIGKILL:
        file.with_name("hold").unlink()
        journal.write_bytes(journal.read_bytes()[:-9])
        assert_same_rows(campaign(spin, RUNS, seed=3, workers=2, out=tmp_path), reference)
        assert len(noted()) <= np.count_nonzero(reference.columns["failure"] == "") + 2  # one stalled, one torn


@pytest.mark.slow
def test_sweep_keeps_going_past_misses_and_crashes(spin, tmp_path):
    grid = parse_grid(["components.probe.parameters.crash=0", "initial.rate_deg_s=[0,0,1],[0,0,3]", "duration_s=[2,3]"])
    result = sweep(spin, grid, workers=1, out=tmp_path)
    assert result.passed and list(result.columns["passed"]) == [True, True, False, False]
    assert list(result.columns["duration_s"]) == [2, 3, 2, 3]
    np.testing.assert_allclose(result.columns["expectations.slow"], [1, 1, 3, 3])
    assert "did not pass" in result.report.read_text()
    result = sweep(spin, {"components.probe.parameters.crash": [1, 0]}, workers=1)
    assert not result.passed and list(result.columns["failure"]) == ["the run crashed its process (exit status 7)", ""]


def test_mistakes_are_refused_before_any_run(spin, noted):
    with pytest.raises(InputError, match=r"s\.yaml:\d+.*out of range.*point 2 of the sweep: duration_s = -1"):
        sweep(spin, {"duration_s": [2, -1]})
    with pytest.raises(InputError, match="nothing is swept"):
        sweep(spin)
    with pytest.raises(InputError, match="None of the first"):
        campaign(spin.changed({"campaign.vary": {"duration_s": {"type": "uniform", "low": -2, "high": -1}}}), 5)
    assert not noted()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, and two workers whose compiler always fails."""
    distributed = pytest.importorskip("distributed")
    (tmp_path / "cc").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "cc").chmod(0o755)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--nthreads=1"]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--no-nanny"]
        command += [f"--local-directory={tmp_path}"]
        environment = os.environ | {"PATH": str(tmp_path)}
        workers = [subprocess.Popen(command, env=environment, cwd=tmp_path) for _ in range(2)]
        try:
            until(lambda: len(local.scheduler.workers) == 2)
            yield local.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_dask_gives_the_same_rows_though_a_worker_is_killed(spin, file, reference, noted, cluster, tmp_path):
    address, workers = cluster
    file.with_name("hold").touch()

    def kill_one_within_a_run(activity, fraction):
        if " of " in activity and workers[0].poll() is None:
            until(lambda: len(noted()) == 5)  # each worker is stalled in a run
            workers[0].kill()
            workers[0].wait()
            file.with_name("hold").unlink()

    assert_same_rows(campaign(spin, RUNS, seed=3, scheduler=address, progress=kill_one_within_a_run), reference)
    assert workers[0].returncode == -signal.SIGKILL
    assert len({pid for pid, _ in noted()}) == 2
    assert all(path.startswith(str(tmp_path)) for _, path in noted())  # all ran there, from the copies
    until(lambda: all(is_gone(pid) for pid, _ in noted()))

    fmu = ball(tmp_path)  # it holds only sources, and leaves its absolute path after the first run
    result = sweep(
        spin.changed({"components.ball.fmu": str(fmu), "step_s": 0.1}),
        {"duration_s": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]},
        scheduler=address,
        progress=lambda activity, fraction: " of " in activity and fmu.unlink(missing_ok=True),
    )
    assert result.passed and not fmu.exists()
