"""Scenario files as pytest tests.

Pytest loads this in every project of an environment that has attitwin, so it imports the rest of the
package only once it has met a scenario file.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ..scenario.scenarios import Scenario

_PATTERNS = ["scenarios.yaml", "*.scenarios.yaml", "test_*.yaml"]
_STORED = "attitwin_baseline"  # a property of the test's report, which reaches the terminal from xdist's workers too


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("attitwin", "attitwin scenarios")
    group.addoption("--attitwin-update", action="store_true", help="Store the runs that pass as the new baselines.")
    group.addoption("--attitwin-out", metavar="DIR", help="Write each run's results and report to DIR/FILE/NAME.")
    parser.addini("attitwin_files", "Patterns of the scenario files to collect.", type="args", default=_PATTERNS)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "attitwin: a scenario from an attitwin scenario file")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    named = file_path.suffix.lower() in (".yaml", ".yml") and parent.session.isinitpath(file_path)
    matches = named or any(file_path.match(pattern) for pattern in parent.config.getini("attitwin_files"))
    return ScenarioFile.from_parent(parent, path=file_path) if matches and _holds_scenarios(file_path) else None


def pytest_terminal_summary(terminalreporter: Any) -> None:
    reports = terminalreporter.stats.get("passed", [])
    stored = [text for report in reports for key, text in getattr(report, "user_properties", ()) if key == _STORED]
    if stored:
        terminalreporter.section("attitwin baselines")
        terminalreporter.line("\n".join(sorted(stored)))


def _holds_scenarios(path: Path) -> bool:
    """Whether `scenarios` is a top-level key. A file with a mistake further down counts, so that it is reported."""
    content = path.read_bytes().replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # whichever Unicode it is in
    if b"scenarios" not in content:
        return False
    if re.search(rb"""^["']?scenarios["']?[ \t]*:""", content, re.MULTILINE):
        return True

    import yaml  # the document may be indented as a whole, or in braces

    try:
        top = yaml.compose(content, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError):
        return False
    return isinstance(top, yaml.MappingNode) and any(key.value == "scenarios" for key, _ in top.value)


class ScenarioFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        from ...errors import InputError
        from ..scenario.scenarios import load_scenarios

        try:
            scenarios = load_scenarios(self.path)
        except InputError as error:
            raise self.CollectError(str(error)) from None
        for name, scenario in scenarios.items():
            yield ScenarioItem.from_parent(self, name=name, scenario=scenario)


class ScenarioItem(pytest.Item):
    def __init__(self, *, scenario: "Scenario", **arguments: Any) -> None:
        super().__init__(**arguments)
        self.scenario = scenario
        self.add_marker("attitwin")

    def runtest(self) -> None:
        from ...errors import InputError
        from .checking import check_scenario, findings

        try:
            case = check_scenario(
                self.scenario, self.path, update=self.config.getoption("attitwin_update"), out=self._out()
            )
        except InputError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        if case.warnings:
            self.add_report_section("call", "warnings", "\n".join(case.warnings))
        if case.baseline.status in ("created", "updated") or case.baseline.new_columns:
            self.user_properties.append((_STORED, "\n  ".join([case.baseline.summary, *findings(case.baseline)])))
        if not case.passed:
            lines = list(case.problems)
            if case.baseline.status in ("missing", "differs"):
                lines.append("Under pytest, --attitwin-update stores baselines.")
            pytest.fail("\n".join([*lines, *([f"Report: {case.report}"] if case.report else [])]), pytrace=False)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"scenario {self.name}"

    def _out(self) -> Path | None:
        if not (folder := self.config.getoption("attitwin_out")):
            return None
        root = self.config.rootpath if self.path.is_relative_to(self.config.rootpath) else self.path.anchor
        return Path(self.config.invocation_params.dir, folder, self.path.relative_to(root))
