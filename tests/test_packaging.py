"""The package's life outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import attitwin

ROOT = Path(__file__).parent.parent


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}  # it may show attitwin
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_public_names_are_documented():
    for name in attitwin.__all__:
        assert getattr(attitwin, name).__doc__
        assert f"`{name}" in (ROOT / "docs/python.md").read_text(encoding="utf-8")


@pytest.fixture
def bare_python(tmp_path):
    """An environment that sees the dependencies but not attitwin, whose editable hook it does not run."""
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": tmp_path / "env", "platbase": tmp_path / "env"})
    Path(paths["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return Path(paths["scripts"], "python")


@pytest.mark.slow
def test_fmus_run_where_attitwin_is_not_installed(bare_python, tmp_path):
    files = [path for fmi in (2, 3) for path in attitwin.export(out=tmp_path / str(fmi), fmi=fmi)]
    script = (
        "import fmpy, importlib.util, sys; assert not importlib.util.find_spec('attitwin');"
        "print(*(round(fmpy.simulate_fmu(path, stop_time=3)['time'][-1]) for path in sys.argv[1:]))"
    )
    assert call(bare_python, "-c", script, *files, cwd=tmp_path).split() == ["3"] * len(files)


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_package_runs_the_demo(route, bare_python, tmp_path):
    source = tmp_path / "source"
    for name in call("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    if route == "wheel":
        call(sys.executable, "-m", "pip", "wheel", *offline, source, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "Copy"]):
            call("git", *arguments, cwd=source)
        package = f"git+{source.as_uri()}"
    call(bare_python, "-m", "pip", "install", *offline, "--ignore-installed", package, cwd=tmp_path)
    shutil.rmtree(source, ignore_errors=True)

    assert str(tmp_path) in call(bare_python, "-c", "import attitwin; print(attitwin.__file__)", cwd=tmp_path)
    assert "Target reached" in call(bare_python.with_name("attitwin"), "run", cwd=tmp_path)
    call(bare_python.with_name("attitwin"), "init", cwd=tmp_path)
    assert (tmp_path / "results/demo/report.html").exists() and (tmp_path / "scenarios.yaml").exists()
