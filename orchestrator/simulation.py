"""Running scenarios: assemble, plan, fly, judge, write."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ..storage import check_writable
from .assembly import Assembly, assemble
from .master import Failure, cosimulate
from .output import write_result
from .results import Reorientation, Result
from .scenarios import DEMO, Scenario, folder_of, load_scenarios, located, settings_of
from .schedule import Recording, build_schedule
from .settings.base import under
from .settings.scenario import Settings

Progress = Callable[[str, float | None], None]
"""Told what is going on, and the fraction of it that is done if that is known."""


def _quiet(activity: str, fraction: float | None) -> None:
    pass


def run(
    file: str | os.PathLike[str] | None = None,
    names: Sequence[str] = (),
    *,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    finished: Callable[[Result], None] | None = None,
) -> list[Result]:
    """Run the named scenarios of a file, or all of them. With no file and no names, run the demo.

    All are checked before the first one starts. With `out`, each is written to ``out/NAME``.
    `finished` is called with each result as soon as it is there.
    """
    scenarios = load_scenarios(file, names or ([DEMO] if file is None else [])).values()
    for scenario in scenarios:
        prepare(scenario, progress)
    results = []
    for scenario in scenarios:
        results.append(simulate(scenario, out=out, progress=progress))
        if finished:
            finished(results[-1])
    return results


def simulate(
    scenario: Scenario, *, out: str | os.PathLike[str] | None = None, progress: Progress | None = None
) -> Result:
    """Run one scenario. With `out`, write its result.json, timeseries.csv and report.html to ``out/NAME``."""
    tell = progress or _quiet
    name, settings = scenario.name, settings_of(scenario)
    assembly = prepare(scenario, tell)
    system, recording = assembly.system, Recording(assembly.recorded, settings.record_ticks)
    if out is not None:
        check_writable(Path(out))

    recordings, warnings, plan = [recording], assembly.warnings, None
    if settings.reorient:
        from . import reorientation  # late: it brings SciPy

        tell(f"{name}: planning", None)
        planned = reorientation.plan_manoeuvre(settings, system, lambda stage: tell(f"{name}: {stage}", None))
        if not isinstance(planned, Failure):  # else the flight below fails in the same way, and keeps its record
            system, plan = planned.system, planned.plan
            recordings.append(reorientation.dense_recording(settings.clock))
            warnings += plan.notes

    flight = cosimulate(system, settings.clock, recordings, progress=lambda done: tell(f"{name}: flying", done))
    reorient = None
    if settings.reorient and plan and not flight.failure:
        reorient = reorientation.judge(settings.reorient, plan, flight.traces[1])
    result = Result(
        name=name,
        passed=not flight.failure and (not reorient or reorient.reached),
        summary=_summary(settings, flight.failure, reorient),
        time_s=flight.traces[0].time_s,
        signals={str(signal): rows for signal, rows in flight.traces[0].signals.items()},
        reorient=reorient,
        failure=flight.failure,
        warnings=tuple(warnings),
    )
    if out is None:
        return result
    tell(f"{name}: writing", None)
    return replace(result, report=write_result(Path(out) / name, scenario, system, flight.traces[0], result))


def prepare(scenario: Scenario, progress: Progress | None = None) -> Assembly:
    """The scenario's system and what to record of it, after every check that needs no run."""
    (progress or _quiet)(f"{scenario.name}: building FMUs", None)
    settings = settings_of(scenario)
    with located(scenario):
        assembly = assemble(settings, folder_of(scenario))
        with under("record_s"):
            build_schedule(assembly.system, settings.clock, [Recording(assembly.recorded, settings.record_ticks)])
    return assembly


def _summary(settings: Settings, failure: Failure | None, reorient: Reorientation | None) -> str:
    if failure:
        return f"Stopped: {failure}."
    if not reorient:
        return f"Ran {settings.duration_s:g} s to the end."
    verdict = "Target reached" if reorient.reached else "Target not reached"
    channels = f"{' and '.join(reorient.failed)} failed" if reorient.failed else "all channels working"
    return (
        f"{verdict} with {channels}: {'' if reorient.reached else 'the best plan found was '}flown to "
        f"{reorient.attitude_error_deg:.2g} deg and {reorient.rate_error_deg_s:.2g} deg/s, "
        f"with peaks of {reorient.peak_torque_Nm:.3g} N m and {reorient.peak_rate_deg_s:.3g} deg/s."
    )
