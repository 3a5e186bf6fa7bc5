"""The files of a check."""

from collections.abc import Mapping
from pathlib import Path

from ...telemetry.result_file import save_result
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
    files = {"junit.xml": lambda path: write_junit(path, check.file.name, check.cases)}
    return save_result(
        folder, content, files, report=overview_page(check).write, warnings=check.warnings, inputs=inputs
    )
