"""Running scenarios: assemble, plan, simulate, judge, write."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...progress import Progress, prefixed, quiet
from ...storage import check_writable
from ..cosimulation.master import Failure, Outcome, Trace, cosimulate
from ..cosimulation.schedule import MAX_RECORDED_VALUES, Kind, Recording, UnfitDuration, build_schedule
from ..cosimulation.system import Signal, System
from ..manoeuvres.results import Reorientation
from ..parts.keys import SettingError, under
from ..parts.part import RunTraces
from ..parts.signals import ACTUATOR
from ..scenario.assembly import Assembly, assemble
from ..scenario.scenarios import DEMO, Scenario, file_warnings, folder_of, load_scenarios, located, settings_of
from ..scenario.settings import Settings, SystemSettings
from .downlink import Channel, channels
from .expectations import Limit, check_window, judge_limit, judged_recording
from .expectations_binding import belief_warnings, bind_limits
from .figures import figures_of
from .guards import Guards, bind_guards
from .output import write_result
from .plant_conventions import convention_warnings, motion_to_watch
from .record import RunRecord
from .results import Result, Verdict

_SAMPLED_ROWS = 10_000
_ROOM_FOR_A_PLAN = 6_000_000  # values in the recording by which a manoeuvre is judged


@dataclass(frozen=True, kw_only=True)
class Prepared(Assembly):
    """A scenario that is ready to run."""

    judged: Recording  # for the limits, the parts' reviews and a user's plant
    sampled: Recording  # for the reviews' warnings
    limits: Mapping[str, Limit]
    guards: Guards | None  # None with `baseline: false`
    channels: Mapping[str, Channel]  # of telemetry, by file name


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
    prepared = prepare(scenario, progress)
    if out is None:
        return execute(scenario, prepared, progress).result
    check_writable(Path(out))
    record = execute(scenario, prepared, progress)
    (progress or quiet)(f"{scenario.name}: writing", None)
    return replace(record.result, report=write_result(Path(out) / scenario.name, scenario, record))


def prepare(scenario: Scenario, progress: Progress | None = None) -> Prepared:
    """The scenario's system, and what to record and judge of it, after every check that needs no run."""
    (progress or quiet)(f"{scenario.name}: building FMUs", None)
    settings = settings_of(scenario)
    clock = settings.clock
    with located(scenario):
        assembly = assemble(settings, folder_of(scenario))
        system, warnings = assembly.system, [*file_warnings(scenario), *assembly.warnings]
        limits = bind_limits(settings, system, assembly.recorded)
        guards = bind_guards(settings.baseline, system, assembly.recorded) if settings.baseline else None
        recording = Recording(assembly.recorded, settings.record_ticks)
        downlink = channels(settings, system)
        try:
            schedule = build_schedule(system, clock, [recording, *(item.recording for item in downlink.values())])
        except InputError as error:
            raise SettingError("duration_s" if isinstance(error, UnfitDuration) else "record_s", str(error)) from None
        room = MAX_RECORDED_VALUES - sum(record.table.size for record in schedule.of_kind(Kind.RECORD))
        room -= _ROOM_FOR_A_PLAN if settings.reorient else 0
        seldom = _offered(system, [signal for review in assembly.reviews for signal in review.sampled()])
        sampled = Recording(seldom, -(-clock.last // _SAMPLED_ROWS) if seldom else clock.last)
        room -= (_SAMPLED_ROWS + 2) * (1 + sum(len(system.port(signal).elements) for signal in seldom))
        watched = [signal for limit in limits.values() for signal in limit.signals]
        watched += _offered(system, [signal for review in assembly.reviews for signal in review.watched()])
        judged = judged_recording([*watched, *motion_to_watch(settings, assembly.recorded)], system, clock, room)
        for name, limit in limits.items():
            with under("expect", name):
                check_window(limit, clock, judged.period)
    if limits and judged.signals and judged.period > 1:
        warnings.append(
            f"Every step of this run would not fit in memory, so its expectations are judged every "
            f"{clock.span(judged.period):g} s. A shorter peak can go unseen."
        )
    warnings += schedule.warnings + belief_warnings(limits, assembly.beliefs)
    assembly = replace(assembly, warnings=warnings)
    return Prepared(**vars(assembly), judged=judged, sampled=sampled, limits=limits, guards=guards, channels=downlink)


def _offered(system: System, signals: list[Signal]) -> list[Signal]:
    return [s for s in signals if s.component in system.components and s.port in system.components[s.component].ports]


def execute(scenario: Scenario, prepared: Prepared, progress: Progress | None = None) -> RunRecord:
    """Plan if there is a manoeuvre, run, and judge."""
    tell = progress or quiet
    name, planned = scenario.name, None
    if settings_of(scenario).reorient:
        from ..manoeuvres import planning, verdict  # late: they bring SciPy

        tell(f"{name}: planning", None)
        found = planning.plan_scenario(scenario, prefixed(f"{name}: ", tell))
        planned = None if isinstance(found, Failure) else found  # else the run fails alike, and keeps its record
    if planned and planned.changes:
        scenario = scenario.changed(planned.changes)
        prepared = prepare(scenario, progress)
    settings, system = settings_of(scenario), prepared.system
    clock, warnings = settings.clock, (*prepared.warnings, *(planned.notes if planned else ()))
    recordings = [Recording(prepared.recorded, settings.record_ticks), prepared.judged, prepared.sampled]
    recordings += [channel.recording for channel in prepared.channels.values()]
    if planned and isinstance(settings, Settings):
        system = planning.loaded(settings, system, planned)
        recordings.append(verdict.judging_recording(settings, system))

    run = cosimulate(
        system,
        clock,
        recordings,
        may_end=not settings.reorient,
        progress=lambda done: tell(f"{name}: simulating", done),
    )
    trace, judged, sampled = run.traces[:3]
    warnings += (*run.warnings, *_not_finite(trace, run))
    reorient = None
    if planned and isinstance(settings, Settings) and not run.failure:
        reorient = verdict.judged(settings, planned, run.traces[-1])
        warnings += reorient.diagnosis.sentences if reorient.diagnosis and not planned.diagnosis else ()
    traces = RunTraces(trace, judged, sampled, reorient.replanned_at_s if reorient else ())
    findings = [finding for review in prepared.reviews if (finding := review.finding(traces))]
    groups: dict[str, Any] = {"reorient": reorient} | {finding.key: finding.figures for finding in findings}
    verdicts = {
        key: judge_limit(limit, judged, clock, prepared.judged.period, figures_of(groups), complete=not run.failure)
        for key, limit in prepared.limits.items()
    }
    if not run.failure:
        warnings += tuple(warning for review in prepared.reviews for warning in review.warnings(traces))
    if motion_to_watch(settings, prepared.recorded):
        warnings += tuple(convention_warnings(judged.time_s, judged.signals))
    result = Result(
        name=name,
        passed=not run.failure
        and (not reorient or reorient.reached)
        and all(each.passed for each in verdicts.values()),
        summary=_summary(settings, run, reorient)
        + ("" if run.failure else "".join(f" {finding.sentence}" for finding in findings) + _tally(verdicts)),
        time_s=trace.time_s,
        signals={str(signal): rows for signal, rows in trace.signals.items()},
        failure=run.failure,
        ended_by=run.early_end.component if run.early_end else None,
        warnings=warnings,
        expectations=verdicts,
        truth_on_board=tuple(prepared.crossings),
        **groups,
    )
    telemetry = dict(zip(prepared.channels, zip(prepared.channels.values(), run.traces[3:], strict=False), strict=True))
    profile = planned.profile if planned else None
    return RunRecord(result, settings, system, traces, prepared.limits, prepared.reviews, findings, telemetry, profile)


def _tally(verdicts: Mapping[str, Verdict]) -> str:
    if not verdicts:
        return ""
    failed = [name for name, verdict in verdicts.items() if not verdict.passed]
    met = f" Met {len(verdicts) - len(failed)} of {len(verdicts)} expectation{'s' * (len(verdicts) > 1)}"
    return f"{met}; failed: {', '.join(failed)}." if failed else f"{met}."


def _not_finite(trace: Trace, run: Outcome) -> list[str]:
    """Of the recorded signals that no component uses, since any other would have stopped the run."""
    found = []
    for signal, rows in () if run.failure else trace.signals.items():
        if not (finite := np.isfinite(rows.reshape(len(rows), -1)).all(axis=1)).all():
            time = trace.time_s[finite.argmin()]
            found.append(f"{signal} is not finite at t = {time:g} s. No component uses it, so the run went on.")
    return found


def _summary(settings: SystemSettings, run: Outcome, reorient: Reorientation | None) -> str:
    if run.failure:
        return f"Stopped: {run.failure}."
    if end := run.early_end:
        return f"Ran until {end.component} ended the run at t = {end.time_s:.10g} s, before {settings.clock.end:g} s."
    if not reorient:
        return f"Ran {settings.duration_s:g} s to the end."
    verdict = "Target reached" if reorient.reached else "Target not reached"
    failed = [f"no. {name}" if name.isdigit() else name for name in reorient.failed]
    channels = f"{' and '.join(failed)} failed" if failed else "all channels working"
    channels = channels if reorient.actuator == ACTUATOR else f"{reorient.actuator} ({channels})"
    peaks = [
        (reorient.peak_torque_Nm, "N m"),
        (reorient.peak_dipole_Am2, "A m2"),
        (reorient.peak_wheel_speed_rpm, "rpm"),
    ]
    listed = ", ".join(f"{value:.{4 if unit == 'rpm' else 3}g} {unit}" for value, unit in peaks if value is not None)
    wanted = settings.reorient
    assert wanted
    channels += "".join(f", then {name} failed at {time:g} s" for name, time in wanted.fails_at_s.items())
    channels += ", under feedback" * wanted.feedback + f", in {reorient.duration_s:g} s" * bool(wanted.weights.time)
    searched = bool(reorient.diagnosis) and not wanted.feedback
    broken = f" It breaks {', '.join(reorient.broken_limits)}." * bool(reorient.broken_limits)
    return (
        f"{verdict} with {channels}: {'the best plan found was ' * searched}simulated to "
        f"{reorient.attitude_error_deg:.2g} deg and {reorient.rate_error_deg_s:.2g} deg/s, "
        f"with peaks of {listed} and {reorient.peak_rate_deg_s:.3g} deg/s.{broken}"
    )
