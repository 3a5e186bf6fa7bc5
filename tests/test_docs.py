"""The examples in the README and the docs run as they stand.

Each page runs from top to bottom in an empty folder. A YAML, Python, Modelica, C or text block that begins
with a comment naming a file is saved under that name. Other Python blocks are run, and so are the lines of
`sh` blocks that call attitwin, pythonfmu or pytest. attitwin's own commands run in this process, which
saves its imports each time.
"""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from attitwin.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW = {"README", "ci", "failed-channel", "swap-the-plant", "calibration", "environment", "feedback", "navigation"}
SLOW |= {"onboard", "python", "regression", "safe-mode", "ssp", "studies", "twin"}


def blocks(page):
    return re.findall(
        r"^```(sh|python|yaml|text|modelica|c)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def exit_status(command, monkeypatch):
    if command[0] != "attitwin":
        return subprocess.run([sys.executable, "-m", *command]).returncode
    monkeypatch.setattr(sys, "argv", command)
    with pytest.raises(SystemExit) as stop:
        main()
    return stop.value.code


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW)) for page in PAGES if blocks(page)],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, code in blocks(page):
        if named := re.match(r"(?:#|//) (\S+\.(?:yaml|yml|py|tle|mo|c))\n", code):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        elif language == "sh":
            for line in re.findall(r"^(?:attitwin|pythonfmu|pytest) .*", code.replace("\\\n", " "), re.MULTILINE):
                words = [sorted(tmp_path.glob(word)) if "*" in word else [word] for word in shlex.split(line, True)]
                assert exit_status([str(word) for expanded in words for word in expanded], monkeypatch) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```modelica\n.*?^```", "", page.read_text(encoding="utf-8"))  # x[3](start=0) is no link
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_model_pages_match_the_declarations():
    generated = runpy.run_path(str(ROOT / "docs/write_model_pages.py"))["pages"]()
    stored = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "docs/models").glob("*.md")}
    assert stored == generated, "run: python docs/write_model_pages.py"
