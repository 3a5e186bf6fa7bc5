"""One run, reduced to the row that a study keeps of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...errors import InputError
from ..run.figures import figures_of
from ..run.simulation import execute, prepare
from ..scenario.scenarios import Scenario, settings_of
from ..scenario.study import key_parts
from .draws import Changes
from .envelopes import outline

EXPECTATIONS = "expectations."  # leads the column of each


@dataclass(frozen=True)
class Row:
    passed: bool = False
    failure: str = ""  # why it did not finish
    figures: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    duration_s: float = 0.0
    outlines: Mapping[str, str] = field(default_factory=dict)  # of the judged signals, by expectation


def varied(scenario: Scenario, changes: Changes) -> Scenario:
    """The scenario of one run. A change within a section goes on top of a change of the whole section."""
    ordered = dict(sorted(changes.items(), key=lambda change: len(key_parts(change[0]))))
    return scenario.changed({"sweep": None, "campaign": None} | ordered)


def run_row(scenario: Scenario, changes: Changes, *, outlines: bool) -> Row:
    """Run the scenario with these changes. Whatever goes wrong is the row's failure."""
    try:
        scenario = varied(scenario, changes)
        record = execute(scenario, prepare(scenario))
    except InputError as error:
        return Row(failure=str(error))
    except Exception as error:  # one odd draw must not cost the other runs
        return Row(failure=f"{type(error).__name__}: {error}")
    result, duration_s = record.result, settings_of(scenario).duration_s
    if result.failure:
        return Row(failure=str(result.failure), warnings=result.warnings)
    figures = {EXPECTATIONS + name: float(verdict.value) for name, verdict in result.expectations.items()}
    figures |= figures_of(vars(result))
    curves = {
        name: outline(record.traces.watched.time_s / duration_s, limit.curve(record.traces.watched))
        for name, limit in record.limits.items()
        if outlines and limit.reading
    }
    return Row(bool(result.passed), "", figures, result.warnings, duration_s, curves)
