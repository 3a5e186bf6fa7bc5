"""Why a plan missed: what remains of the error, and what held the search back. It is evidence, never proof."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from ...models.core.declaration import equations_of
from ...models.core.rotations import difference
from .basis import basis_of
from .dynamics import QUATERNION, RATE
from .manoeuvre import Attitude, Manoeuvre, Plan
from .prediction import predict_on_grid
from .problem import ERROR_SIZE, Problem, make_problem
from .shooting import Arcs, step_jacobians

Cause = Literal[
    "no_control", "boundary_rate", "torque_limit", "rate_limit", "impulse_limit", "weak_coupling", "few_terms"
]
Finding = tuple[Cause, str]

_AXES = "xyz"
_CONTROLS = {"dipole_body": "dipole"}  # what to call a control that is not a torque
_AT_LIMIT = 0.95  # of it; a series ripples below its limit
_SAMPLES = 4000
_WEAK = 0.1  # of the control authority that a working channel on every axis would have
_NO_AUTHORITY = 1e-5  # likewise: what rounding cannot tell from none
_FEW_TERMS = 3.0  # times the torque that free controls would need against the terminal error
_NEARLY_EQUAL = 0.2  # moments that differ by less are named as the cause of a weak coupling
_STRETCHES = 1.25 * 1.05 ** np.arange(100)  # of the duration, where a limit binds
_BLIND_STRETCH = 2.0  # where none does
_ROOM = 1.5  # times the estimate for a direct slew, which a suggested duration makes available


@dataclass(frozen=True)
class Diagnosis:
    """A terminal error and its likely causes. Vectors are in body axes, and reached minus wanted."""

    attitude_error_deg: tuple[float, ...]  # a rotation vector
    rate_error_deg_s: tuple[float, ...]
    causes: tuple[Cause, ...]  # empty if none stands out
    time_at_torque_limit: tuple[float, ...]  # per channel, as a fraction of the duration
    time_at_rate_limit: float
    weak_axis: str | None
    weak_hold: float | None  # the control authority on that axis, relative to that with a working channel on every axis
    suggested_duration_s: float | None  # the next to try; None if time cannot help, or the target was reached
    sentences: tuple[str, ...]


def diagnose(manoeuvre: Manoeuvre, plan: Plan) -> Diagnosis:
    """Explain a plan that did not reach its target. For one that did, there are no causes and no sentences."""
    end, target = plan.simulation.end, manoeuvre.target
    terminal_error = np.append(_rotation_vector(target, end), end.rate_body - target.rate_body)
    torques = plan.profile.at((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    at_limit = np.mean(np.abs(torques) > _AT_LIMIT * manoeuvre.max_torque, axis=0)
    diagnosis = Diagnosis(
        attitude_error_deg=tuple(np.degrees(terminal_error[:3]).tolist()),
        rate_error_deg_s=tuple(np.degrees(terminal_error[3:]).tolist()),
        causes=(),
        time_at_torque_limit=tuple(at_limit.tolist()),
        time_at_rate_limit=0.0,
        weak_axis=None,
        weak_hold=None,
        suggested_duration_s=None,
        sentences=(),
    )
    if plan.reached:
        return diagnosis

    # A component matters if three of its size would break the tolerance.
    terminal_error[
        np.abs(terminal_error) * math.sqrt(3) <= np.repeat([manoeuvre.attitude_tolerance, manoeuvre.rate_tolerance], 3)
    ] = 0
    basis, findings = basis_of(manoeuvre), _hopeless(manoeuvre)
    if findings:
        return _worded(diagnosis, terminal_error, findings)

    problem = make_problem(manoeuvre, basis)
    _, arcs = predict_on_grid(problem, plan)
    fast = np.linalg.norm(arcs.states[1:, :, RATE], axis=-1) > _AT_LIMIT * manoeuvre.max_rate
    at_rate_limit = float(np.average(fast, weights=arcs.grid.lengths))
    findings = _torque_limit(manoeuvre, at_limit) + _rate_limit(manoeuvre, at_rate_limit)
    findings += _impulse_limit(manoeuvre, torques)
    stretch = _stretch(manoeuvre) if findings else _BLIND_STRETCH
    diagnosis = replace(diagnosis, time_at_rate_limit=at_rate_limit, suggested_duration_s=stretch * manoeuvre.duration)

    if terminal_error.any() and math.isfinite(arcs.peak_rate):
        ideal, free, actual = _inverse_gramians(problem, arcs)
        if terminal_error @ ideal @ terminal_error < _WEAK**2 * (terminal_error @ free @ terminal_error):
            weakest = int(np.argmax(terminal_error * (free @ terminal_error)))
            authority = math.sqrt(ideal[weakest, weakest] / free[weakest, weakest])
            if authority < _WEAK:
                findings.append(("weak_coupling", _on_weak_coupling(manoeuvre, weakest, authority)))
                diagnosis = replace(diagnosis, weak_axis=_AXES[weakest % 3], weak_hold=authority)
        if (
            excess := math.sqrt((terminal_error @ actual @ terminal_error) / (terminal_error @ free @ terminal_error))
        ) > _FEW_TERMS:
            findings.append(("few_terms", _on_few_terms(manoeuvre, excess)))
    return _worded(diagnosis, terminal_error, findings)


def _worded(diagnosis: Diagnosis, terminal_error: Array, findings: list[Finding]) -> Diagnosis:
    sentences = []
    for name, unit, errors in (("attitude", "deg", terminal_error[:3]), ("rate", "deg/s", terminal_error[3:])):
        order = np.argsort(-np.abs(errors))
        parts = [f"{math.degrees(errors[axis]):.3g} {unit} about {_AXES[axis]}" for axis in order if errors[axis]]
        sentences.append(f"The {name} is off by {_listed(parts)}." if parts else f"The {name} is within its tolerance.")
    sentences += [sentence for _, sentence in findings]
    if not findings:
        sentences.append("No limit binds and no weak axis stands out. Try another seed or a longer duration.")
    if diagnosis.suggested_duration_s:
        sentences.append("This describes the closest plan found. It does not prove the target out of reach.")
    return replace(diagnosis, causes=tuple(dict.fromkeys(cause for cause, _ in findings)), sentences=tuple(sentences))


def _hopeless(manoeuvre: Manoeuvre) -> list[Finding]:
    """What no search can overcome."""
    findings: list[Finding] = [
        ("boundary_rate", f"The {name} rate is itself above the rate limit.")
        for name, end in (("start", manoeuvre.start), ("target", manoeuvre.target))
        if end.rate > manoeuvre.max_rate
    ]
    return findings if _able(manoeuvre) else [*findings, ("no_control", "No channel can give torque.")]


def _torque_limit(manoeuvre: Manoeuvre, at_limit: Array) -> list[Finding]:
    parts = [
        f"{_percent(share)} of the time on {_channel(manoeuvre, index)}"
        for index, share in enumerate(at_limit)
        if share
    ]
    control = _CONTROLS.get(manoeuvre.control_input, "torque")
    sentences = [f"The {control} is at its limit for {_listed(parts)}."] if parts else []
    needed, available = _impulses(manoeuvre, manoeuvre.duration)
    axis = int(np.argmax(needed / available))
    if needed[axis] > available[axis] / (_ROOM if parts else 1):
        sentences.append(
            f"A direct slew needs an impulse of about {needed[axis]:.3g} N.m.s about {_AXES[axis]}, ignoring coupling "
            f"and the environment, and the limit allows {available[axis]:.3g} N.m.s in this time."
        )
        if not manoeuvre.segments and needed[axis] < available[axis]:
            sentences.append("A Fourier series cannot stay at the limit throughout, as free controls can.")
    return [("torque_limit", sentence) for sentence in sentences]


def _rate_limit(manoeuvre: Manoeuvre, at_limit: float) -> list[Finding]:
    sentences = [f"The rate is at its limit for {_percent(at_limit)} of the time."] if at_limit else []
    angle = float(np.linalg.norm(_rotation_vector(manoeuvre.start, manoeuvre.target)))
    if angle > (most := manoeuvre.max_rate * manoeuvre.duration):
        sentences.append(
            f"The target is {math.degrees(angle):.4g} deg from the start, and at the rate limit the body turns by only "
            f"{math.degrees(most):.4g} deg in this time."
        )
    return [("rate_limit", sentence) for sentence in sentences]


def _impulse_limit(manoeuvre: Manoeuvre, torques: Array) -> list[Finding]:
    if manoeuvre.impulse_range is None:
        return []
    least, most = manoeuvre.impulse_range
    impulses = np.cumsum(torques, axis=0) * manoeuvre.duration / len(torques)
    full = np.mean(np.minimum(impulses - least, most - impulses) < (1 - _AT_LIMIT) * (most - least) / 2, axis=0)
    parts = [f"{_percent(full[i])} of the time on {_channel(manoeuvre, i)}" for i in _able(manoeuvre) if full[i]]
    return [("impulse_limit", f"The stored momentum is at its limit for {_listed(parts)}.")] if parts else []


def _impulses(manoeuvre: Manoeuvre, duration: float) -> tuple[Array, Array]:
    """Per body axis, the impulse that a bang-bang slew about it alone needs, and what the limits allow.

    It is infinite where there is no estimate: on an axis with no channel, and for a control that is not a torque.
    """
    start, target, able = manoeuvre.start, manoeuvre.target, _able(manoeuvre)
    drift = (start.rate_body + target.rate_body) / 2 * duration
    left = (_rotation_vector(start, target) - drift + math.pi) % (2 * math.pi) - math.pi
    change = 2 * np.abs(left) + np.hypot(2 * left, duration * (target.rate_body - start.rate_body))
    reach = np.abs(manoeuvre.axes[:, able])
    available = np.sum(reach * np.where(reach > 0, manoeuvre.max_torque[able], 0), axis=1) * duration
    known = (available > 0) & (manoeuvre.control_input not in _CONTROLS)
    return np.diag(_inertia(manoeuvre)) * change / duration, np.where(known, available, np.inf)


def _stretch(manoeuvre: Manoeuvre) -> float:
    """The least factor on the duration that leaves a direct slew room within the limits."""
    angle = float(np.linalg.norm(_rotation_vector(manoeuvre.start, manoeuvre.target)))
    for stretch in _STRETCHES:
        duration = stretch * manoeuvre.duration
        needed, available = _impulses(manoeuvre, duration)
        if np.all(_ROOM * needed <= available) and _ROOM * angle <= manoeuvre.max_rate * duration:
            break
    return float(stretch)


def _inverse_gramians(problem: Problem, arcs: Arcs) -> tuple[Array, Array, Array]:
    """Matrices G, for which m @ G @ m is the least effort that removes the terminal error m from the linearised motion.

    The first is for free torque about every axis, the second for free controls on the working channels, and the
    third for the manoeuvre's own profiles.
    """
    manoeuvre, grid, size = problem.manoeuvre, arcs.grid, arcs.grid.dynamics.size
    jacobians, lengths = step_jacobians(arcs), grid.lengths[..., None, None]
    adjoint = np.zeros((ERROR_SIZE, size))
    adjoint[:3, QUATERNION] = 2 * evaluate(difference, arcs.nodes[-1, QUATERNION], np.eye(4))[:, 1:].T
    adjoint[3:, RATE] = np.eye(3)
    by_states = np.empty((*grid.lengths.shape, ERROR_SIZE, size))  # by the end of each step
    for interval, step in reversed(list(np.ndindex(grid.lengths.T.shape))):
        by_states[step, interval] = adjoint
        adjoint = adjoint @ jacobians[step, interval, :, :size]

    of_held = jacobians[..., size:] @ np.tile(np.eye(3), (3, 1))
    inertia = _inertia(manoeuvre)
    impulses = np.linalg.norm(inertia @ of_held[..., RATE, :], 2, axis=(-2, -1), keepdims=True)  # of a unit of control
    ideal = by_states[..., RATE] @ np.linalg.inv(inertia) * impulses / np.sqrt(lengths)
    free = by_states @ of_held @ manoeuvre.axes[:, _able(manoeuvre)] / np.sqrt(lengths)
    actual = np.zeros((problem.basis.size, ERROR_SIZE))
    np.add.at(actual, grid.columns, np.sum(by_states @ jacobians[..., size:] @ grid.torque_maps, axis=0).mT)
    actual /= np.sqrt(np.diag(problem.basis.mean_square) * manoeuvre.duration)[:, None]

    # An unstable motion spreads the sensitivities over many decades, so invert where the ideal ones are all 1.
    whitening = np.linalg.inv(np.linalg.qr(ideal.mT.reshape(-1, ERROR_SIZE), mode="r"))

    def inverse(rows: Array) -> Array:
        white = rows.reshape(-1, ERROR_SIZE) @ whitening
        return np.asarray(
            whitening @ np.linalg.solve(white.T @ white + _NO_AUTHORITY**2 * np.eye(ERROR_SIZE), whitening.T)
        )

    return inverse(ideal.mT), inverse(free.mT), inverse(actual)


def _on_weak_coupling(manoeuvre: Manoeuvre, component: int, authority: float) -> str:
    axis, what = component % 3, f"{'attitude' if component < 3 else 'rate'} about {_AXES[component % 3]}"
    how = f"{_percent(authority)} of the control authority over it that a torque about every axis would have"
    sentence = f"The {what} is hard to reach: near this trajectory the working channels have "
    sentence += f"{how}." if authority > 10 * _NO_AUTHORITY else "no control authority over it to first order."
    if manoeuvre.control_input in _CONTROLS:
        return f"{sentence} A dipole gives no torque about the field."
    if manoeuvre.axes[axis, _able(manoeuvre)].any():
        return sentence
    if manoeuvre.control_input == "wheel_torque_body":
        return f"{sentence} No working wheel acts about {_AXES[axis]}, and wheels cannot change the total momentum."
    inertia, others = _inertia(manoeuvre), [other for other in range(3) if other != axis]
    moments = np.diag(inertia)[others]
    spread = float(np.ptp(moments) / moments.max())
    sentence += f" No working channel acts about {_AXES[axis]}"
    if spread > _NEARLY_EQUAL or np.abs(np.triu(inertia, 1)).max() > np.ptp(moments):
        return f"{sentence}, so only coupling turns the body about it."
    names = " and ".join(f"I_{_AXES[other]}" for other in others)
    return f"{sentence}, and the other axes couple into it only through the {_percent(spread)} difference of {names}."


def _on_few_terms(manoeuvre: Manoeuvre, excess: float) -> str:
    terms, count = ("segments", manoeuvre.segments) if manoeuvre.segments else ("harmonics", manoeuvre.harmonics)
    return (
        f"There may be too few {terms} ({count}): to first order, removing the terminal error with them takes "
        f"{f'{excess:.3g}' if excess < 100 else 'over 100'} times the torque that a profile of any shape needs."
    )


def _rotation_vector(origin: Attitude, end: Attitude) -> Array:
    """The rotation vector from one attitude to the other, the short way."""
    q = evaluate(difference, origin.q_inertial_from_body, end.q_inertial_from_body)
    return np.asarray(Rotation.from_quat(q, scalar_first=True).as_rotvec())


def _inertia(manoeuvre: Manoeuvre) -> Array:
    start = equations_of(manoeuvre.plant).variables["inertia"].start
    return np.asarray(manoeuvre.parameters.get("inertia", start), dtype=float).reshape(3, 3)


def _able(manoeuvre: Manoeuvre) -> list[int]:
    return [channel for channel in manoeuvre.working if manoeuvre.max_torque[channel] > 0]


def _channel(manoeuvre: Manoeuvre, index: int) -> str:
    return _AXES[index] if np.array_equal(manoeuvre.axes, np.eye(3)) else f"channel {index + 1}"


def _percent(fraction: float) -> str:
    return f"{float(f'{100 * fraction:.2g}'):g} %"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
