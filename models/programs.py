"""Torque programs: open-loop controls as functions of time."""

from functools import cache

import casadi as ca
import numpy as np

from .declaration import Model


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


@cache
def torque_program(harmonics: int = 8) -> Model:
    """Plays U(t) = a0/2 + sum of a_n cos(2 pi n t / T + theta_n) on each channel, and zero after T.

    The output is the series at the middle of each step, with a small correction for being held over
    the step, so that the body moves as under the continuous series.
    """
    m = Model("torque_program", "Plays a Fourier series of torque on each body axis")
    duration = m.parameter("duration", 1, unit="s", doc="T: the period, after which the torque is zero", minimum=0)
    a0 = m.parameter("a0", [0, 0, 0], unit="N.m", frame="body", doc="Twice the mean torque")
    a = m.parameter("a", np.zeros((3, harmonics)), unit="N.m", doc="Amplitudes: a row per axis, a column per harmonic")
    theta = m.parameter("theta", np.zeros((3, harmonics)), unit="rad", doc="Phases, laid out like the amplitudes")

    middle = m.time + m.step / 2
    series = ca.horzcat(a0, a * ca.cos(theta), -a * ca.sin(theta))
    torque = _held(series, duration, middle, m.step)
    m.output("command_body", ca.if_else(middle < duration, torque, 0), unit="N.m", frame="body", doc="Commanded torque")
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
        return ca.horzcat(ca.SX(3, 1), sines @ frequencies, -cosines @ frequencies)

    basis = fourier_basis(middle / duration, harmonics)
    slope_at_ends = derivative(series) @ fourier_basis(ca.SX(0), harmonics)
    last_or_first = (middle + step > duration) - (middle < step)
    curvature = derivative(derivative(series)) @ basis
    return series @ basis - step**2 / 24 * curvature + step / 12 * last_or_first * slope_at_ends
