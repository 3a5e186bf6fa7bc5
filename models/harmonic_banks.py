"""Two banks of resonators that find a circular orbit in W = |B|², with no guess at where the spacecraft is.

W is a double Fourier series in the argument of latitude U and the node's longitude L. Resonator k of a bank is a
complex z with dz/dt = i k w z + K F, where F is the input less the real parts of all. It is stored as a row (re, im).
The first bank takes W, at the orbital rate. The second takes |z₁|² of the first, at the rate at which L falls.
"""

import math

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .arrays import Array, evaluate
from .constants import EARTH_RATE
from .geomagnetism import field_earth_fixed
from .mean_orbit import node_rate, state_from_mean

HARMONICS = 6  # of each bank, besides its constant term
GRID = 32  # points along U and along L

_ORDERS = np.arange(-HARMONICS, HARMONICS + 1)
_GAINS = np.array([0.3, *[0.6] * HARMONICS])  # over the bank's base rate


def longitude_rate(rate: ca.SX, inclination: ca.SX) -> ca.SX:
    """The rate at which L falls: the Earth's turn less the node's drift."""
    return EARTH_RATE - node_rate(rate, inclination)


def grid_positions(rate: float, inclination: float) -> Array:
    """Earth-fixed positions (GRID, GRID, 3) on a circular orbit, over a whole turn of U and of L."""
    angles = np.arange(GRID) * math.tau / GRID
    elements = np.stack(np.broadcast_arrays(angles[:, None], angles, rate, inclination, 0, 0), axis=-1)
    return evaluate(state_from_mean, elements)[..., :3]


def signature(rate: float, inclination: float, coefficients: Array) -> dict[str, Array]:
    """What the banks hold on this orbit once they have settled, as `read_banks` takes it.

    Each term of W passes through the first bank's own frequency response. So the envelopes carry its delay, about
    2 / K, and are functions of the present L.
    """
    field = evaluate(field_earth_fixed, grid_positions(rate, inclination), coefficients)
    terms = np.fft.fft2(np.sum(field**2, axis=-1)) / GRID**2
    mean = terms[0, 0].real
    falling = evaluate(longitude_rate, rate, inclination)[0] / rate
    first, second = (terms[k, _ORDERS] / mean * _response(k, k - _ORDERS * falling) for k in (1, 2))
    power = np.correlate(first, first, "full")[2 * HARMONICS - 1 :]  # the terms of |z₁|² from order -1 up
    return {
        "mean_square": np.array(mean),
        "envelopes": np.column_stack([first.real, first.imag, second.real, second.imag]),
        "envelope_power": np.array([power[1].real, np.angle(power[0])]),
    }


def turned(bank: ca.SX, angle: ca.SX) -> ca.SX:
    """The bank after running free while its base frequency turns by the angle."""
    rows = [_product(bank[k, :], phasor) for k, phasor in enumerate(_phasors(angle)[: bank.size1()])]
    return ca.vertcat(*rows)


def misfit(bank: ca.SX, value: ca.SX) -> ca.SX:
    """F: what the bank does not explain of its input."""
    return value - ca.sum1(bank[:, 0])


def corrected(bank: ca.SX, error: ca.SX, angle: ca.SX) -> ca.SX:
    """The bank after F has acted over an angle of its base frequency. The step is implicit, so any angle is stable."""
    return bank + ca.horzcat(ca.DM(_GAINS) * angle * error / (1 + _GAINS.sum() * angle), ca.DM.zeros(len(_GAINS)))


def phase(bank: ca.SX, harmonic: int) -> ca.SX:
    return ca.atan2(bank[harmonic, 1], bank[harmonic, 0])


def wrapped(angle: ca.SX) -> ca.SX:
    """The same angle between -pi and pi."""
    return angle - math.tau * ca.floor(angle / math.tau + 0.5)


def read_banks(orbital: ca.SX, daily: ca.SX, envelopes: ca.SX, power_phase: ca.SX) -> tuple[ca.SX, ca.SX]:
    """L, and harmonics 0 to 2 with their envelopes' phases taken out, so that row k has the phase k U."""
    longitude = power_phase - phase(daily, 1)
    rising = _phasors(longitude)
    phasors = [_conjugate(phasor) for phasor in rising[:0:-1]] + rising
    expected = [sum(_product(envelopes[j, at : at + 2], p) for j, p in enumerate(phasors)) for at in (0, 2)]
    rows = [_product(orbital[k, :], _conjugate(envelope)) for k, envelope in enumerate(expected, 1)]
    return longitude, ca.vertcat(orbital[0, :], *rows)


def _response(harmonic: int, frequencies: Array) -> NDArray[np.complex128]:
    """Of one resonator to exp(i f t) at the bank's input, with f in units of the base frequency."""
    s = 1j * frequencies + 1e-9  # off the poles
    loop = sum(gain * s / (s**2 + k**2) for k, gain in enumerate(_GAINS))
    return np.asarray(_GAINS[harmonic] / (s - 1j * harmonic) / (1 + loop))


def _phasors(angle: ca.SX) -> list[ca.SX]:
    powers, base = [ca.SX([1, 0]).T], ca.horzcat(ca.cos(angle), ca.sin(angle))
    for _ in range(HARMONICS):
        powers.append(_product(powers[-1], base))
    return powers


def _product(a: ca.SX, b: ca.SX) -> ca.SX:
    return ca.horzcat(a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0])


def _conjugate(a: ca.SX) -> ca.SX:
    return ca.horzcat(a[0], -a[1])
