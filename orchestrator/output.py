"""The files of a run, and of a check."""

from collections.abc import Mapping
from pathlib import Path

from ..telemetry.result_file import result_folder, write_result_file
from ..telemetry.tables import write_columns
from .columns import columns_of
from .downlink import write_channel
from .flown import Flown
from .manoeuvres.drive import drive_of
from .manoeuvres.plan_files import write_plan
from .regression.junit import write_junit
from .results import Check
from .scenarios import Scenario, folder_of, origin_of, settings_of
from .settings.scenario import Settings
from .twin_events import history_of
from .wiring.swapping import used_files

CHECK_FILES = ("junit.xml", "report.html", "result.json")


def write_result(folder: Path, scenario: Scenario, flown: Flown) -> Path:
    """Write result.json, timeseries.csv and report.html, and return the report's path."""
    from .run_report import run_page  # late: it brings Matplotlib

    settings, system, result = flown.settings, flown.system, flown.result
    history = history_of(settings, flown.judged)
    content = {
        "scenario": result.name,
        "passed": result.passed,
        "summary": result.summary,
        "failure": result.failure,
        "expectations": result.expectations,
        **({"baseline": flown.baseline} if flown.baseline else {}),
        **({"reorient": result.reorient or {"reached": False}} if settings.reorient else {}),
        **({"twin": {**vars(result.twin), "events": history.events(result.reorient)}} if history else {}),
        "seed": settings.seed,
        "settings": settings_of(scenario).model_dump(mode="json", exclude_unset=True, by_alias=True),
        "components": {name: component.source.label for name, component in system.components.items()},
    }
    with result_folder(folder) as staged:
        write_columns(staged / "timeseries.csv", columns_of(system, flown.trace))
        for name, (channel, trace) in flown.telemetry.items():
            assert isinstance(settings, Settings)
            write_channel(staged / name, channel, trace, settings.clock, settings.orbit.date)
        if flown.program and isinstance(settings, Settings):
            write_plan(staged / "plan.json", flown.program, settings.duration_s, drive_of(settings))
        run_page(settings, flown).write(staged / "report.html")
        write_result_file(
            staged,
            content,
            warnings=result.warnings,
            inputs=origin_of(scenario) | used_files(settings, folder_of(scenario)),
        )
    return folder / "report.html"


def write_check(folder: Path, check: Check, inputs: Mapping[str, str]) -> Path:
    """Write junit.xml, result.json and the overview report.html, and return the overview's path."""
    from .regression.check_report import overview_page  # late: it brings Matplotlib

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
