"""Results under mishaps: kills, full disks, closed pipes, leftovers and awkward text."""

import csv
import json
import os
import signal
import subprocess
import sys
import tracemalloc
from xml.etree import ElementTree

import lxml.html
import numpy as np
import pytest

import attitwin
from attitwin.errors import InputError
from attitwin.fmus import cache
from attitwin.storage import check_writable, staging
from attitwin.telemetry.result_file import save_result, sha256_of
from attitwin.telemetry.tables import write_columns
from attitwin.telemetry.text import read_bytes

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs signals and resource limits")
AWKWARD = "=1+1 <b>\"é'&</b> $x$ \x1b[2J\r\u202e\0"


def python(code, folder, **options):
    environment = {name: value for name, value in os.environ.items() if name != "ATTITWIN_TRACEBACK"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": environment} | options
    return subprocess.run([sys.executable, "-c", code], cwd=folder, text=True, **options)


def command_that(does, folder, **options):
    """Run the entry point on a command whose work is this line of Python."""
    code = f"""
import os, signal, sys, time
from pathlib import Path
from attitwin.cli.main import app, main, say
from attitwin.storage import staging
@app.command()
def work():
    with staging(Path("out")) as folder:
        (folder / "result.json").write_text("new")
        {does}
sys.argv[1:] = ["work"]
main()
"""
    return python(code, folder, **options)


def write_result(folder, names, inputs=()):
    def write(path):
        path.write_text(f"computed {path.name}")

    hashes = {str(path): sha256_of(path) for path in inputs}
    save_result(folder, {}, dict.fromkeys(names, write), report=write, warnings=[], inputs=hashes)


def texts(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/result.json").write_text("earlier")
    return tmp_path / "out"


@posix_only
@pytest.mark.parametrize(
    ("mishap", "status", "words"),
    [
        ("raise MemoryError", 3, "memory ran out"),
        ("{}['key']", 3, "(KeyError: 'key')"),
        ("os.kill(os.getpid(), signal.SIGTERM); time.sleep(9)", 143, "Interrupted"),
        (
            "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (9, 9)); (folder / 'a').write_text('x' * 99)",
            2,
            "cannot write there",
        ),
    ],
)
def test_mishap_gives_one_line_and_leaves_the_earlier_result(tmp_path, earlier, mishap, status, words):
    done = command_that(mishap, tmp_path)
    (line,) = done.stderr.splitlines()
    assert done.returncode == status and words in line
    assert texts(earlier) == {"result.json": "earlier"}


def test_traceback_comes_on_request(tmp_path):
    done = command_that("1 / 0", tmp_path, env=os.environ | {"ATTITWIN_TRACEBACK": "1"})
    assert done.returncode == 3 and "in work" in done.stderr


@posix_only
def test_next_writer_clears_what_a_kill_left_but_not_work_under_way(tmp_path, earlier):
    assert command_that("os.kill(os.getpid(), signal.SIGKILL)", tmp_path).returncode == -signal.SIGKILL
    assert sorted(texts(earlier).values()) == ["earlier", "new"]
    with staging(earlier) as staged:
        (staged / "table.csv").write_text("under way")
        check_writable(earlier)
    assert texts(earlier) == {"result.json": "earlier", "table.csv": "under way"}


@posix_only
def test_closed_pipe_does_not_stop_the_work(tmp_path, earlier):
    reader, writer = os.pipe()
    os.close(reader)
    done = command_that("say('one'); say('two')", tmp_path, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr, texts(earlier)) == (0, "", {"result.json": "new"})


def test_stale_files_are_set_aside_and_the_users_own_are_kept(tmp_path):
    write_result(tmp_path, ["plan.json", "telemetry.csv", "report.html"])
    (tmp_path / "notes.txt").write_text("my notes")
    (tmp_path / "orbit.csv").write_text("my orbit")
    write_result(tmp_path, ["orbit.csv", "report.html"], inputs=[tmp_path / "telemetry.csv"])
    found = texts(tmp_path)
    assert json.loads(found.pop("result.json"))["files"] == ["orbit.csv", "report.html"]
    assert found == {
        "notes.txt": "my notes",
        "orbit.backup1.csv": "my orbit",
        "orbit.csv": "computed orbit.csv",
        "report.html": "computed report.html",
        "superseded/plan.json": "computed plan.json",
        "telemetry.csv": "computed telemetry.csv",
    }


@pytest.mark.parametrize("content", ["", "[]", '{"files": ["notes.txt"]}'])
def test_another_programs_result_file_moves_nothing(tmp_path, content):
    (tmp_path / "result.json").write_text(content)
    (tmp_path / "notes.txt").write_text("my notes")
    write_result(tmp_path, [])
    assert texts(tmp_path).items() >= {"notes.txt": "my notes", "result.backup1.json": content}.items()


def test_compiler_that_fills_the_cache_disk_is_run_again_elsewhere(tmp_path, monkeypatch):
    def build(folder):
        if folder.is_relative_to(tmp_path):
            raise InputError("ld: final link failed")
        (folder / "library").write_text("built")

    monkeypatch.setenv("ATTITWIN_CACHE", str(tmp_path))
    with pytest.raises(InputError, match="link failed"):
        cache.cached_folder("full", [], build)
    monkeypatch.setattr(cache, "_ROOM_TO_COMPILE", float("inf"))
    assert (cache.cached_folder("full", [], build) / "library").read_text() == "built"
    assert not list(tmp_path.iterdir())


@posix_only
def test_journal_on_a_full_disk_says_to_resume(tmp_path):
    import resource

    from attitwin.orchestrator.studies.journal import open_journal

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5, limits[1]))
    try:
        with pytest.raises(InputError, match="resume"), open_journal(tmp_path / "journal", {}, "", restart=False):
            pass
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_reading_takes_the_files_memory_and_not_the_limits(tmp_path):
    (path := tmp_path / "small").write_bytes(b"12345")
    tracemalloc.start()
    assert read_bytes(path, limit=10**9) == read_bytes(path, limit=5) == b"12345"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
    with pytest.raises(InputError, match="limit"):
        read_bytes(path, limit=4)


def test_awkward_header_stays_one_plain_cell(tmp_path):
    write_columns(tmp_path / "table.csv", {AWKWARD + "\udcff": np.ones(1)})
    with (tmp_path / "table.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [["'=1+1 <b>\"é'&</b> $x$ ?[2J????"], ["1.0"]]


@posix_only
def test_awkward_names_stay_text_in_a_check(tmp_path):
    scenario = {
        "description": AWKWARD,
        "duration_s": 1,
        "spacecraft": {"inertia_kg_m2": [1, 2, 2.5]},
        "orbit": {"altitude_km": 550},
    }
    (path := tmp_path / "=é <b>'$x$\x1b.yaml").write_text(json.dumps({"scenarios": {"a": scenario}}))
    attitwin.check(path, update=True, out=tmp_path / "out")
    assert "<b>" in ElementTree.parse(tmp_path / "out/junit.xml").find("testsuite").get("name")
    assert json.loads((tmp_path / "out/a/result.json").read_text())["settings"]["description"] == AWKWARD
    for report in ("report.html", "a/report.html"):
        page = lxml.html.parse(tmp_path / "out" / report).getroot()
        assert "<b>" in page.text_content() and "\x1b" not in page.text_content()
        assert not page.xpath("//h1/* | //p/b")
