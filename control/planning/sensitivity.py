"""How far the end of a motion moves when the spacecraft, its start or its control is a little different."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm

from ...models.core.arrays import Array, evaluate
from ...models.core.declaration import equations_of
from ...models.core.rotations import multiply, rotation_by_quaternion
from .dynamics import dynamics_of
from .identification import direction_of, parameter
from .manoeuvre import Manoeuvre
from .motion import QUATERNION, RATE
from .prediction import grid_for, simulate_on_model
from .profiles import ControlProfile


@dataclass(frozen=True)
class Sensitivity:
    """The change of the end state, to first order. For a vector it is that of the worst direction."""

    change: str
    attitude_deg: float
    rate_deg_s: float


def sensitivities(manoeuvre: Manoeuvre, profile: ControlProfile) -> dict[str, Sensitivity]:
    """To each moment of inertia, the density and the start, as far as the plant has them."""
    if (slew := simulate_on_model(manoeuvre, profile, manoeuvre.duration)) is None:
        return {}
    declared, (start, end) = equations_of(manoeuvre.plant).variables, slew.motion.states[[0, -1]]
    changes = {}
    if "inertia" in declared and declared["inertia"].size == 9:
        for axis, name in enumerate("xyz"):
            change = 0.01 * parameter(manoeuvre, "inertia") * np.diag(np.eye(3)[axis]).ravel()
            changes[f"inertia_{name}"] = f"1 % in the moment about {name}", {"inertia": change}
    if "aerodynamic_on" in declared and (air := parameter(manoeuvre, "aerodynamic_on")).any():
        changes["density"] = "10 % in the density", {"aerodynamic_on": 0.1 * air}
    probes = {name: (words, [0 * start], direction_of(manoeuvre, each)) for name, (words, each) in changes.items()}
    turned, sped, same = np.zeros((3, len(start))), np.zeros((3, len(start))), direction_of(manoeuvre, {})
    turned[:, QUATERNION] = evaluate(multiply, start[QUATERNION], np.radians(0.1) / 2 * np.eye(4)[1:])
    sped[:, RATE] = np.radians(0.001) * np.eye(3)
    probes["initial_attitude"] = "0.1 deg in the initial attitude", list(turned), same
    probes["initial_rate"] = "0.001 deg/s in the initial rate", list(sped), same

    grid, found = grid_for(manoeuvre, profile, slew.motion.peak_rate), {}
    inputs, lengths = grid.inputs(profile), np.repeat(grid.lengths, grid.steps)
    errors = manoeuvre.target.counted @ error_slopes(end)
    for name, (words, of_starts, of_givens) in probes.items():
        givens = np.concatenate(np.broadcast_arrays(grid.givens, of_givens), axis=-1)
        ends = [dynamics_of(manoeuvre).varied[1](np.append(start, x), inputs, givens, lengths)[-1] for x in of_starts]
        moves = np.split(errors @ np.transpose(ends)[len(start) :], 2)
        found[name] = Sensitivity(words, *(float(np.degrees(np.linalg.norm(move, 2))) for move in moves))
    return found


def error_slopes(state: Array) -> Array:
    """Of the rotation vector and the rate error from this state, by the state."""
    of_attitude = evaluate(rotation_by_quaternion, state[QUATERNION]).reshape(3, 4)
    return np.asarray(block_diag(of_attitude, np.eye(3, len(state) - 4)))


def influence_of(slopes: Array, times: Array, outputs: Array) -> Array:
    """(spans, outputs, size + inputs): how the final outputs move with what is held over each span between the times.

    That is first an addition to each state's derivative, and then each input. `slopes` are the derivatives' own, by the
    state and the inputs, at each time. `outputs` are those of the final outputs by the state.
    """
    size, means = slopes.shape[1], (slopes[1:] + slopes[:-1]) / 2
    blocks = np.zeros((len(means), 2 * size, 2 * size))
    blocks[:, :size, :size], blocks[:, :size, size:] = means[..., :size], np.eye(size)
    found = []
    for span in expm(blocks * np.diff(times)[:, None, None])[::-1, :size]:
        found.append(outputs @ span[:, size:])
        outputs = outputs @ span[:, :size]
    forced = np.array(found[::-1])
    return np.dstack([forced, forced @ means[..., size:]])
