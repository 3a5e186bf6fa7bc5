"""The examples in the README and the docs run as they stand.

Each page runs from top to bottom in an empty folder. A YAML or Python block that begins with a
comment naming a file is saved under that name. Other Python blocks are run, and so are the lines of
`sh` blocks that call attitwin or pythonfmu.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    if (ROOT / "examples").exists():
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for language, code in blocks(page):
        if named := re.match(r"# (\S+\.(?:yaml|py))\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        elif language == "sh":
            for line in re.findall(r"^(?:attitwin|pythonfmu) .*", code.replace("\\\n", " "), re.MULTILINE):
                words = [sorted(tmp_path.glob(word)) if "*" in word else [word] for word in shlex.split(line, True)]
                command = [sys.executable, "-m", *(word for expanded in words for word in expanded)]
                done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
                assert done.returncode == 0, f"{line}: {done.stdout}{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_model_pages_match_the_declarations():
    generated = runpy.run_path(str(ROOT / "docs/write_model_pages.py"))["pages"]()
    stored = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "docs/models").glob("*.md")}
    assert stored == generated, "run: python docs/write_model_pages.py"
