"""The commands, as a script would call them."""

import hashlib
import json
import os
import re
import signal
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import attitwin

COAST = """\
scenarios:
  {name}:
    duration_s: {duration}
    record_s: {record}
    spacecraft: {{inertia_kg_m2: [1, 2, 2.5]}}
    orbit: {{altitude_km: 550}}
    initial: {{rate_deg_s: [{rate}, 2, 3]}}
"""


@pytest.fixture
def coast(tmp_path):
    def write(name="coast", duration=10, record=1, rate=1):
        (tmp_path / "s.yaml").write_text(COAST.format(**locals()), encoding="utf-8")
        return tmp_path / "s.yaml"

    return write


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_run_writes_the_contract_at_full_precision(cli, coast, tmp_path):
    done = cli("run", coast(), "--out", "my résults")
    folder = tmp_path / "my résults/coast"
    assert done.returncode == 0 and "report.html" in done.stdout
    assert sorted(path.name for path in folder.iterdir()) == ["report.html", "result.json", "timeseries.csv"]
    header, *rows = (folder / "timeseries.csv").read_text().splitlines()
    assert header.startswith("t_s,qw,qx,qy,qz,wx_rad_s,wy_rad_s,wz_rad_s,x_m,y_m,z_m,")
    result = json.loads((folder / "result.json").read_text())
    assert (result["format_version"], result["warnings"], result["seed"]) == (1, [], 0)
    assert result["inputs_sha256"] == {"s.yaml": hashlib.sha256(coast().read_bytes()).hexdigest()}
    again = attitwin.simulate(attitwin.Scenario("again", result["settings"]))
    np.testing.assert_array_equal(np.loadtxt(rows, delimiter=",")[:, 5:8], again.signals["plant.rate_body"])


def test_report_is_self_contained_and_keeps_text_as_text(coast, tmp_path):
    scenario = attitwin.load_scenarios(coast())["coast"]
    result = attitwin.simulate(scenario.changed({"description": "<script>$x^</script>"}, name="a&b $"), out=tmp_path)
    page = result.report.read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page and "a&amp;b" in page
    assert not re.search(r'(src|href)="[^#]', page)


def test_bad_input_exits_2_and_leaves_earlier_results(cli, coast, tmp_path):
    cli("run", coast())
    before = contents(tmp_path / "results")
    for arguments, words in [
        (("run", coast(rate="fast")), "s.yaml:7"),
        (("run", "missing.yaml"), "missing.yaml"),
        (("run", "tumbel"), "Did you mean 'tumble'"),
        (("run", "tumble", "--out", "s.yaml/below"), "cannot write"),
        (("export", "rigid"), "Did you mean 'rigid_body'"),
        (("export", "--fmi", "1"), "Choose 2 or 3"),
        (("inspect", "s.yaml"), "not a readable zip"),
        (("init", "s.yaml"), "already exists"),
    ]:
        done = cli(*arguments)
        assert done.returncode == 2 and words in done.stderr, done.stderr
    assert before and contents(tmp_path / "results") == before


def test_no_compiler_says_how_to_get_one(cli, tmp_path):
    done = cli("run", "tumble", CC="no-such-compiler", ATTITWIN_CACHE=tmp_path / "cache")
    assert done.returncode == 2 and "pip install ziglang" in done.stderr


def test_divergence_exits_1_and_keeps_the_record(cli, coast, tmp_path):
    done = cli("run", coast(rate=1e7))
    assert done.returncode == 1 and re.search("plant failed at t = 0 s: diverged", done.stdout)
    assert json.loads((tmp_path / "results/coast/result.json").read_text())["failure"]["component"] == "plant"
    assert len((tmp_path / "results/coast/timeseries.csv").read_text().splitlines()) == 2


@pytest.mark.skipif(os.name == "nt", reason="needs SIGINT")
def test_long_run_shows_progress_and_stops_cleanly_on_ctrl_c(coast, tmp_path):
    command = [sys.executable, "-m", "attitwin", "run", coast(duration=1e9, record=1e6)]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("coast: simulating" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130 and "Interrupted" in rest and "Traceback" not in rest
    assert not list((tmp_path / "results").iterdir())


@pytest.mark.slow
def test_init_writes_a_file_that_reaches_its_target(cli):
    assert cli("init").returncode == 0
    done = cli("run", "scenarios.yaml")
    assert done.returncode == 0 and "Target reached" in done.stdout


def test_inspect_lists_variables_units_platforms_and_a_port_map(cli):
    assert cli("export", "rigid_body", "--fmi", "2", "--out", ".").stdout.strip() == "rigid_body.fmu"
    printed = cli("inspect", "rigid_body.fmu").stdout
    assert re.search(r"inertia\[3,3\] +parameter +Real +kg\.m2", printed)
    assert re.search(r"Platforms: \w+; with sources", printed) and "      rate_body: rate_body" in printed


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("../outside", "", "outside its folder"),
        ("readme.txt", "", "is missing"),
        ("modelDescription.xml", "<a", "not well-formed"),
        ("modelDescription.xml", '<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "document type"),
        ("modelDescription.xml", '<fmiModelDescription fmiVersion="1.0"/>', "FMI 2 or 3"),
    ],
)
def test_unusable_archive_is_refused(tmp_path, name, content, words):
    with zipfile.ZipFile(tmp_path / "bad.fmu", "w") as archive:
        archive.writestr(name, content)
    with pytest.raises(attitwin.InputError, match=words):
        attitwin.inspect(tmp_path / "bad.fmu")


@pytest.mark.slow
def test_cache_is_shared_mended_and_not_needed(cli, tmp_path):
    def export(out, cache=tmp_path / "cache"):
        assert cli("export", "torque_actuator", "--out", out, ATTITWIN_CACHE=cache).returncode == 0
        return (tmp_path / out / "torque_actuator.fmu").read_bytes()

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(export, ["a", "b"])
    (binary,) = (tmp_path / "cache").glob("*/binaries/*/*")
    binary.write_bytes(b"damaged")
    assert first == second == export("c") == export("d", cache=binary / "under a file")


def test_help_imports_nothing_heavy(cli):
    imported = cli("--help", PYTHONPROFILEIMPORTTIME=1).stderr
    assert "typer" in imported
    assert not re.search(r"\b(numpy|casadi|fmpy|pydantic|matplotlib)\b", imported)
