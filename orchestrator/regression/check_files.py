"""The files of a check."""

from collections.abc import Mapping
from pathlib import Path

from ...telemetry.result_file import result_folder, write_result_file
from .junit import write_junit
from .results import Check

CHECK_FILES = ("junit.xml", "report.html", "result.json")


def write_check(folder: Path, check: Check, inputs: Mapping[str, str]) -> Path:
    """Write junit.xml, result.json and the overview report.html, and return the overview's path."""
    from .check_report import overview_page  # late: it brings Matplotlib

    keys = ("passed", "summary", "problems", "failure", "expectations", "baseline", "warnings", "elapsed_s")
    content = {
        "passed": check.passed,
        "summary": check.summary,
        "scenarios": {case.name: {key: getattr(case, key) for key in keys} for case in check.cases},
    }
    with result_folder(folder) as staged:
        write_junit(staged / "junit.xml", check.file.name, check.cases)
        overview_page(check).write(staged / "report.html")
        write_result_file(staged, content, warnings=check.warnings, inputs=inputs)
    return folder / "report.html"
