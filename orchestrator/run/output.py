"""The files of a run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...reports.page import Section
from ...telemetry.result_file import result_folder, write_result_file
from ...telemetry.tables import write_columns
from ..manoeuvres.plan_files import write_plan
from ..scenario.scenarios import Scenario, folder_of, origin_of, settings_of
from ..scenario.settings import Settings
from ..scenario.swapping import used_files
from .columns import columns_of
from .downlink import write_channel
from .record import RunRecord


def write_result(
    folder: Path,
    scenario: Scenario,
    flown: RunRecord,
    more: Mapping[str, object] | None = None,
    sections: Sequence[Section] = (),
) -> Path:
    """Write result.json, timeseries.csv and report.html, and return the report's path.

    A caller that has judged the run further adds `more` keys to the first, and `sections` to the last.
    """
    from .report import run_page  # late: it brings Matplotlib

    settings, system, result = flown.settings, flown.system, flown.result
    content = {
        "scenario": result.name,
        "passed": result.passed,
        "summary": result.summary,
        "failure": result.failure,
        "expectations": result.expectations,
        **(more or {}),
        **({"reorient": result.reorient or {"reached": False}} if settings.reorient else {}),
        **{finding.key: {**vars(finding.figures), **finding.details} for finding in flown.findings},
        "seed": settings.seed,
        "settings": settings_of(scenario).model_dump(mode="json", exclude_unset=True, by_alias=True),
        "components": {name: component.source.label for name, component in system.components.items()},
    }
    with result_folder(folder) as staged:
        write_columns(staged / "timeseries.csv", columns_of(system, flown.traces.recorded))
        for name, (channel, trace) in flown.telemetry.items():
            assert isinstance(settings, Settings)
            write_channel(staged / name, channel, trace, settings.clock, settings.orbit.date)
        if flown.program and isinstance(settings, Settings):
            write_plan(staged / "plan.json", flown.program, settings.duration_s, settings.drive)
        run_page(settings, flown, sections).write(staged / "report.html")
        write_result_file(
            staged,
            content,
            warnings=result.warnings,
            inputs=origin_of(scenario) | used_files(settings, folder_of(scenario)),
        )
    return folder / "report.html"
