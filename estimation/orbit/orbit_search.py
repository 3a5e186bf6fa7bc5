"""The global search for an orbit in a magnetometer's magnitude, with no guess at the place or the calibration.

With W = |B|², a reading g obeys |g|² = 2 c·g + k W + constant, where c is its offset and k its squared scale. That is
linear in the calibration, which can so be projected out. W is a double Fourier series in the argument of latitude U
and the node's longitude L, so for each period one FFT scores every U and L. The best minima, among which are the
dipole's mirror images, are then fitted in mean elements.
"""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.ndimage import minimum_filter

from ...errors import InputError
from ...models.core.arrays import Array, evaluate
from ...models.core.constants import EARTH_RADIUS, EARTH_RATE
from ...models.core.time import sidereal_angle
from ...models.environment.geomagnetism import gauss_coefficients
from ...models.environment.mean_orbit import advanced, mean_axis, state_from_mean
from ...models.onboard.harmonic_banks import GRID, grid_positions, longitude_rate
from ...models.onboard.navigator import PERIOD_RANGE
from ...telemetry.records import Series
from ...units import DAY, MINUTE
from ..field_units import PLAUSIBLE_SCALES
from ..least_squares import inliers, root_mean_square, solve, with_jacobian
from .magnitude_fit import OrbitCandidate, magnitude_at, magnitude_problem, thinned

DISTINCT = 300e3  # m, RMS: orbits that lie closer are one solution

_SAMPLES = 700
_FEWEST_MINUTES = 30
_LOWEST_PERIGEE = EARTH_RADIUS + 150e3
_HIGHEST_AXIS = 2.2 * EARTH_RADIUS
_STARTS = 12
_CELLS = 72  # along U and along L
_ORDERS = np.arange(-10, 11)
_PHASE_STEP = 0.15  # rad at the ends of the window, between one trial period and the next
_WORTH_EXTENDING = 2.0  # times the least misfit
_GREENWICH_ALONG_X = -evaluate(sidereal_angle, 0) / EARTH_RATE  # a date at which TEME and Earth-fixed axes agree


def search_orbits(series: Series, period: float, inclination: float) -> list[OrbitCandidate]:
    """The distinct orbits that fit best, best first. There are none if the readings follow no orbit's field."""
    first = _best_day(series)
    window = thinned(series, _SAMPLES, first, first + DAY)
    starts = _grid_minima(window, math.tau / period, inclination)
    found = _distinct([_refined(start, window) for start in starts], window.dates)
    reach = DAY / 2
    while found and (window.dates[0] > series.dates[0] or window.dates[-1] < series.dates[-1]):
        reach *= 3
        window = thinned(series, 2 * _SAMPLES, first - reach, first + DAY + reach)
        hopeful = [one for one in found if one.misfit <= _WORTH_EXTENDING * found[0].misfit]
        found = _distinct([_refined(one, window) for one in hopeful], window.dates)
    return found


def positions_of(candidate: OrbitCandidate, dates: Array) -> Array:
    """In TEME (n, 3)."""
    return evaluate(_position, candidate.elements, (dates - candidate.epoch)[:, None])


def separation(positions: Array, others: Array) -> float:
    """The RMS distance between two series of positions (n, 3)."""
    return math.sqrt(3) * root_mean_square(positions - others)


def _best_day(series: Series) -> float:
    """The start of the day that has samples in most of its minutes."""
    dates = series.dates[np.unique(series.dates // MINUTE, return_index=True)[1]]
    counts = np.searchsorted(dates, dates + DAY, side="right") - np.arange(len(dates))
    if counts.max() < _FEWEST_MINUTES:
        raise InputError(
            f"{series.name} has samples in at most {counts.max()} minutes of any day, which is too sparse to "
            f"navigate by. Give a day with {_FEWEST_MINUTES} or more."
        )
    return float(dates[counts.argmax()])


def _position(elements: ca.SX, time: ca.SX) -> ca.SX:
    return state_from_mean(advanced(elements, time))[:3]


def _grid_minima(window: Series, prior_rate: float, inclination: float) -> list[OrbitCandidate]:
    dates, centred, middle = _without_gross_errors(window)
    epoch = (dates[0] + dates[-1]) / 2
    times, coefficients = dates - epoch, gauss_coefficients(epoch)
    greenwich = evaluate(sidereal_angle, epoch)[0]
    linear, squares = np.column_stack([np.ones(len(dates)), centred]), np.sum(centred**2, axis=1)
    basis = np.linalg.qr(linear)[0]
    target = squares - basis @ (basis.T @ squares)
    weights = np.column_stack([target, basis, np.ones(len(dates))]).T

    count = math.ceil(PERIOD_RANGE * prior_rate * times[-1] / _PHASE_STEP)
    rates = prior_rate * (1 + PERIOD_RANGE * np.arange(-count, count + 1) / max(count, 1))
    costs = np.array([_costs(weights, times, rate, inclination, coefficients) for rate in rates])
    lowest = (costs == minimum_filter(costs, size=(3, 5, 5), mode=("nearest", "wrap", "wrap"))) & (costs < 0)

    starts = []
    for row, latitude, longitude in np.argwhere(lowest)[np.argsort(costs[lowest])[:_STARTS]]:
        angles = np.array([latitude, longitude]) * math.tau / _CELLS + [0, greenwich]
        start = OrbitCandidate(epoch, np.array([*angles, rates[row], inclination, 0, 0]), np.empty(0))
        field_squared = magnitude_at(positions_of(start, dates), dates, coefficients)[0] ** 2
        columns = np.column_stack([linear, field_squared])
        lengths = np.linalg.norm(columns, axis=0)
        terms = np.linalg.lstsq(columns / lengths, squares)[0] / lengths
        if terms[4] > 0:
            starts.append(replace(start, calibration=np.append(1, middle + terms[1:4] / 2) / math.sqrt(terms[4])))
    return starts


def _without_gross_errors(window: Series) -> tuple[Array, Array, Array]:
    """The dates, the readings about their median, and that median."""
    middle = np.median(window.values, axis=0)
    centred = window.values - middle
    reach = np.linalg.norm(centred, axis=1)
    near = reach <= 2.5 * np.quantile(reach, 0.75)
    return window.dates[near], centred[near], middle


def _costs(weights: Array, times: Array, rate: float, inclination: float, coefficients: Array) -> Array:
    """Over U and L at the epoch, the change in the sum of squares when k W joins the linear terms, with k > 0.

    `weights` has a row for |g|² minus its linear part, four for an orthonormal basis of that part, and one of ones.
    """
    positions = grid_positions(rate, inclination).reshape(-1, 3)
    grid = magnitude_at(positions, _GREENWICH_ALONG_X, coefficients)[0].reshape(GRID, GRID) ** 2
    grid -= grid.mean()
    falling = evaluate(longitude_rate, rate, inclination)[0]
    along, around = (np.exp(1j * speed * np.outer(times, _ORDERS)) for speed in (rate, -falling))
    used = np.ix_(_ORDERS, _ORDERS)

    def summed(values: Array, weight: Array) -> Array:
        spectrum = np.zeros((_CELLS, _CELLS), complex)
        spectrum[used] = np.fft.fft2(values, norm="forward")[used] * ((along.T * weight) @ around)
        return np.fft.ifft2(spectrum, norm="forward").real

    match, *explained = (summed(grid, weight) for weight in weights[:-1])
    whole = summed(grid**2, weights[-1])
    return np.asarray(-(np.maximum(match, 0) ** 2) / np.maximum(whole - np.sum(np.square(explained), 0), 1e-3 * whole))


def _refined(start: OrbitCandidate, window: Series) -> OrbitCandidate:
    times = (window.dates - start.epoch)[:, None]
    problem = magnitude_problem(window, lambda elements: with_jacobian(_position, elements, times), "scale")
    parameters = np.concatenate([start.elements, start.calibration])
    residuals = problem(parameters)[0]
    for _ in range(2):
        found = solve(problem, parameters, kept=inliers(residuals), iterations=12, tolerance=1e-3)
        parameters, residuals = found.parameters, found.residuals
    best = np.sort(np.abs(residuals[:, 0]))[: math.ceil(0.9 * len(residuals))]
    return OrbitCandidate(start.epoch, parameters[:6], parameters[6:] * np.sign(parameters[6]), root_mean_square(best))


def _distinct(candidates: list[OrbitCandidate], dates: Array) -> list[OrbitCandidate]:
    kept: list[tuple[OrbitCandidate, Array]] = []
    for one in sorted((one for one in candidates if _possible(one)), key=lambda one: one.misfit):
        positions = positions_of(one, dates)
        if all(separation(positions, others) > DISTINCT for _, others in kept):
            kept.append((one, positions))
    return [one for one, _ in kept]


def _possible(candidate: OrbitCandidate) -> bool:
    """Whether a fit ended on an orbit that clears the atmosphere, with a sensor that reads the field."""
    _, _, rate, inclination, along, across = candidate.elements
    axis = evaluate(mean_axis, rate, inclination)[0]
    perigee = axis * (1 - math.hypot(along, across))
    sensible = PLAUSIBLE_SCALES[0] < candidate.calibration[0] < PLAUSIBLE_SCALES[1]
    return bool(
        np.isfinite(candidate.misfit) and rate > 0 and _LOWEST_PERIGEE < perigee <= axis < _HIGHEST_AXIS and sensible
    )
