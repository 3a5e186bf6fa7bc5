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

    The output is the series at the middle of each step, so holding it errs only to second order.
    """
    m = Model("torque_program", "Plays a Fourier series of torque on each body axis")
    duration = m.parameter("duration", 1, unit="s", doc="T: the period, after which the torque is zero", minimum=0)
    a0 = m.parameter("a0", [0, 0, 0], unit="N.m", frame="body", doc="Twice the mean torque")
    a = m.parameter("a", np.zeros((3, harmonics)), unit="N.m", doc="Amplitudes: a row per axis, a column per harmonic")
    theta = m.parameter("theta", np.zeros((3, harmonics)), unit="rad", doc="Phases, laid out like the amplitudes")

    middle = m.time + m.step / 2
    torque = ca.horzcat(a0, a * ca.cos(theta), -a * ca.sin(theta)) @ fourier_basis(middle / duration, harmonics)
    m.output("command_body", ca.if_else(middle < duration, torque, 0), unit="N.m", frame="body", doc="Commanded torque")
    m.require(duration > 0, "the duration is not positive")
    return m
