"""The files of a check, among them the JUnit XML that CI servers show as test results."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

from ...telemetry.result_file import save_result
from .results import Case, Check

CHECK_FILES = ("junit.xml", "report.html", "result.json")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_check(folder: Path, check: Check, inputs: Mapping[str, str]) -> Path:
    """Write junit.xml, result.json and the overview report.html, and return the overview's path."""
    from .check_report import overview_page  # late: it brings Matplotlib

    keys = ("passed", "summary", "problems", "failure", "expectations", "baseline", "warnings", "elapsed_s")
    content = {
        "passed": check.passed,
        "summary": check.summary,
        "scenarios": {case.name: {key: getattr(case, key) for key in keys} for case in check.cases},
    }
    files = {"junit.xml": lambda path: _write_junit(path, check.file.name, check.cases)}
    return save_result(
        folder, content, files, report=overview_page(check).write, warnings=check.warnings, inputs=inputs
    )


def _write_junit(path: Path, suite_name: str, cases: Sequence[Case]) -> None:
    """A test case per scenario. One that stopped early is an error, and one that missed a goal is a failure."""
    totals = {
        "tests": str(len(cases)),
        "failures": str(sum(not case.passed and not case.failure for case in cases)),
        "errors": str(sum(bool(case.failure) for case in cases)),
        "time": f"{sum(case.elapsed_s for case in cases):.3f}",
    }
    root = ElementTree.Element("testsuites", totals, name="attitwin")
    suite = _add(root, "testsuite", name=suite_name, skipped="0", **totals)
    group = "attitwin." + suite_name.replace(".", "_")  # servers split a class name at its dots
    for case in cases:
        element = _add(suite, "testcase", name=case.name, classname=group, time=f"{case.elapsed_s:.3f}")
        if not case.passed:
            tag, kind = ("error", "stopped") if case.failure else ("failure", "regression")
            log = case.failure.log if case.failure else ()
            _add(element, tag, [*case.problems, *log], message=case.problems[0], type=kind)
        lines = [f"{name}: {verdict.summary}" for name, verdict in case.expectations.items()]
        _add(element, "system-out", [case.summary, *lines, *(f"warning: {text}" for text in case.warnings)])
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add(parent: ElementTree.Element, tag: str, lines: Sequence[str] = (), /, **attributes: str) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag, {key: _legal(text) for key, text in attributes.items()})
    element.text = _legal("\n".join(lines))
    return element


def _legal(text: str) -> str:
    """The text with the characters that XML cannot hold spelled out."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)
