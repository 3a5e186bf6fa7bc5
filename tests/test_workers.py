"""The pool of processes, with workers that end in every way."""

import ctypes
import faulthandler
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

from attitwin import InputError
from attitwin.workers import Pool, WorkerDied, spare_cores, workers_for

pytestmark = pytest.mark.skipif(os.name == "nt", reason="they fork, and send POSIX signals")
either_start = pytest.mark.parametrize("fork", [True, False], ids=["fork", "interpreter"])

LONG_S, PROMPT_S = 300, 30


def segfault():
    faulthandler.disable()
    ctypes.string_at(0)


def orphan():
    """Die, and leave a child that keeps the pipes open."""
    if not os.fork():
        time.sleep(LONG_S)
    os._exit(5)


ENDS = {
    "Killed": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "Terminated": lambda: os.kill(os.getpid(), signal.SIGTERM),
    "Segmentation fault": segfault,
    "exit status 0": lambda: os._exit(0),
    "exit status 3": lambda: sys.exit(3),
    "exit status 5": orphan,
}


def work(order, note=None):
    if order == "crash once" and not note.exists():
        note.touch()
        os._exit(1)
    if order == "stall":
        child = subprocess.Popen(["sleep", str(LONG_S)])
        note.with_suffix(".new").write_text(f"{os.getpid()} {child.pid}")
        note.with_suffix(".new").rename(note)
        time.sleep(LONG_S)
    if order == "refuse":
        raise InputError("no")
    if order == "give a closure":
        return lambda: None
    if order == "nest":
        with workers_for(lambda number: 2 * number, 2) as submit:
            return spare_cores(), submit(4)(PROMPT_S)
    return ENDS.get(order, os.getpid)()


def until(condition):
    deadline = time.monotonic() + PROMPT_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def all_gone(note):
    for pid in note.read_text().split():
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE:
                return False
    return True


@pytest.mark.parametrize("how", ENDS)
def test_a_fork_that_dies_ends_every_wait_at_once(how, tmp_path):
    with workers_for(work, 2) as submit:
        stalled = submit("stall", tmp_path / "pids")
        until((tmp_path / "pids").exists)
        for result in stalled, submit(how), submit("queued"):
            with pytest.raises(WorkerDied, match=rf"died \({how}") as raised:
                result(PROMPT_S)
            assert pickle.loads(pickle.dumps(raised.value)).arguments == (how,)
    until(lambda: all_gone(tmp_path / "pids"))


@pytest.mark.parametrize("how", ["Killed", "exit status 3", "exit status 5"])
def test_an_interpreter_that_dies_fails_only_its_call(how, tmp_path):
    with closing(Pool(work)) as pool:
        with pytest.raises(WorkerDied, match=rf"died \({how}"):
            pool.submit(how).result(PROMPT_S)
        assert pool.run("crash once", tmp_path / "crashed") == pool.run("pid") != os.getpid()


@either_start
def test_errors_come_back_and_cost_no_worker(fork):
    with closing(Pool(work, fork=fork)) as pool:
        pid = pool.run("pid")
        with pytest.raises(InputError, match="no"):
            pool.run("refuse")
        for order in "give a closure", lambda: None:
            with pytest.raises((AttributeError, pickle.PicklingError), match="local object"):
                pool.run(order)
        assert pool.run("nest") == (1, 8)
        assert pool.run("pid") == pid
    assert not psutil.pid_exists(pid)


@either_start
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda blow: blow.name)
def test_no_process_outlives_its_parent(fork, blow, tmp_path):
    notes = [tmp_path / "a", tmp_path / "b"]
    script = f"""
import contextlib, pathlib, signal, sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
from test_workers import Pool, work
signal.signal(signal.SIGINT, signal.default_int_handler)
with contextlib.suppress(KeyboardInterrupt), contextlib.closing(Pool(work, 2, fork={fork})) as pool:
    for future in [pool.submit("stall", pathlib.Path(note)) for note in sys.argv[1:]]:
        future.result()
"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script, *notes], stderr=subprocess.PIPE, env=environment) as parent:
        try:
            until(lambda: all(map(Path.exists, notes)))
        finally:
            parent.send_signal(blow)
        assert parent.communicate(timeout=PROMPT_S)[1] == b""
    until(lambda: all(map(all_gone, notes)))


def test_with_no_fork_the_work_is_done_here(monkeypatch):
    monkeypatch.setattr(multiprocessing, "get_all_start_methods", lambda: ["spawn"])
    with workers_for(lambda: os.getpid(), 2) as submit:
        assert submit()(0) == os.getpid()
