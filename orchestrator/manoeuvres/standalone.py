"""`attitwin.plan`: a scenario's plan with the user's own terms, judged on the planner's model and not on the FMUs."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from ...control.planning.dynamics import dynamics_of
from ...control.planning.manoeuvre import ByTime, Manoeuvre, Objective, Plan
from ...control.planning.motion import Slew, rotation_of
from ...control.planning.paths import through_attitudes
from ...control.planning.planner import plan as planned
from ...control.planning.prediction import commands, simulate_on_model
from ...control.planning.problem import make_problem
from ...control.planning.profiles import PiecewiseProfile
from ...errors import InputError, suggestion
from ...models.core.arrays import Array
from ...progress import Progress, quiet
from ...storage import check_writable
from ..cosimulation.master import Failure
from ..parts.keys import SettingError
from ..parts.onboard.slew_goals import AxisAndDirection
from ..parts.signals import ATTITUDE, MAGNETIC_FIELD, PLANT, POSITION, VELOCITY
from ..scenario.scenarios import Scenario, located, settings_of
from ..scenario.settings import Settings
from .durations import in_best_span
from .goals import direction_along
from .plan_notes import notes_on_budget, notes_on_settings
from .planning import as_assumed, budget_of, checked, explained
from .reorientation import spacecraft_settings
from .slew_plan import SlewPlan, Trajectory, write_slew_plan
from .user_terms import Expression, user_terms

_ROWS, _ANGLE_PER_ROW = (600, 20_000), 0.02
_GUESSED_SEGMENTS = 480


def plan(
    scenario: Scenario,
    *,
    cost: Expression | None = None,
    final_cost: Expression | None = None,
    constraints: Expression | Sequence[Expression] = (),
    final_constraints: Expression | Sequence[Expression] = (),
    guess: Trajectory | Mapping[str, ArrayLike] | None = None,
    search: bool = True,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SlewPlan:
    """Plan a scenario's `reorient`, without running it. With `out`, write the plan to ``out/NAME``.

    Each term is a function from the named symbols to a CasADi expression. The integral of `cost`, and `final_cost`,
    are added to the scenario's objective, or replace `objective: any`. Constraints are comparisons. `guess` is one more
    start, and with `search=False` the only one.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("plan takes one scenario, as in attitwin.load_scenarios(file)[name].")
    if not search and guess is None:
        raise InputError("With search=False the planner needs a `guess`.")
    _check(scenario)
    check_writable(out)
    assumed, tell = as_assumed(scenario), progress or quiet
    reorient = (settings := spacecraft_settings(assumed)).reorient
    assert reorient
    if isinstance(problem := checked(assumed, priced=cost is not None), Failure):
        raise InputError(f"{scenario.name}: the spacecraft cannot even coast: {problem}.")
    manoeuvre, notes = problem.manoeuvre, []
    if (entry := settings.components.get(PLANT)) and entry.swaps:
        from .own_plant import on_own_equations

        own = on_own_equations(settings, problem.system, manoeuvre)
        note = "This plan is for the rigid body, since your plant shows no equations. `simulate` adapts one to it."
        manoeuvre, notes = own or manoeuvre, [note] * (not own)

    if any(drive.device.feedforward() for drive in settings.drives):
        notes.append("The table's torques are net of the wheels' friction, which the flight software has to add.")

    costs = cost, final_cost
    along, final = (each if isinstance(each, Sequence) else [each] for each in (constraints, final_constraints))
    priced = any(each is not None for each in costs)
    if priced or along or final:
        terms = user_terms(manoeuvre, _known(settings, manoeuvre), costs, (along, final))
        alone = priced and reorient.objective == "any"
        manoeuvre = replace(manoeuvre, own_terms=terms, objective=Objective() if alone else manoeuvre.objective)
    guesses = [] if guess is None else [_as_motion(guess, manoeuvre, settings.drives.channels)]
    budget = budget_of(reorient) if search else replace(budget_of(reorient), work=0)
    first, on_model = reorient.objective == "any" and not priced, partial(simulate_on_model, manoeuvre, held=True)
    best = in_best_span(
        partial(planned, progress=tell, budget=budget, first=first, guesses=guesses), manoeuvre, on_model
    )
    manoeuvre, diagnosis, warnings = explained(manoeuvre, best)

    edges, values = commands(manoeuvre, best.profile)
    table = dict(zip(settings.drives.channels, np.vstack([values, 0 * values[0]]).T, strict=True))
    trajectory = partial(_trajectory, manoeuvre, settings.drives.channels)
    ours = trajectory(replace(best.simulation.motion, profile=best.profile), best.cost)
    result = SlewPlan(
        **vars(ours),
        name=scenario.name,
        reached=best.reached,
        summary=_summary(best),
        warnings=(*notes, *warnings, *notes_on_settings(reorient, best.profile), *notes_on_budget(budget)),
        attitude_error_deg=math.degrees(best.attitude_error),
        rate_error_deg_s=math.degrees(best.rate_error),
        costates=_by_name(manoeuvre, _interpolated(best.costates, ours.time_s)) if best.costates else {},
        others=tuple(trajectory(other.motion, other.cost) for other in best.others),
        table={"time_s": edges, **table},
        broken_limits=best.broken,
        diagnosis=diagnosis,
        free_control_cost=best.free_cost,
        search_cut_short=budget.cut_short,
    )
    if out is None:
        return result
    return replace(result, report=write_slew_plan(Path(out) / scenario.name, scenario, settings, result, best.profile))


def _check(scenario: Scenario) -> None:
    with located(scenario):
        if not (reorient := settings_of(scenario).reorient):
            raise SettingError((), "there is no `reorient` to plan. Add one, with a `target`.")
        if reorient.plan:
            raise SettingError(("reorient", "plan"), "this loads a plan. Remove it to make one.")
        if reorient.method != "nlp":
            raise SettingError(("reorient", "method"), "attitwin.plan solves the NLP. Remove this, or use `simulate`.")


def _known(settings: Settings, manoeuvre: Manoeuvre) -> dict[str, ByTime]:
    orbit = manoeuvre.surroundings

    def along(name: str, times: Array) -> Array:
        return orbit(times)[name]

    ports = [each.port for each in (POSITION, VELOCITY, MAGNETIC_FIELD) if each.port in orbit(np.zeros(1))]
    ports = [name for name in ports if name != MAGNETIC_FIELD.port or along(name, np.zeros(1)).any()]
    known: dict[str, ByTime] = {name: partial(along, name) for name in ports}
    for name in "sun", "nadir":
        keys = AxisAndDirection.model_validate({"axis": [1, 0, 0], "direction": name})
        known[f"{name}_inertial"] = partial(direction_along, keys, settings, orbit)
    return known


def _as_motion(guess: Trajectory | Mapping[str, ArrayLike], manoeuvre: Manoeuvre, channels: Sequence[str]) -> Slew:
    """It may last otherwise than the manoeuvre, and need not obey the dynamics."""
    names = (
        {"time_s": 1} | {state.name: state.size for state in dynamics_of(manoeuvre).states} | dict.fromkeys(channels, 1)
    )
    if isinstance(guess, Trajectory):
        given = {"time_s": guess.time_s, **guess.states, **guess.controls}
        guess = {name: rows for name, rows in given.items() if name in names}
    if not isinstance(guess, Mapping) or not {"time_s", ATTITUDE.port} <= guess.keys():
        raise InputError(f"guess: give an earlier plan, or a mapping with time_s and {ATTITUDE.port}.")
    found: dict[str, Array] = {}
    for name in sorted(guess, key=lambda name: name != "time_s"):
        if name not in names:
            raise InputError(f"guess: this plan has no {name!r}. {suggestion(name, list(names))}")
        try:
            rows = np.array(guess[name], float).reshape(len(found.get("time_s", ())) or -1, names[name])
        except (TypeError, ValueError):
            rows = np.array(np.nan)
        if not np.isfinite(rows).all() or (name == ATTITUDE.port and not rows.any(axis=1).all()):
            raise InputError(f"guess: {name} needs a row of {names[name]} finite numbers for each time.")
        found[name] = rows
    if len(times := found["time_s"][:, 0]) < 2 or times[0] != 0 or np.diff(times).min() <= 0:
        raise InputError("guess: time_s must rise from 0, with two times or more.")
    motion = through_attitudes(make_problem(manoeuvre), times, rotation_of(found[ATTITUDE.port]))
    for name, place in _by_name(manoeuvre, motion.states).items():
        place[:] = found.get(name, place) if name != ATTITUDE.port else place
    if not found.keys() & set(channels):
        return motion
    rows = np.searchsorted(times, (np.arange(_GUESSED_SEGMENTS) + 0.5) / _GUESSED_SEGMENTS * times[-1]) - 1
    values = [found[name][rows, 0] if name in found else 0.0 * rows for name in channels]
    return replace(motion, profile=PiecewiseProfile(np.array(values)))


def _trajectory(manoeuvre: Manoeuvre, channels: Sequence[str], motion: Slew, cost: float) -> Trajectory:
    """Its rows include the start of each segment."""
    assert motion.profile
    count, parts = np.clip(motion.peak_rate * motion.duration / _ANGLE_PER_ROW, *_ROWS), motion.profile.segments or 1
    fractions = np.linspace(0, 1, parts * math.ceil(count / parts) + 1)
    controls = dict(zip(channels, motion.profile.at(fractions).T, strict=True))
    times = fractions * motion.duration
    return Trajectory(cost=cost, time_s=times, states=_by_name(manoeuvre, motion.at(times)), controls=controls)


def _interpolated(values: Slew, times: Array) -> Array:
    return np.asarray(make_interp_spline(values.times, values.states, k=1)(times))


def _by_name(manoeuvre: Manoeuvre, rows: Array) -> dict[str, Array]:
    states = dynamics_of(manoeuvre).states
    parts = np.split(rows, np.cumsum([state.size for state in states]), axis=1)
    return {state.name: part for state, part in zip(states, parts, strict=False)}


def _summary(best: Plan) -> str:
    return (
        f"Target {'' if best.reached else 'not '}reached on the planner's model in {best.duration:g} s, to "
        f"{math.degrees(best.attitude_error):.2g} deg and {math.degrees(best.rate_error):.2g} deg/s, at a cost of "
        f"{best.cost:.6g}." + f" It breaks {', '.join(best.broken)}." * bool(best.broken)
    )
