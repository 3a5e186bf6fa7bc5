"""From a scenario's `reorient` to its control profile: loaded, or planned by the method that fits."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...control.planning.basis import basis_of
from ...control.planning.diagnosis import Diagnosis, diagnose
from ...control.planning.manoeuvre import ControlProfile, FourierProfile, Manoeuvre, Plan, Simulate
from ...control.planning.objectives import Planner, least_peak, longer, shortest
from ...control.planning.planner import first_found, plan, shortfall
from ...control.planning.problem import make_problem
from ...control.planning.sensitivity import Sensitivity, sensitivities
from ...errors import InputError
from ...progress import Progress
from ...workers import spare_cores
from ..cosimulation.master import Failure, Trace
from ..cosimulation.schedule import Recording
from ..cosimulation.system import System
from ..parts.keys import located_file, under
from ..parts.onboard.feedback import REPLANS
from ..parts.onboard.reorient import Reorient
from ..parts.signals import PLANT
from ..scenario.assembly import assemble
from ..scenario.scenarios import Scenario, folder_of, located, nominal_of, settings_of
from ..scenario.settings import Settings
from ..scenario.swapping import used_files
from .loading import playing, tracking
from .plan_files import read_plan
from .reorientation import dense_recording, judge, manoeuvre_and_simulator
from .results import Reorientation

_SEARCH_S, _LONG_SEARCH_S = 30.0, 240.0
_GLOBAL_SHARE = 0.75  # of the time for searching; the rest is for a longer duration
_KEPT_PLANS = 16

# What the planner must not know, or has no use for.
_UNFORESEEN: dict[str, object] = {
    "faults": [],
    "expect": {},
    "pointing": None,
    "record": [],
    "telemetry": False,
    "reorient.feedback": False,
    "reorient.fails_at_s": {},
    "reorient.assume": {},
}
_NO_BEARING = {"description", "seed", "record_s", "baseline", "campaign", "sweep"}


@dataclass(frozen=True)
class Planned:
    """A profile, and the model of the spacecraft that goes with it."""

    manoeuvre: Manoeuvre
    profile: ControlProfile
    changes: Mapping[str, object] = field(default_factory=dict)  # to the scenario, so that it plays the profile
    notes: tuple[str, ...] = ()
    diagnosis: Diagnosis | None = None  # of a plan that missed
    longer_duration_s: float | None = None  # one that was found to reach the target instead

    @cached_property
    def sensitivity(self) -> dict[str, Sensitivity]:
        return sensitivities(self.manoeuvre, self.profile)


_kept: dict[str, Planned | Failure] = {}


def plan_scenario(scenario: Scenario, progress: Progress) -> Planned | Failure:
    """The scenario's profile, or why its spacecraft cannot even coast. Runs that assume the same share one plan."""
    reorient = _reorient(scenario)
    with located(scenario), under("reorient", "assume"):
        assumed = nominal_of(scenario).changed({**reorient.assume, **_UNFORESEEN})
    settings = _settings(assumed)
    if reorient.plan:
        return _noting_unused(reorient, _from_file(assumed, reorient.plan))
    files = used_files(settings, folder_of(assumed))
    key = json.dumps([settings.model_dump(mode="json", exclude=_NO_BEARING), files], sort_keys=True, default=repr)
    if key not in _kept or any(entry.model or entry.python for entry in settings.components.values()):
        if len(_kept) >= _KEPT_PLANS:
            del _kept[next(iter(_kept))]
        _kept[key] = _noting_unused(reorient, _planned(assumed, progress))
    return _kept[key]


def loaded(settings: Settings, system: System, planned: Planned) -> System:
    """The system that was assembled from these settings, with the plan in it."""
    if settings.reorient and settings.reorient.feedback:
        return tracking(settings.drive, system, settings.clock, planned.manoeuvre, planned.profile)
    return playing(settings.drive, system, planned.profile)


def judging_recording(settings: Settings, system: System) -> Recording:
    """What `judged` needs of the run."""
    replans = [REPLANS] * (REPLANS.port in system.components[REPLANS.component].ports)
    return dense_recording(settings.clock, *settings.drive.outputs_in(system), *replans)


def judged(settings: Settings, planned: Planned, run: Trace) -> Reorientation:
    """The plan and the figures of its run."""
    assert settings.reorient
    replans = np.flatnonzero(np.diff(run.signals.get(REPLANS, []), prepend=0))
    return replace(
        judge(settings.reorient, planned.profile, run, settings.drive),
        replanned_at_s=tuple(run.time_s[replans].tolist()),
        sensitivity=planned.sensitivity,
        diagnosis=planned.diagnosis,
        longer_duration_s=planned.longer_duration_s,
    )


def _noting_unused(reorient: Reorient, planned: Planned | Failure) -> Planned | Failure:
    """`harmonics` is no error in a profile of segments, since a scenario may have inherited it."""
    if isinstance(planned, Failure) or isinstance(planned.profile, FourierProfile):
        return planned
    if reorient.harmonics == Reorient.model_fields["harmonics"].default:
        return planned
    note = "reorient.harmonics has no effect with `control: free`, whose detail is set by reorient.segments."
    return replace(planned, notes=(*planned.notes, note))


def _from_file(scenario: Scenario, name: str) -> Planned | Failure:
    with located(scenario), under("reorient", "plan"):
        saved = read_plan(located_file(name, folder_of(scenario)), _settings(scenario).drive)
    profile, changes = saved.profile, saved.keys
    settings, notes = _settings(scenario), []
    for key, value in changes.items():
        section = _reorient(scenario) if "." in key else settings
        short = key.rpartition(".")[2]
        if section.given(short) and getattr(section, short) != value:
            notes.append(f"{key} is {value}, as in the plan, and not {getattr(section, short)}.")
    found = _problem(scenario.changed(changes))
    return found if isinstance(found, Failure) else Planned(found[0], profile, changes, tuple(notes))


def _planned(scenario: Scenario, progress: Progress) -> Planned | Failure:
    settings, reorient = _settings(scenario), _reorient(scenario)
    first = _problem(scenario)
    if isinstance(first, Failure):
        return first
    manoeuvre, simulate, system = first
    budget = reorient.search_s
    if budget is None:
        budget = _LONG_SEARCH_S if len(manoeuvre.working) == 1 or reorient.method == "evolution" else _SEARCH_S
    began, changes = time.monotonic(), {}

    def at(duration: float) -> tuple[Manoeuvre, Simulate]:
        found = _problem(scenario.changed({"duration_s": duration}))
        if isinstance(found, Failure):
            raise InputError(f"A manoeuvre of {duration:g} s cannot be planned: {found}")
        return found[:2]

    if reorient.objective == "time":
        with located(scenario), under("reorient", "objective"):
            duration, best = shortest(at, settings.duration_s, settings.step_s, progress)
        settings, changes = _settings(scenario.changed({"duration_s": duration})), {"duration_s": duration}
        first = _problem(scenario.changed(changes))
        manoeuvre, simulate, system = (manoeuvre, simulate, system) if isinstance(first, Failure) else first
    planner = _planner(reorient, budget)
    entry = settings.components.get(PLANT)
    if entry and entry.swaps:
        manoeuvre, best = _for_users_plant(settings, system, manoeuvre, simulate, planner, progress)
    elif reorient.objective != "time":
        best = planner(manoeuvre, simulate, progress)
    if best.reached:
        return Planned(manoeuvre, best.profile, changes, best.notes)

    diagnosis, left = diagnose(manoeuvre, best), budget - (time.monotonic() - began)
    notes, enough = (*best.notes, *diagnosis.sentences), None
    if left > 0 and not entry and reorient.method == "nlp":
        searching = _planner(reorient.model_copy(update={"objective": "effort"}), left / 2)
        found = longer(at, settings.duration_s, settings.step_s, progress, searching, left, missed=best)
        enough = found[0] if found else None
        notes += (
            f"With duration_s: {enough:g} the target is reached."
            if found
            else f"No longer duration that reaches the target was found in the {budget:g} s of reorient.search_s.",
        )
    return Planned(manoeuvre, best.profile, changes, notes, diagnosis, enough)


def _planner(reorient: Reorient, budget_s: float) -> Planner:
    """The method and objective that the scenario asks for."""

    def planner(manoeuvre: Manoeuvre, simulate: Simulate, progress: Progress) -> Plan:
        if reorient.method == "evolution":
            from ...control.planning.evolution import evolve

            return evolve(manoeuvre, simulate, progress, budget_s=budget_s)
        began = time.monotonic()
        best = (first_found if reorient.objective == "any" else plan)(manoeuvre, simulate, progress)
        left = _GLOBAL_SHARE * budget_s - (time.monotonic() - began)
        if not best.reached and len(manoeuvre.working) == 1 and left > 0:
            from ...control.planning.global_search import search_globally

            other = search_globally(manoeuvre, simulate, progress, budget_s=left, workers=spare_cores())
            best = min(other, best, key=partial(shortfall, make_problem(manoeuvre, basis_of(manoeuvre))))
        return least_peak(manoeuvre, simulate, progress, best) if reorient.objective == "peak_torque" else best

    return planner


def _for_users_plant(
    settings: Settings, system: System, ours: Manoeuvre, simulate: Simulate, planner: Planner, progress: Progress
) -> tuple[Manoeuvre, Plan]:
    from ...control.planning.adaptation import plan_adapted
    from .own_plant import observer, on_own_equations

    if own := on_own_equations(settings, system, ours):
        return own, planner(own, simulate, progress)
    observe = observer(settings, system, ours)
    fitted, best = plan_adapted(ours, observe, lambda model, on_model: planner(model, on_model, progress), progress)
    return fitted, best or planner(ours, simulate, progress)


def _problem(scenario: Scenario) -> tuple[Manoeuvre, Simulate, System] | Failure:
    settings = _settings(scenario)
    with located(scenario):
        system = assemble(settings, folder_of(scenario), judged=False).system
    found = manoeuvre_and_simulator(settings, system)
    return found if isinstance(found, Failure) else (*found, system)


def _settings(scenario: Scenario) -> Settings:
    settings = settings_of(scenario)
    assert isinstance(settings, Settings)
    return settings


def _reorient(scenario: Scenario) -> Reorient:
    reorient = settings_of(scenario).reorient
    assert reorient
    return reorient
