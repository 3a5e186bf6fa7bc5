"""Why a plan missed: what remains of the error, and what held the search back. It is evidence, never proof."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...errors import in_words
from ...models.core.arrays import Array
from .dynamics import conditions_at, dynamics_of
from .identification import parameter
from .limits import limits_of
from .manoeuvre import Manoeuvre, Plan
from .motion import RATE, Slew
from .prediction import simulate_on_model
from .problem import make_problem, no_control
from .sensitivity import error_slopes, influence_of

Cause = Literal[
    "no_control",
    "boundary_rate",
    "torque_limit",
    "rate_limit",
    "impulse_limit",
    "path_limit",
    "weak_coupling",
    "few_terms",
    "knowledge_error",
]
Finding = tuple[Cause, str]

_AXES = "xyz"
_COILS = ("dipole_body",)
_AT_LIMIT = 0.95  # of it; a series ripples below its limit
_SAMPLES = 4000
_SPANS, _ANGLE_PER_SPAN = (480, 4000), 0.1  # of the linearised motion
_TOUCHING = 0.01  # rad from a cone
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
    time_at_torque_limit: tuple[float, ...]  # per channel, as a fraction of the duration
    causes: tuple[Cause, ...] = ()  # empty if none stands out
    time_at_rate_limit: float = 0.0
    weak_axis: str | None = None
    weak_hold: float | None = None  # the control authority on that axis, relative to a working channel on every axis
    suggested_duration_s: float | None = None  # the next to try; None if time cannot help, or the target was reached
    sentences: tuple[str, ...] = ()


def diagnose(
    manoeuvre: Manoeuvre, plan: Plan, *, under_feedback: bool = False, estimated: Array | None = None
) -> Diagnosis:
    """Explain a plan that did not reach its target. For one that did, there are no causes and no sentences.

    Under feedback, its profile is that of the commands given, and `estimated` is the state believed at the end.
    """
    end = plan.simulation.motion.states[-1:]
    terminal_error = manoeuvre.target.errors(np.array([manoeuvre.duration]), end)[0]
    torques = plan.profile.at((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    at_limit = np.mean(np.abs(torques) > _AT_LIMIT * manoeuvre.max_torque, axis=0)
    in_degrees = np.degrees(terminal_error).tolist()
    diagnosis = Diagnosis(tuple(in_degrees[:3]), tuple(in_degrees[3:]), tuple(at_limit.tolist()))
    if plan.reached:
        return diagnosis

    tolerances = np.repeat([manoeuvre.attitude_tolerance, manoeuvre.rate_tolerance], 3)
    terminal_error[np.abs(terminal_error) * math.sqrt(3) <= tolerances] = 0  # three of that size would be within them
    if findings := _hopeless(manoeuvre):
        return _worded(diagnosis, terminal_error, findings, under_feedback)

    motion = _sampled(manoeuvre, plan)
    rates = motion.states[:, RATE]
    loads = np.linalg.norm(rates, axis=1) / manoeuvre.max_rate
    loads = np.maximum(loads, np.abs(rates / manoeuvre.max_axis_rates).max(axis=1))
    at_rate_limit = float(np.mean(loads > _AT_LIMIT))
    findings = _torque_limit(manoeuvre, at_limit) + _rate_limit(manoeuvre, at_rate_limit)
    findings += _impulse_limit(manoeuvre, torques) + _path_limits(manoeuvre, motion)
    stretch = _stretch(manoeuvre) if findings else _BLIND_STRETCH
    diagnosis = replace(diagnosis, time_at_rate_limit=at_rate_limit, suggested_duration_s=stretch * manoeuvre.duration)
    findings += [] if estimated is None else _knowledge_error(manoeuvre, end[0], estimated)

    if terminal_error.any() and (gramians := _inverse_gramians(manoeuvre, motion)):
        ideal, free, actual = gramians
        if terminal_error @ ideal @ terminal_error < _WEAK**2 * (terminal_error @ free @ terminal_error):
            weakest = int(np.argmax(terminal_error * (free @ terminal_error)))
            authority = math.sqrt(ideal[weakest, weakest] / free[weakest, weakest])
            if authority < _WEAK:
                findings.append(("weak_coupling", _on_weak_coupling(manoeuvre, weakest, authority)))
                diagnosis = replace(diagnosis, weak_axis=_AXES[weakest % 3], weak_hold=authority)
        excess = math.sqrt((terminal_error @ actual @ terminal_error) / (terminal_error @ free @ terminal_error))
        if excess > _FEW_TERMS and not under_feedback:
            findings.append(("few_terms", _on_few_terms(manoeuvre, excess)))
    return _worded(diagnosis, terminal_error, findings, under_feedback)


def _sampled(manoeuvre: Manoeuvre, plan: Plan) -> Slew:
    """The simulated motion at equal times, with the model's values of the states that it does not show."""
    seen, parts = plan.simulation.motion, plan.profile.segments or 1
    spans = np.clip(seen.peak_rate * seen.duration / _ANGLE_PER_SPAN, max(_SPANS[0], 4 * plan.profile.size), _SPANS[1])
    times = np.linspace(0, seen.duration, parts * math.ceil(spans / parts) + 1)
    states, on_model = seen.at(times), simulate_on_model(manoeuvre, plan.profile, seen.duration)
    others = on_model.motion.at(times) if on_model else np.zeros((len(times), dynamics_of(manoeuvre).size))
    return Slew(times, np.hstack([states, others[:, states.shape[1] :]]), plan.profile)


def _worded(diagnosis: Diagnosis, terminal_error: Array, findings: list[Finding], under_feedback: bool) -> Diagnosis:
    sentences = []
    for name, unit, errors in (("attitude", "deg", terminal_error[:3]), ("rate", "deg/s", terminal_error[3:])):
        order = np.argsort(-np.abs(errors))
        parts = [f"{math.degrees(errors[axis]):.3g} {unit} about {_AXES[axis]}" for axis in order if errors[axis]]
        sentences.append(
            f"The {name} is off by {in_words(parts)}." if parts else f"The {name} is within its tolerance."
        )
    sentences += [sentence for _, sentence in findings]
    if not findings:
        advice = "Try another seed or a longer duration."
        if under_feedback:
            advice = "Noise, a late fault or what the MPC's model lacks may have acted too late to be corrected."
        sentences.append(f"No limit binds and no weak axis stands out. {advice}")
    if diagnosis.suggested_duration_s and not under_feedback:
        sentences.append("This describes the closest plan found. It does not prove the target out of reach.")
    return replace(diagnosis, causes=tuple(dict.fromkeys(cause for cause, _ in findings)), sentences=tuple(sentences))


def _hopeless(manoeuvre: Manoeuvre) -> list[Finding]:
    """What no search can overcome."""
    findings: list[Finding] = [
        ("boundary_rate", f"The {name} rate is itself above the rate limit.")
        for name, end in (("start", manoeuvre.start), ("target", manoeuvre.goal))
        if name in manoeuvre.end_rates
        and (manoeuvre.end_rates[name] > manoeuvre.max_rate or np.any(np.abs(end[RATE]) > manoeuvre.max_axis_rates))
    ]
    return findings if manoeuvre.able else [*findings, ("no_control", "No channel can give torque.")]


def _torque_limit(manoeuvre: Manoeuvre, at_limit: Array) -> list[Finding]:
    parts = [f"{_percent(share)} of the time on {_channel(manoeuvre, i)}" for i, share in enumerate(at_limit) if share]
    control = "dipole" if manoeuvre.inputs == _COILS else "command" if manoeuvre.inputs[1:] else "torque"
    sentences = [f"The {control} is at its limit for {in_words(parts)}."] if parts else []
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
    angle = float(np.linalg.norm(_slew(manoeuvre)))
    if angle > (most := manoeuvre.max_rate * manoeuvre.duration):
        sentences.append(
            f"The target is {math.degrees(angle):.4g} deg from the start, and at the rate limit the body turns by only "
            f"{math.degrees(most):.4g} deg in this time."
        )
    return [("rate_limit", sentence) for sentence in sentences]


def _impulse_limit(manoeuvre: Manoeuvre, torques: Array) -> list[Finding]:
    impulses, findings = np.cumsum(torques, axis=0) * manoeuvre.duration / len(torques), []
    for ends, rows in (manoeuvre.impulse_range, impulses), (manoeuvre.final_impulse_range, impulses[-1:]):
        if ends is not None:
            near = np.maximum((1 - _AT_LIMIT) * (ends[1] - ends[0]) / 2, 1e-3 * np.abs(impulses).max())
            full = np.mean(np.minimum(rows - ends[0], ends[1] - rows) < near, axis=0)
            when = [f"for {_percent(share)} of the time" if len(rows) > 1 else "at the end" for share in full]
            if parts := [f"{when[i]} on {_channel(manoeuvre, i)}" for i in manoeuvre.able if full[i]]:
                findings.append(f"The stored momentum is at its limit {in_words(parts)}.")
    return [("impulse_limit", sentence) for sentence in findings]


def _path_limits(manoeuvre: Manoeuvre, motion: Slew) -> list[Finding]:
    shares = {each.name: np.mean(each.excess(motion) > -_TOUCHING) for each in limits_of(manoeuvre) if not each.on_rate}
    return [
        ("path_limit", f"The motion is at or beyond {name} for {_percent(float(share))} of the time.")
        for name, share in shares.items()
        if share
    ]


def _knowledge_error(manoeuvre: Manoeuvre, true: Array, estimated: Array) -> list[Finding]:
    ends = manoeuvre.target.errors(np.full(2, manoeuvre.duration), np.array([true, estimated]))
    errors = np.linalg.norm(np.diff(ends, axis=0).reshape(2, 3), axis=1)
    if np.all(2 * errors < [manoeuvre.attitude_tolerance, manoeuvre.rate_tolerance]):
        return []
    sentence = "The estimate that the MPC steers by ends {:.2g} deg and {:.2g} deg/s off the truth."
    return [("knowledge_error", sentence.format(*np.degrees(errors)))]


def _impulses(manoeuvre: Manoeuvre, duration: float) -> tuple[Array, Array]:
    """Per body axis, the impulse that a bang-bang slew about it alone needs, and what the limits allow.

    It is infinite where there is no estimate: on an axis with no channel, and for a control that is not a torque.
    """
    start, target, able = manoeuvre.start[RATE], manoeuvre.goal[RATE], manoeuvre.able
    left = (_slew(manoeuvre) - (start + target) / 2 * duration + math.pi) % (2 * math.pi) - math.pi
    change = 2 * np.abs(left) + np.hypot(2 * left, duration * (target - start))
    reach = np.abs(manoeuvre.axes[:3, able])
    available = np.sum(reach * np.where(reach > 0, manoeuvre.max_torque[able], 0), axis=1) * duration
    known = (available > 0) & (_COILS[0] not in manoeuvre.inputs) & (not manoeuvre.target.free_rate)
    return parameter(manoeuvre, "inertia")[::4] * change / duration, np.where(known, available, np.inf)


def _stretch(manoeuvre: Manoeuvre) -> float:
    """The least factor on the duration that leaves a direct slew room within the limits."""
    angle = float(np.linalg.norm(_slew(manoeuvre)))
    for stretch in _STRETCHES:
        duration = stretch * manoeuvre.duration
        needed, available = _impulses(manoeuvre, duration)
        if np.all(_ROOM * needed <= available) and _ROOM * angle <= manoeuvre.max_rate * duration:
            break
    return float(stretch)


def _inverse_gramians(manoeuvre: Manoeuvre, motion: Slew) -> tuple[Array, Array, Array] | None:
    """Matrices G, for which m @ G @ m is the least effort that removes the terminal error m from the linearised motion.

    The first is for free torque about every axis, the second for free controls on the working channels, and the
    third for the manoeuvre's own profiles.
    """
    assert motion.profile
    dynamics, fractions, length = dynamics_of(manoeuvre), motion.times / motion.duration, motion.times[1]
    inputs, conditions = motion.profile.at(fractions) @ manoeuvre.axes.T, conditions_at(manoeuvre, motion.times)
    slopes = dynamics.slope_jacobian(motion.states, inputs, conditions)
    with np.errstate(all="ignore"):
        if not np.isfinite(influence := influence_of(slopes, motion.times, error_slopes(motion.states[-1]))).all():
            return None
    inertia = parameter(manoeuvre, "inertia").reshape(3, 3)
    mix, form = make_problem(manoeuvre).mix, no_control(manoeuvre)
    torques = np.linalg.norm(inertia @ slopes[1:, RATE, dynamics.size :] @ manoeuvre.axes @ mix, 2, axis=(1, 2))
    torques += not torques.any()  # where the control acts through other states
    ideal = influence[..., RATE] @ np.linalg.inv(inertia) * torques[:, None, None] / math.sqrt(length)
    free = influence[..., dynamics.size :] @ manoeuvre.axes @ mix / math.sqrt(length)
    terms = form.terms(fractions[1:] - fractions[1] / 2).toarray() / np.sqrt(form.mean_squares * len(free))
    actual = np.einsum("st,sec->tec", terms, free)

    # An unstable motion spreads the sensitivities over many decades, so invert where the ideal ones are all 1.
    counted = manoeuvre.target.counted[manoeuvre.target.counted.any(axis=1)]
    triangle = np.linalg.qr((counted @ ideal).mT.reshape(-1, len(counted)), mode="r")
    whitening = counted.T @ np.linalg.pinv(triangle, rcond=0)

    def inverse(columns: Array) -> Array:
        white = columns.mT.reshape(-1, 6) @ whitening
        gramian = white.T @ white + _NO_AUTHORITY**2 * np.eye(len(counted))
        return np.asarray(whitening @ np.linalg.solve(gramian, whitening.T))

    return inverse(ideal), inverse(free), inverse(actual)


def _on_weak_coupling(manoeuvre: Manoeuvre, component: int, authority: float) -> str:
    axis, what = component % 3, f"{'attitude' if component < 3 else 'rate'} about {_AXES[component % 3]}"
    how = f"{_percent(authority)} of the control authority over it that a torque about every axis would have"
    sentence = f"The {what} is hard to reach: near this trajectory the working channels have "
    sentence += f"{how}." if authority > 10 * _NO_AUTHORITY else "no control authority over it to first order."
    if manoeuvre.inputs == _COILS:
        return f"{sentence} A dipole gives no torque about the field."
    if manoeuvre.inputs[1:] or manoeuvre.axes[axis, manoeuvre.able].any():
        return sentence
    if manoeuvre.inputs[0] == "wheel_torque_body":
        return f"{sentence} No working wheel acts about {_AXES[axis]}, and wheels cannot change the total momentum."
    inertia, others = parameter(manoeuvre, "inertia").reshape(3, 3), [other for other in range(3) if other != axis]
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


def _slew(manoeuvre: Manoeuvre) -> Array:
    """The least rotation vector from the start to the target."""
    return np.asarray(-manoeuvre.target.errors(np.array([manoeuvre.duration]), manoeuvre.start[None])[0, :3])


def _channel(manoeuvre: Manoeuvre, index: int) -> str:
    return _AXES[index] if np.array_equal(manoeuvre.axes, np.eye(3)) else f"channel {index + 1}"


def _percent(fraction: float) -> str:
    return f"{float(f'{100 * fraction:.2g}'):g} %"
