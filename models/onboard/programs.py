"""Programs: open-loop controls as functions of time."""

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..actuators.channels import allocation, default_axes
from ..core.arrays import Array, evaluate
from ..core.declaration import Model, library_model

_UNITS = {"torque": "N.m", "dipole": "A.m2"}
_OUTPUTS = {"torque": "command_body", "dipole": "dipole_command_body"}


def fourier_basis(fraction: ca.SX, harmonics: int) -> ca.SX:
    """1/2, the cosines and then the sines of harmonics 1 to N, at that fraction of the period (2N + 1).

    A channel's torque is the dot product of these with its coefficients.
    """
    first = ca.cos(2 * ca.pi * fraction), ca.sin(2 * ca.pi * fraction)
    cosine, sine = ca.SX(1), ca.SX(0)
    cosines, sines = [], []
    for _ in range(harmonics):  # by angle addition, which costs far less than more sines
        cosine, sine = cosine * first[0] - sine * first[1], sine * first[0] + cosine * first[1]
        cosines.append(cosine)
        sines.append(sine)
    return ca.vertcat(0.5, *cosines, *sines)


def fourier_terms(fractions: Array, harmonics: int) -> Array:
    """`fourier_basis` in numbers, a row per fraction."""
    return evaluate(_basis_of(harmonics), np.reshape(fractions, (-1, 1)))


def held_series(coefficients: Array, duration: float, middles: Array, step: float) -> Array:
    """What a player of these series, a row per channel, holds over the steps with these middles."""
    return np.hstack([evaluate(_held_row, row, duration, middles[:, None], step) for row in coefficients])


def _held_row(row: ca.SX, duration: ca.SX, middle: ca.SX, step: ca.SX) -> ca.SX:
    return _held(row.T, duration, middle, step)


def segment_at(fractions: Array, segments: int) -> NDArray[np.int64]:
    """Which of equal segments holds each fraction of the duration. A jump belongs to the later one."""
    return np.clip(np.floor(np.ravel(fractions) * segments + 1e-9), 0, segments - 1).astype(np.int64)


@cache
def _basis_of(harmonics: int) -> Callable[[ca.SX], ca.SX]:
    return lambda fraction: fourier_basis(fraction, harmonics)


@library_model
def torque_program(harmonics: int = 8) -> Model:
    """Plays U(t) = a0/2 + sum of a_n cos(2 pi n t / T + theta_n) on each channel, and zero after T.

    The output is the series at the middle of each step, with a small correction for being held over
    the step, so that the body moves as under the continuous series.
    """
    return _fourier_program("torque", harmonics)


@library_model
def dipole_program(harmonics: int = 8) -> Model:
    """Plays a Fourier series of dipole for coils, as `torque_program` plays one of torque."""
    return _fourier_program("dipole", harmonics)


@library_model
def piecewise_torque_program(segments: int = 240) -> Model:
    """Plays a constant torque in each of `segments` equal parts of the duration, and zero after it.

    A step that straddles a jump gets the mean, so the impulse is exact. No step may be longer than a segment.
    """
    return _piecewise_program("torque", segments)


@library_model
def piecewise_dipole_program(segments: int = 240) -> Model:
    """Plays constant dipoles for coils, as `piecewise_torque_program` plays torques."""
    return _piecewise_program("dipole", segments)


@library_model
def friction_feedforward(count: int = 3) -> Model:
    """Adds to a commanded torque what the friction of `count` reaction wheels will take from it.

    It reads no speeds. It predicts them from the commands so far, for wheels that stay within their limits.
    The friction of a failed wheel is left as it is.
    """
    m = Model("friction_feedforward", "Adds the predicted friction of reaction wheels to their command")
    each = np.ones(count)
    axes = m.parameter("axes", default_axes(count), frame="body", doc="A row for each wheel's unit axis").T
    failed = m.parameter("failed", 0 * each, doc="1 for a wheel that is not driven, else 0")
    inertia = m.parameter("wheel_inertia", 2e-5 * each, unit="kg.m2", doc="Of each rotor about its axis", minimum=0)
    viscous = m.parameter("viscous_friction", 0 * each, unit="N.m.s/rad", doc="Friction per speed", minimum=0)
    coulomb = m.parameter("coulomb_friction", 0 * each, unit="N.m", doc="Friction at any speed", minimum=0)
    speeds = m.state("speeds", 0 * each, unit="rad/s", doc="Predicted speed of each wheel", output=False)
    wanted = m.input("wanted_body", [0, 0, 0], unit="N.m", frame="body", doc="Torque wanted on the body")

    share, response = allocation(axes, failed), m.step * (1 / inertia)
    reached = speeds - response * (share @ wanted)
    friction = ca.if_else(failed, 0, viscous * reached + coulomb * ca.sign(reached))
    # Among redundant wheels, the friction that gives the body no torque cannot be commanded away.
    m.update(speeds, reached - response * (friction - share @ (axes @ friction)))
    m.output("command_body", wanted - axes @ friction, unit="N.m", frame="body", doc="Torque to command")
    m.require(inertia > 0, "a wheel has no inertia")
    return m


def _fourier_program(quantity: str, harmonics: int) -> Model:
    unit = _UNITS[quantity]
    m = Model(f"{quantity}_program", f"Plays a Fourier series of {quantity} on each body axis")
    duration = m.parameter("duration", 1, unit="s", doc=f"T: the period, after which the {quantity} is zero", minimum=0)
    a0 = m.parameter("a0", [0, 0, 0], unit=unit, frame="body", doc=f"Twice the mean {quantity}")
    a = m.parameter("a", np.zeros((3, harmonics)), unit=unit, doc="Amplitudes: a row per axis, a column per harmonic")
    theta = m.parameter("theta", np.zeros((3, harmonics)), unit="rad", doc="Phases, laid out like the amplitudes")

    middle = m.time + m.step / 2
    series = ca.horzcat(a0, a * ca.cos(theta), -a * ca.sin(theta))
    value = _held(series, duration, middle, m.step)
    return _playing(m, quantity, ca.if_else(middle < duration, value, 0), duration)


def _piecewise_program(quantity: str, segments: int) -> Model:
    unit = _UNITS[quantity]
    m = Model(f"piecewise_{quantity}_program", f"Plays a piecewise-constant {quantity} on each body axis")
    duration = m.parameter("duration", 1, unit="s", doc=f"After this the {quantity} is zero", minimum=0)
    values = m.parameter("values", np.zeros((segments, 3)), unit=unit, frame="body", doc="A row for each segment")

    start, width = m.time / duration * segments, m.step / duration * segments  # in segments
    index = ca.floor(start)
    present, following = (ca.if_else(row < segments, m.lookup(values, row), 0) for row in (index, index + 1))
    beyond = ca.fmax(0, (start - index - 1) / width + 1)  # the share of the step that lies after the jump
    return _playing(m, quantity, present + beyond * (following - present), duration)


def _playing(m: Model, quantity: str, value: ca.SX, duration: ca.SX) -> Model:
    m.output(_OUTPUTS[quantity], value, unit=_UNITS[quantity], frame="body", doc=f"Commanded {quantity}")
    m.require(duration > 0, "the duration is not positive")
    return m


def _held(series: ca.SX, duration: ca.SX, middle: ca.SX, step: ca.SX) -> ca.SX:
    """The torque to hold over a step, so that the body moves as under the continuous series.

    Holding U at the middle of steps h errs in any later state by h²/24 ∫ s U'' dt - h²/12 [s U'],
    where s(t) is that state's sensitivity to torque. A plan can amplify this a million times. The first term
    is cancelled on every step, and the second by an impulse in the first step and in the last.
    """
    harmonics = series.shape[1] // 2
    frequencies = ca.diag(2 * ca.pi / duration * ca.DM(range(1, harmonics + 1)))

    def derivative(coefficients: ca.SX) -> ca.SX:
        cosines, sines = coefficients[:, 1 : harmonics + 1], coefficients[:, harmonics + 1 :]
        return ca.horzcat(ca.SX(series.shape[0], 1), sines @ frequencies, -cosines @ frequencies)

    basis = fourier_basis(middle / duration, harmonics)
    slope_at_ends = derivative(series) @ fourier_basis(ca.SX(0), harmonics)
    last_or_first = (middle + step > duration) - (middle < step)
    curvature = derivative(derivative(series)) @ basis
    return series @ basis - step**2 / 24 * curvature + step / 12 * last_or_first * slope_at_ends
