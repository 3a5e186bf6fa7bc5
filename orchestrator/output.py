"""A run's files."""

from pathlib import Path

from ..storage import staging
from ..telemetry.result_file import write_result_file
from ..telemetry.tables import write_columns
from .columns import columns_of
from .master import Trace
from .results import Result
from .scenarios import Scenario, folder_of, origin_of, settings_of
from .swapping import used_files
from .system import System


def write_result(folder: Path, scenario: Scenario, system: System, trace: Trace, result: Result) -> Path:
    """Write result.json, timeseries.csv and report.html, and return the report's path."""
    from .run_report import run_page  # late: it brings Matplotlib

    settings = settings_of(scenario)
    content = {
        "scenario": result.name,
        "passed": result.passed,
        "summary": result.summary,
        "failure": result.failure,
        **({"reorient": result.reorient or {"reached": False}} if settings.reorient else {}),
        "seed": settings.seed,
        "settings": settings.model_dump(mode="json", exclude_unset=True, by_alias=True),
        "components": {name: component.source.label for name, component in system.components.items()},
    }
    with staging(folder) as staged:
        write_columns(staged / "timeseries.csv", columns_of(system, trace))
        run_page(settings, system, trace, result).write(staged / "report.html")
        write_result_file(
            staged,
            content,
            warnings=result.warnings,
            inputs=origin_of(scenario) | used_files(settings.components, folder_of(scenario)),
        )
    return folder / "report.html"
