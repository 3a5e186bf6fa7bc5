"""The files of a run."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from ...reports.page import Section
from ...telemetry.result_file import Writer, save_result
from ...telemetry.tables import BY_NAME, CsvTable
from ..linear.margins import has_margins, stability
from ..manoeuvres.plan_files import write_plan
from ..scenario.scenarios import Scenario, folder_of, origin_of, settings_of
from ..scenario.settings import Settings
from ..scenario.user_sources import used_files
from .columns import columns_of
from .downlink import channel_table
from .record import RunRecord


def write_result(
    folder: Path,
    scenario: Scenario,
    record: RunRecord,
    more: Mapping[str, object] | None = None,
    sections: Sequence[Section] = (),
) -> Path:
    """Write result.json, timeseries.csv and report.html, and return the report's path.

    A caller that has judged the run further adds `more` keys to the first, and `sections` to the last.
    """
    from .margins_report import margins_section  # both late: they bring Matplotlib
    from .report import run_page

    settings, system, result = record.settings, record.system, record.result
    if has_margins(settings):
        found = stability(scenario)
        more = {"margins": None if found.unknown else found.margins, **(more or {})}
        sections = [*sections, margins_section(found)]
    content = {
        "scenario": result.name,
        "passed": result.passed,
        "summary": result.summary,
        "failure": result.failure,
        **({"ended_by": result.ended_by} if result.ended_by else {}),
        "expectations": result.expectations,
        **(more or {}),
        **({"reorient": result.reorient or {"reached": False}} if settings.reorient else {}),
        **{finding.key: {**vars(finding.figures), **finding.details} for finding in record.findings},
        "truth_on_board": result.truth_on_board,
        "seed": settings.seed,
        "settings": settings_of(scenario).model_dump(mode="json", exclude_unset=True, by_alias=True),
        "components": {name: component.source.label for name, component in system.components.items()},
    }
    files: dict[str, Writer] = {"timeseries.csv": CsvTable(columns_of(system, record.traces.recorded), frame=BY_NAME)}
    for name, (channel, trace) in record.telemetry.items():
        assert isinstance(settings, Settings)
        files[name] = channel_table(channel, trace, settings.clock, settings.orbit.date)
    if record.profile and isinstance(settings, Settings):
        files["plan.json"] = partial(
            write_plan, profile=record.profile, duration_s=settings.duration_s, drives=settings.drives
        )
    page = run_page(settings, record, sections)
    inputs = origin_of(scenario) | used_files(settings, folder_of(scenario))
    return save_result(folder, content, files, report=page.write, warnings=result.warnings, inputs=inputs)
