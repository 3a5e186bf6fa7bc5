"""How far an open-loop plan's end state moves when the spacecraft is not quite as assumed."""

from dataclasses import dataclass, replace

import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.declaration import equations_of
from ...models.core.rotations import difference, multiply
from .dynamics import QUATERNION, RATE
from .identification import adjusted, parameter
from .manoeuvre import Attitude, ControlProfile, Manoeuvre
from .prediction import integrate, steps_for

_PROBE = 1e-5  # of each stated change, so that the answer is the slope


@dataclass(frozen=True)
class Sensitivity:
    """The change of the end state, to first order. For a vector it is that of the worst direction."""

    change: str
    attitude_deg: float
    rate_deg_s: float


def sensitivities(manoeuvre: Manoeuvre, profile: ControlProfile) -> dict[str, Sensitivity]:
    """To each moment of inertia, the density and the start, as far as the plant has them."""
    declared, start = equations_of(manoeuvre.plant).variables, manoeuvre.start
    probes: dict[str, tuple[str, list[Manoeuvre]]] = {}
    if "inertia" in declared and declared["inertia"].size == 9:
        for axis, name in enumerate("xyz"):
            change = 0.01 * parameter(manoeuvre, "inertia") * np.diag(np.eye(3)[axis]).ravel()
            probes[f"inertia_{name}"] = f"1 % in the moment about {name}", [_moved(manoeuvre, "inertia", change)]
    if "aerodynamic_on" in declared and (air := parameter(manoeuvre, "aerodynamic_on")).any():
        probes["density"] = "10 % in the density", [_moved(manoeuvre, "aerodynamic_on", 0.1 * air)]
    attitudes = evaluate(
        multiply, start.q_inertial_from_body, np.c_[np.ones(3), _PROBE * np.radians(0.1) / 2 * np.eye(3)]
    )
    rates = start.rate_body + _PROBE * np.radians(0.001) * np.eye(3)
    for name, words, starts in (
        ("initial_attitude", "0.1 deg in the initial attitude", [Attitude(q, start.rate_body) for q in attitudes]),
        ("initial_rate", "0.001 deg/s in the initial rate", [Attitude(start.q_inertial_from_body, w) for w in rates]),
    ):
        probes[name] = words, [replace(manoeuvre, start=other) for other in starts]

    edges = np.linspace(0, manoeuvre.duration, (manoeuvre.segments or 1) + 1)
    steps = steps_for(manoeuvre, profile, edges)
    states, peak_rate = integrate(manoeuvre, profile, edges, steps)
    found = {}
    for name, (words, others) in probes.items() if np.isfinite(peak_rate) else ():
        ends = np.array([integrate(other, profile, edges, steps)[0][-1] for other in others])
        turned = 2 * evaluate(difference, states[-1, QUATERNION], ends[:, QUATERNION])[:, 1:]
        moves = (turned, ends[:, RATE] - states[-1, RATE])
        found[name] = Sensitivity(words, *(float(np.degrees(np.linalg.norm(move, 2)) / _PROBE) for move in moves))
    return found


def _moved(manoeuvre: Manoeuvre, name: str, change: Array) -> Manoeuvre:
    return adjusted(manoeuvre, [{name: change}], np.array([_PROBE]))
