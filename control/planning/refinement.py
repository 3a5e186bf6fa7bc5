"""Refinement by simulation: give the NLP what a simulation did otherwise, and solve again."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.core.arrays import Array
from .judging import impulse_excesses, judge
from .limits import limits_of, terminal_error
from .manoeuvre import Plan, Simulate, SimulatedSlew
from .motion import QUATERNION, STATE_SIZE
from .ocp import Aim, Solution
from .polishing import lengthened, with_all_limits
from .prediction import Grid

_AIM = 0.1  # of the tolerances: room for those who check the coefficients with another integrator
_AGREEMENT = 0.002  # of its terminal error: how well a solution that is off target need predict its simulation
_MOST_SIMULATIONS, _MOST_SETBACKS, _MOST_ROUNDS = 16, 3, 6
_ITERATIONS = 60
_SETTLED = 1e-9, 1e-11  # scaled defects: before the first simulation, and after
_QUICK = 0.3  # the most that the defects of one simulation may leave of the error, for those of the next to be used
_OVERSHOOT, _LEAST_MARGIN = 1.2, 1e-6  # tighten a little more than the excess, so that once is usually enough
_SLIPPED, _MORE_CHECKS = 1e-4, 19
_TORQUE_ROOM = 0.9995


def refine(solution: Solution, simulate: Simulate) -> Iterator[tuple[Solution, Plan]]:
    """Each simulation of the solution as it improves, until the simulation is as good as the prediction.

    The *defects* of a simulation are how each interval's end differs from where the model leads from its start. The
    NLP takes them as jumps, which works however unstable the motion is. Where the plant has states that the
    simulation does not show, that is slow, and Broyden's method on a shift of the target takes over.
    """
    defects: Array | float = 0.0
    last: Array = np.zeros(6)
    least, setbacks, slopes = math.inf, 0, None
    solution = _matched(solution, defects)
    for _ in range(_MOST_SIMULATIONS):
        manoeuvre, motion, problem = solution.ocp.manoeuvre, solution.motion, solution.ocp.problem
        assert motion.profile
        if not np.isfinite(solution.outcome.variables).all() or not (slew := simulate(motion.profile, motion.duration)):
            return
        yield solution, (plan := judge(manoeuvre, motion.profile, slew))

        ends = _at_edges(solution, slew)
        wanted = terminal_error(problem, motion.states[-1]) + solution.aim.shift
        mismatch = terminal_error(problem, ends[-1]) - wanted
        sizes = np.linalg.norm((mismatch * problem.error_scales).reshape(2, 3), axis=1)
        error = max(sizes / [manoeuvre.attitude_tolerance, manoeuvre.rate_tolerance])
        agrees = error <= _AIM or (not solution.on_target and np.abs(mismatch).max() < _AGREEMENT * solution.miss)
        setbacks += error >= least and not agrees
        if ((agrees or (setbacks and plan.reached)) and not plan.broken) or setbacks == _MOST_SETBACKS:
            return
        if agrees and not solution.on_target:
            return

        aim, checks = _tightened(solution, slew)
        clipped = np.any(slew.peak_torque > manoeuvre.max_torque)  # which falsifies the defects
        if not clipped and not agrees:
            if slopes is None and (error < _QUICK * least or np.abs(mismatch).max() > _QUICK):
                defects = (grid := _grid(solution)).defects(ends, grid.inputs(motion.profile))
                defects[:, STATE_SIZE:] = 0
            else:
                if slopes is None:
                    slopes = _slopes(solution, slew)
                else:
                    slopes += np.outer(mismatch, last) / (last @ last)
                last = np.asarray(-np.linalg.lstsq(slopes, mismatch, rcond=1e-6)[0])
                aim = replace(aim, shift=aim.shift + last)
            least = min(least, error)
        if aim.margins.keys() & solution.ocp.layout.without or clipped or checks is not None:
            solution = with_all_limits(solution, aim, checks)
        following = _matched(solution.again(_ITERATIONS, aim), defects)
        solution = following if following.on_target or not solution.on_target else _longer(following, defects)


def _longer(solution: Solution, defects: Array | float) -> Solution:
    return _matched(lengthened(solution), defects) if solution.ocp.layout.free_time else solution


def _grid(solution: Solution) -> Grid:
    motion = solution.motion
    return Grid.following(solution.ocp.manoeuvre, motion.times[:: solution.ocp.layout.mesh.degree], motion.peak_rate)


def _matched(solution: Solution, defects: Array | float) -> Solution:
    """With the jumps that give it these defects, in place of those of its mesh."""
    grid, degree, last = _grid(solution), solution.ocp.layout.mesh.degree, math.inf
    for _ in range(_MOST_ROUNDS):
        motion, aim = solution.motion, solution.aim
        assert motion.profile
        lacking = defects - grid.defects(motion.states[::degree], grid.inputs(motion.profile))
        size = np.abs(lacking / solution.ocp.problem.state_scales).max()
        if not _SETTLED[np.ndim(defects) > 0] < size < last:
            break
        jumps, last = lacking + (0 if aim.jumps is None else aim.jumps), size
        if not (found := solution.again(_ITERATIONS, replace(aim, jumps=jumps))).outcome.feasible:
            break
        solution = found
        if solution.ocp.layout.free_time and not solution.on_target:
            grid = _grid(solution := lengthened(solution))
    return solution


def _at_edges(solution: Solution, slew: SimulatedSlew) -> Array:
    """The simulated states. Those that the simulation does not show are the solution's."""
    own, seen = solution.motion, slew.motion
    times, states = (each[:: solution.ocp.layout.mesh.degree].copy() for each in (own.times, own.states))
    values = seen.at(times)
    values[:, QUATERNION] *= math.copysign(1, values[0, QUATERNION] @ states[0, QUATERNION])
    states[:, : values.shape[1]] = values
    return states


def _slopes(solution: Solution, slew: SimulatedSlew) -> Array:
    """Of the simulated terminal error by the shift: from the plant's own linearisation if it has one."""
    if not slew.influence:
        return -np.eye(6)
    (times, influence), problem, probe = slew.influence(), solution.ocp.problem, 1e-5
    fractions = np.interp((np.arange(4 * len(influence)) + 0.5) / 4, range(len(times)), times / times[-1])

    def error(profiled: Solution) -> Array:
        assert profiled.motion.profile and solution.motion.profile
        channels = profiled.motion.profile.at(fractions) - solution.motion.profile.at(fractions)
        change = channels @ problem.manoeuvre.axes.T
        moved = np.einsum("sij,sj->i", influence, change.reshape(len(influence), 4, -1).mean(axis=1))
        return terminal_error(problem, _at_edges(solution, slew)[-1, :STATE_SIZE] + moved)

    aims = [replace(solution.aim, shift=solution.aim.shift + probe * unit) for unit in np.eye(6)]
    return np.column_stack([error(solution.again(_ITERATIONS, aim)) - error(solution) for aim in aims]) / probe


def _tightened(solution: Solution, slew: SimulatedSlew) -> tuple[Aim, Array | None]:
    """Each limit that the simulation broke is lowered by as much, or gets more checks if it slipped between two."""
    aim, manoeuvre, profile = solution.aim, solution.ocp.manoeuvre, solution.motion.profile
    assert profile
    motion, margins, checks = replace(slew.motion, profile=profile), dict(aim.margins), solution.ocp.layout.checks
    for limit in limits_of(manoeuvre):
        if not limit.final and (excess := limit.excess(motion)).max() > limit.rounding:
            fractions, margin = motion.times / motion.duration, margins.get(limit.name, 0)
            needed = np.max(excess / np.maximum(limit.taper(fractions), 0.02))
            nearest = np.searchsorted(checks, fractions[excess.argmax()]) + np.arange(-1, 3)
            around = np.append(0, checks).take(nearest, mode="clip")
            slipped = np.interp(around[1:3], fractions, excess).max() < -margin - _SLIPPED
            if slipped and np.ptp(around) > 4 * fractions[1]:
                checks = np.union1d(checks, np.linspace(around[0], around[-1], _MORE_CHECKS + 2)[1:-1])
            else:
                margins[limit.name] = margin + _OVERSHOOT * needed + _LEAST_MARGIN
    over, shares = slew.peak_torque > manoeuvre.max_torque, aim.torque_share * np.ones(len(manoeuvre.max_torque))
    shares[over] = _TORQUE_ROOM * profile.peaks[over] / slew.peak_torque[over]
    shift = 0.0 if slew.impulses is None else slew.impulses[-1] - motion.duration * profile.impulses(np.ones(1))[0]
    inset = aim.impulse_margin + _OVERSHOOT * impulse_excesses(manoeuvre, slew)[0]
    aim = replace(aim, margins=margins, torque_share=shares, impulse_margin=inset, impulse_shift=shift)
    return aim, None if checks is solution.ocp.layout.checks else checks
