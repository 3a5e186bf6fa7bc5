"""`attitwin reconstruct`, when one of its worker processes is killed."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from tumbling_arcs import START, like_foton, tle_lines


def workers_of(process):
    """Forks, as against compilers."""
    parent, forks = psutil.Process(process.pid), []
    for child in parent.children():
        with suppress(psutil.Error, ProcessLookupError):
            forks += [child] if child.cmdline() == parent.cmdline() and os.getsid(child.pid) == child.pid else []
    return forks


@pytest.mark.skipif(os.name == "nt", reason="the arcs run in forks")
def test_the_command_names_the_arc_and_keeps_earlier_results(tmp_path):
    record = like_foton(2002, minutes=440)
    stamps = np.datetime64(START) + record.times.astype("timedelta64[s]")
    rows = [f"{stamp}Z,{x},{y},{z}" for stamp, (x, y, z) in zip(stamps, record.field * 1e9, strict=True)]
    (tmp_path / "mag.csv").write_text("\n".join(["time,mag_x_nT,mag_y_nT,mag_z_nT", *rows, ""]))
    (tmp_path / "orbit.tle").write_text("\n".join(tle_lines()))
    (out := tmp_path / "out").mkdir()
    (out / "result.json").write_text("earlier")
    words = [
        "reconstruct",
        "mag.csv",
        "--orbit",
        "orbit.tle",
        "--model",
        "axisymmetric",
        "--arc-min",
        "110",
        "--workers",
        "2",
        "--out",
        "out",
    ]
    command = [sys.executable, "-m", "attitwin", *words]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            while len(workers := workers_of(process)) < 2:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            workers[1].kill()
            message = process.communicate(timeout=30)[1].splitlines()[-1]
        finally:
            process.kill()
    assert process.returncode == 2
    found = re.match(r"error: A worker process died \(Killed.*arc (\d) of 4, which starts at (\S+)Z\. ", message)
    assert np.datetime64(found[2]) == stamps[110 * (int(found[1]) - 1)]
    assert not any(worker.is_running() for worker in workers)
    assert {path.name: path.read_text() for path in out.iterdir()} == {"result.json": "earlier"}
