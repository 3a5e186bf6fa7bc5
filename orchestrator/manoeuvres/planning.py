"""From a scenario's `reorient` to its control profile: loaded, or planned by the method that fits."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...control.planning.budget import Budget
from ...control.planning.diagnosis import Diagnosis, diagnose
from ...control.planning.manoeuvre import Manoeuvre, Plan, Simulate
from ...control.planning.planner import Planner, plan
from ...control.planning.polishing import whole
from ...control.planning.profiles import ControlProfile
from ...control.planning.sensitivity import Sensitivity, sensitivities
from ...errors import InputError
from ...progress import Progress
from ...workers import spare_cores
from ..cosimulation.master import Failure
from ..cosimulation.system import System
from ..parts.keys import SettingError, located_file, under
from ..parts.onboard.reorient import Reorient
from ..parts.signals import PLANT
from ..scenario.scenarios import Scenario, folder_of, located, nominal_of, settings_of
from ..scenario.settings import Settings
from ..scenario.user_sources import used_files
from .durations import in_best_span, longer
from .goals import check_cones
from .loading import playing, tracking
from .plan_files import read_plan
from .plan_notes import notes_on_budget, notes_on_plan, notes_on_settings, notes_on_tuning
from .reorientation import Posed, changes_for, posed, spacecraft_settings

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
    cost: float | None = None
    free_cost: float | None = None
    cut_short: bool = False

    @cached_property
    def sensitivity(self) -> dict[str, Sensitivity]:
        return sensitivities(self.manoeuvre, self.profile)


_kept: dict[str, Planned | Failure] = {}


def plan_scenario(scenario: Scenario, progress: Progress) -> Planned | Failure:
    """The scenario's profile, or why its spacecraft cannot even coast. Runs that assume the same share one plan."""
    reorient = _reorient(scenario)
    assumed = as_assumed(scenario)
    settings = spacecraft_settings(assumed)
    if reorient.plan:
        return _from_file(assumed, reorient.plan)
    files = used_files(settings, folder_of(assumed))
    key = json.dumps([settings.model_dump(mode="json", exclude=_NO_BEARING), files], sort_keys=True, default=repr)
    if key not in _kept or any(entry.model or entry.python for entry in settings.components.values()):
        if len(_kept) >= _KEPT_PLANS:
            del _kept[next(iter(_kept))]
        _kept[key] = _planned(assumed, progress)
    return _kept[key]


def as_assumed(scenario: Scenario) -> Scenario:
    """As the planner knows it."""
    with located(scenario), under("reorient", "assume"):
        return nominal_of(scenario).changed({**_reorient(scenario).assume, **_UNFORESEEN})


def loaded(settings: Settings, system: System, planned: Planned) -> System:
    """The system that was assembled from these settings, with the plan in it."""
    if settings.reorient and settings.reorient.feedback:
        return tracking(settings.drives, system, settings.clock, planned.manoeuvre, planned.profile)
    return playing(settings.drives, system, planned.profile)


def _from_file(scenario: Scenario, name: str) -> Planned | Failure:
    with located(scenario), under("reorient", "plan"):
        saved = read_plan(located_file(name, folder_of(scenario)), spacecraft_settings(scenario).drives)
    profile, changes = saved.profile, saved.keys
    settings, notes = spacecraft_settings(scenario), list(notes_on_settings(_reorient(scenario), profile))
    for key, value in changes.items():
        section = _reorient(scenario) if "." in key else settings
        short = key.rpartition(".")[2]
        if section.given(short) and getattr(section, short) != value:
            notes.append(f"{key} is {value}, as in the plan, and not {getattr(section, short)}.")
    found = posed(scenario.changed(changes))
    return found if isinstance(found, Failure) else Planned(found.manoeuvre, profile, changes, tuple(notes))


def checked(scenario: Scenario, *, priced: bool = False) -> Posed | Failure:
    """Its manoeuvre, unless that is bad input. The control may be `priced` by a cost of the user's."""
    if isinstance(found := posed(scenario), Failure):
        return found
    manoeuvre = found.manoeuvre
    with located(scenario):
        check_cones(manoeuvre)
        objective = manoeuvre.objective
        priced |= bool(objective.effort or objective.peak or objective.fuel)
        if objective.time and not priced and np.isinf(manoeuvre.max_torque[manoeuvre.able]).any():
            raise SettingError(
                ("reorient", "objective"),
                "Without a torque limit there is no shortest duration. Give each working channel a limit.",
            )
    return found


def budget_of(reorient: Reorient) -> Budget:
    return Budget(reorient.search_work, reorient.search_s, spare_cores())


def explained(manoeuvre: Manoeuvre, best: Plan) -> tuple[Manoeuvre, Diagnosis | None, tuple[str, ...]]:
    """The manoeuvre as the plan has it, why it missed, and its warnings."""
    manoeuvre = replace(manoeuvre, duration=best.duration, segments=best.profile.segments)
    diagnosis = None if best.reached else diagnose(manoeuvre, best)
    return manoeuvre, diagnosis, notes_on_plan(manoeuvre, best) + (diagnosis.sentences if diagnosis else ())


def _planned(scenario: Scenario, progress: Progress) -> Planned | Failure:
    settings, reorient = spacecraft_settings(scenario), _reorient(scenario)
    if isinstance(problem := checked(scenario), Failure):
        return problem
    manoeuvre, budget = problem.manoeuvre, budget_of(reorient)
    planner: Planner = partial(plan, progress=progress, budget=budget, first=reorient.objective == "any")
    planner = partial(in_best_span, planner)
    if reorient.method == "evolution":
        from ...control.planning.evolution import evolve

        planner = partial(evolve, progress=progress, budget=budget)
    entry = settings.components.get(PLANT)
    if entry and entry.swaps:
        manoeuvre, best = _for_users_plant(settings, problem, planner, progress)
    else:
        best = planner(manoeuvre, problem.simulate)

    def at(duration: float) -> tuple[Manoeuvre, Simulate]:
        duration = whole(math.ceil(duration / problem.manoeuvre.step), problem.manoeuvre.step)
        if isinstance(found := posed(scenario.changed({"duration_s": duration})), Failure):
            raise InputError(f"A manoeuvre of {duration:g} s cannot be planned: {found}")
        return found.manoeuvre, found.simulate

    (manoeuvre, diagnosis, notes), enough = explained(manoeuvre, best), None
    notes += notes_on_settings(reorient, best.profile) + (notes_on_tuning(manoeuvre, best) if best.reached else ())
    if diagnosis and diagnosis.suggested_duration_s and not entry and reorient.method == "nlp":
        enough = longer(at, diagnosis.suggested_duration_s, progress, budget)
        notes += (
            f"With duration_s: {enough:g} the target is reached."
            if enough
            else "No longer duration that reaches the target was found.",
        )
    changes, notes = changes_for(settings, best.duration, best.profile.segments), notes + notes_on_budget(budget)
    return Planned(
        manoeuvre, best.profile, changes, notes, diagnosis, enough, best.cost, best.free_cost, budget.cut_short
    )


def _for_users_plant(settings: Settings, ours: Posed, planner: Planner, progress: Progress) -> tuple[Manoeuvre, Plan]:
    from ...control.planning.adaptation import plan_adapted
    from .own_plant import observer, on_own_equations

    if own := on_own_equations(settings, ours.system, ours.manoeuvre):
        return own, planner(own, ours.simulate)
    return plan_adapted(ours.manoeuvre, observer(ours), planner, progress)


def _reorient(scenario: Scenario) -> Reorient:
    reorient = settings_of(scenario).reorient
    assert reorient
    return reorient
