"""Banks of resonators that find a circular orbit in W = |B|², with no guess at where the spacecraft is.

W is a double Fourier series in the argument of latitude U and the node's longitude L. Resonator k of a bank is a
complex z with dz/dt = i k w z + K F, where F is the input minus the real parts of all. It is stored as a row (re, im).
The orbital bank takes W, at the orbital rate. The daily banks take its `features`, at the rate at which L falls.

The published filter has one daily bank, on |z₁|², and reads L in its first harmonic. That harmonic vanishes on a polar
orbit, and a few hundred nT of offset can reverse it. So here several features and harmonics are matched together.
"""

import math

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array, evaluate
from ..core.constants import EARTH_RATE
from ..environment.geomagnetism import field_earth_fixed
from ..environment.mean_orbit import node_rate, state_from_mean

HARMONICS = 6  # of each bank, besides its constant term
GRID = 32  # points along U and along L
FEATURES = 4

_MATCHED = 3  # harmonics of each feature that L is read from
_TRIALS = 48  # values of L
_OFFSET_WEIGHT = 0.25  # of the features that a sensor's offset changes
_ORDERS = np.arange(-HARMONICS, HARMONICS + 1)
_GAINS = np.array([0.3, *[0.6] * HARMONICS])  # over the bank's base rate


def longitude_rate(rate: ca.SX, inclination: ca.SX) -> ca.SX:
    """The rate at which L falls: the Earth's rate minus the node's drift."""
    return EARTH_RATE - node_rate(rate, inclination)


def grid_positions(rate: float, inclination: float) -> Array:
    """Earth-fixed positions (GRID, GRID, 3) on a circular orbit, over a whole revolution of U and of L."""
    angles = np.arange(GRID) * math.tau / GRID
    elements = np.stack(np.broadcast_arrays(angles[:, None], angles, rate, inclination, 0, 0), axis=-1)
    return evaluate(state_from_mean, elements)[..., :3]


def signature(rate: float, inclination: float, coefficients: Array) -> dict[str, Array]:
    """What settled banks hold on this orbit: the parameters of `aligned` and `matched_longitude`.

    Each term of W passes through the orbital bank's own frequency response. So the envelopes carry its delay, about
    2 / K, and are functions of the present L.
    """
    field = evaluate(field_earth_fixed, grid_positions(rate, inclination), coefficients)
    terms = np.fft.fft2(np.sum(field**2, axis=-1)) / GRID**2
    mean = terms[0, 0].real
    falling = evaluate(longitude_rate, rate, inclination)[0] / rate
    series = np.column_stack([terms[k, _ORDERS] / mean * _response(k, k - _ORDERS * falling) for k in range(3)])
    around = np.exp(1j * math.tau / GRID * np.outer(np.arange(GRID), _ORDERS)) @ series
    daily = np.fft.fft(evaluate(_features_of_row, around.view(float)), axis=0, norm="forward")
    return {
        "mean_square": np.array(mean),
        "envelopes": np.ascontiguousarray(series[:, 1:]).view(float),
        "daily_harmonics": np.ascontiguousarray(daily[: _MATCHED + 1]).view(float),
    }


def features(orbital: ca.SX) -> ca.SX:
    """What the orbital bank holds that depends on L and not on U: z₀, |z₂|, and z₁ rotated by its phase minus z₂'s."""
    first, second = (ca.sqrt(ca.sumsqr(orbital[k, :]) + 1e-6) for k in (1, 2))
    relative = _product(_product(orbital[1, :], orbital[1, :]), _conjugate(orbital[2, :])) / (first * second)
    return ca.vertcat(orbital[0, 0], second, _OFFSET_WEIGHT * relative.T)


def rotated(bank: ca.SX, angle: ca.SX) -> ca.SX:
    """The bank after running free while its base phase advances by the angle."""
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


def matched_longitude(daily: list[ca.SX], harmonics: ca.SX) -> ca.SX:
    """The L at which the features' expected harmonics best match those in their banks."""
    products = [
        sum(_product(bank[j, :], harmonics[j, 2 * at : 2 * at + 2]) for at, bank in enumerate(daily))
        for j in range(1, _MATCHED + 1)
    ]
    best, longitude = ca.SX(-math.inf), ca.SX(0)
    for trial in np.arange(_TRIALS) * math.tau / _TRIALS:
        score = sum(
            ca.dot(term, ca.DM([math.cos(j * trial), -math.sin(j * trial)]).T) for j, term in enumerate(products, 1)
        )
        best, longitude = ca.fmax(best, score), ca.if_else(score > best, trial, longitude)
    return longitude


def aligned(orbital: ca.SX, envelopes: ca.SX, longitude: ca.SX) -> ca.SX:
    """Harmonics 0 to 2 with their envelopes' phases taken out, so that row k has the phase k U."""
    rising = _phasors(longitude)
    phasors = [_conjugate(phasor) for phasor in rising[:0:-1]] + rising
    expected = [sum(_product(envelopes[j, at : at + 2], p) for j, p in enumerate(phasors)) for at in (0, 2)]
    rows = [_product(orbital[k, :], _conjugate(envelope)) for k, envelope in enumerate(expected, 1)]
    return ca.vertcat(orbital[0, :], *rows)


def _features_of_row(row: ca.SX) -> ca.SX:
    return features(ca.reshape(row, 2, -1).T)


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
