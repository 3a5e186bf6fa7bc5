"""Navigation on board by the magnitude of the magnetic field, which needs no attitude."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...units import DAY
from ..core.arrays import Array
from ..core.constants import EARTH_RADIUS
from ..core.declaration import Model, library_model
from ..core.frames import body_from_inertial, q_inertial_from_orbital
from ..core.time import DEFAULT_EPOCH, declare_date, seconds_since_j2000, sidereal_angle
from ..environment.geomagnetism import field_inertial, gauss_coefficients
from ..environment.mean_orbit import advanced, mean_from_state, state_from_mean
from . import harmonic_banks as banks

NAVIGATOR_DEGREE = 6
PERIOD_RANGE = 0.1  # the share of the prior by which the orbital rate may differ from it
LARGEST_MISFIT = 0.025  # of the field: the slow part of the residual, above which the orbit is taken to be wrong
TRIAL_ORBITS = 3  # that the tracker runs before it is judged
LONGEST_WEIGHT = 0.3  # rad of the orbit that one sample may stand for

_LOCK_RATE = 0.02  # of the orbital rate
_VOTING_ANGLE = 4 * math.tau
_INDEPENDENT_AFTER = 60.0  # s; samples that lie closer are taken to share their errors
_GATE = 5.0  # sigmas
_CLIP = 0.5  # of the gate: the most that a sample adds to a variance, so that outliers cannot widen it
_LARGEST_SIGMA = 0.03  # rad, along the track and of the node together

# The tracker's state is the six mean elements, the sensor's scale, and its offsets over the field's RMS.
_COLD_SIGMAS = (0.2, 0.4, 1e-5, 2e-3, 3e-3, 3e-3, 0.05, 0.1, 0.1, 0.1)
_WARM_SIGMAS = (1e-3, 5e-4, 3e-8, 3e-4, 5e-4, 5e-4)
_DAILY_WANDER = (1e-3, 3e-4, 3e-8, 3e-5, 1e-4, 1e-4, 1e-3, 1e-3, 1e-3, 1e-3)
_LOOSENING = (0.3, 1.0, 1e-5, 0, 0, 0, 0, 0, 0, 0)  # more wander, per unit of slow residual and root of orbital angle
_SIZE = len(_COLD_SIGMAS)


@dataclass(frozen=True)
class _Sample:
    field: ca.SX  # over the RMS of the field on the prior orbit
    valid: ca.SX
    date: ca.SX
    elapsed: ca.SX  # s since the last step
    weight: ca.SX  # s that it stands for


@dataclass(frozen=True)
class _Fix:
    """An orbit that the tracker may start from, and whether it holds."""

    elements: ca.SX
    holds: ca.SX


def navigator_parameters(
    period: float, inclination: float, epoch: float, degree: int = NAVIGATOR_DEGREE
) -> dict[str, Array]:
    """The parameters of `harmonic_navigator(degree)` for a prior period (s) and inclination (rad).

    `epoch` is the date at time 0, in seconds since J2000.
    """
    coefficients = gauss_coefficients(epoch, degree)
    return {
        "epoch": np.array(epoch),
        "period": np.array(period),
        "inclination": np.array(inclination),
        "gauss_coefficients": coefficients,
        **banks.signature(math.tau / period, inclination, coefficients),
    }


@library_model
def harmonic_navigator(degree: int = NAVIGATOR_DEGREE) -> Model:
    """Position and the reference field from a magnetometer's magnitude, on a low and nearly circular orbit.

    A bank of resonators at multiples of the orbital rate splits |B|² into harmonics, and a loop locks it to the second.
    More banks, at multiples of the Earth's rotation under the orbit, follow how those harmonics vary. Their phases
    give the argument of latitude and the node, after Gorbunov, Karbasnikov and others on Meteor-M.

    After a day of samples the banks start a Kalman filter, which fits six mean elements and the sensor's scale and
    offsets to the magnitude of IGRF up to `degree`. It is `settled` once it has run for three orbits, while the slow
    part of its residual is under 2.5% of the field. Otherwise the banks start it again. While `orbit_valid` is 1, the
    filter takes the given orbit and learns the sensor, and afterwards it goes on from there with no wait.

    Steps may be of any length. Without a valid sample the orbit is carried on, and so it is past a sample that is
    five sigmas off. The parameters belong together: `navigator_parameters` gives them for a period, an inclination
    and an epoch. The start values are for 830 km and 98.77°.
    """
    m = Model("harmonic_navigator", "Navigation by the magnitude of the magnetic field")
    prior = navigator_parameters(6085, math.radians(98.77), seconds_since_j2000(DEFAULT_EPOCH), degree)
    date = declare_date(m)
    rate = math.tau / m.parameter("period", prior["period"], unit="s", doc="Prior orbital period", minimum=1)
    inclination = m.parameter("inclination", prior["inclination"], unit="rad", doc="Prior inclination")
    coefficients = m.parameter("gauss_coefficients", prior["gauss_coefficients"], unit="T", doc="IGRF at the epoch")
    typical = ca.sqrt(m.parameter("mean_square", prior["mean_square"], unit="T2", doc="Mean of |B|² on the orbit"))
    reading = m.input("field_sensor", [0, 0, 0], unit="T", frame="sensor", doc="Measured field, in any axes")
    valid = m.input("valid", 1, doc="1 while the reading may be used, else 0")
    position = m.input("position_inertial", [0, 0, 0], unit="m", frame="inertial", doc="Known position")
    velocity = m.input("velocity_inertial", [0, 0, 0], unit="m/s", frame="inertial", doc="Known velocity")
    known = m.input("orbit_valid", 0, doc="1 while the known position and velocity hold, else 0")

    sample = _sample(m, reading / typical, valid, date, rate)
    found = _acquire(m, sample, rate, inclination, prior)
    given = _Fix(mean_from_state(position, velocity), (known > 0.5) * (ca.norm_2(position) > EARTH_RADIUS))
    elements, settled = _track(m, sample, found, given, rate, coefficients / typical)

    place, motion = ca.vertsplit_n(state_from_mean(elements), 2)
    field = in_orbital_frame(place, motion, field_inertial(place, date, coefficients))
    m.output("estimated_position_inertial", place, unit="m", frame="inertial", doc="Estimated position")
    m.output("estimated_velocity_inertial", motion, unit="m/s", frame="inertial", doc="Estimated velocity")
    m.output("field_orbital", field, unit="T", frame="orbital", doc="Reference field at the estimated position")
    m.output("settled", settled, doc="1 while the estimate can be relied on, else 0")
    return m


def in_orbital_frame(position: ca.SX, velocity: ca.SX, vector_inertial: ca.SX) -> ca.SX:
    """The vector's components forward, along the orbit normal, and up."""
    return body_from_inertial(q_inertial_from_orbital(position, velocity)) @ vector_inertial


def _hidden(m: Model, name: str, start: ca.SX | float, doc: str, unit: str = "1") -> ca.SX:
    return m.state(name, ca.SX(start), unit=unit, doc=doc, output=False)


def _sample(m: Model, field: ca.SX, valid: ca.SX, date: ca.SX, rate: ca.SX) -> _Sample:
    last = _hidden(m, "last_time", m.time, "Time of the last step", "s")
    last_valid = _hidden(m, "last_valid_time", m.time, "Time of the last valid sample", "s")
    usable = (valid > 0.5) * (ca.sumsqr(field) > 0) * (ca.sumsqr(field) < 100)
    m.update(last, m.time)
    m.update(last_valid, ca.if_else(usable, m.time, last_valid))
    weight = usable * ca.fmin(m.time - last_valid, LONGEST_WEIGHT / rate)
    return _Sample(ca.if_else(usable, field, ca.DM([1, 0, 0])), usable, date, m.time - last, weight)


def _averaged(mean: ca.SX, value: ca.SX, step: ca.SX) -> ca.SX:
    """A running mean, one `step` later in units of its time constant."""
    return mean + step / (1 + step) * (value - mean)


def _acquire(m: Model, sample: _Sample, prior_rate: ca.SX, inclination: ca.SX, prior: dict[str, Array]) -> _Fix:
    """The banks and their lock loop."""
    envelopes = m.parameter(
        "envelopes", prior["envelopes"], doc="Harmonics 1 and 2 (re, im) as series in the node's longitude"
    )
    harmonics = m.parameter(
        "daily_harmonics", prior["daily_harmonics"], doc="The daily banks' inputs (re, im) as series in that longitude"
    )
    constant = ca.SX(np.eye(1, 2 * banks.HARMONICS + 2).reshape(-1, 2))
    orbital = _hidden(m, "orbital_bank", constant, "Harmonics of |B|² over its mean")
    daily = [
        _hidden(m, f"daily_bank_{at + 1}", constant, "Harmonics of a feature of the orbital bank")
        for at in range(banks.FEATURES)
    ]
    rate = _hidden(m, "locked_rate", prior_rate, "Orbital rate of the lock loop", "rad/s")
    mean_rate = _hidden(m, "mean_rate", prior_rate, "That rate, averaged over its daily swing", "rad/s")
    locked = _hidden(m, "locked_phase", 0, "Phase of the second harmonic in the lock loop", "rad")
    spread = _hidden(m, "bank_variance", 0.25, "Mean square of what the first bank leaves")
    age = _hidden(m, "bank_age", 0, "Orbital angle that the samples have covered", "rad")

    angle, falling = prior_rate * sample.weight, banks.longitude_rate(rate, inclination)
    first = banks.rotated(orbital, rate * sample.elapsed)
    error = banks.misfit(first, ca.sumsqr(sample.field))
    limit = _GATE**2 * spread + 1e-4
    first = banks.corrected(first, error, angle * (error**2 < limit))
    filled = age > 1.5 * math.tau
    second = []
    for bank, feature in zip(daily, ca.vertsplit(banks.features(first)), strict=True):
        free = ca.if_else(filled, banks.rotated(bank, falling * sample.elapsed), feature * constant)
        second.append(banks.corrected(free, banks.misfit(free, feature), falling * sample.weight))
        m.update(bank, second[-1])

    # The loop starts as wide as a straight line's fit to the phases so far, so that it pulls in from a poor prior.
    width = ca.fmax(2.5 / ca.fmax(age - math.pi, math.pi), _LOCK_RATE)
    expected = locked + 2 * rate * sample.elapsed
    slip = banks.wrapped(banks.phase(first, 2) - expected)
    new_rate = rate + filled * width**2 * angle * prior_rate * slip / 2
    new_rate = ca.fmin(ca.fmax(new_rate, (1 - PERIOD_RANGE) * prior_rate), (1 + PERIOD_RANGE) * prior_rate)

    m.update(orbital, first)
    m.update(rate, new_rate)
    memory = ca.fmin(ca.fmax(age - 2 * math.tau, 1), math.tau * prior_rate / falling)
    m.update(mean_rate, _averaged(mean_rate, new_rate, angle / memory))
    m.update(locked, banks.wrapped(expected + ca.if_else(filled, 1.6 * width * angle, 1) * slip))
    m.update(spread, _averaged(spread, ca.fmin(error**2, limit * _CLIP**2), angle / math.pi))
    m.update(age, age + angle)

    # The second harmonic gives U up to 180°. The first picks the half, by a vote, since it fades at some L.
    longitude = banks.matched_longitude(second, harmonics)
    aligned = banks.aligned(first, envelopes, longitude)
    votes = _hidden(m, "half_orbit_votes", ca.SX.zeros(2, 2), "Running mean of harmonics 0 and 1, as phases of U")
    voted = _averaged(banks.rotated(votes, mean_rate * sample.elapsed), aligned[:2, :], angle / _VOTING_ANGLE)
    m.update(votes, voted)
    rough = banks.phase(voted, 1)
    latitude = rough + banks.wrapped(banks.phase(aligned, 2) - 2 * rough) / 2
    elements = ca.vertcat(latitude, longitude + sidereal_angle(sample.date), mean_rate, inclination, 0, 0)
    return _Fix(elements, age * falling > math.tau * prior_rate)


def _track(
    m: Model, sample: _Sample, found: _Fix, given: _Fix, rate: ca.SX, coefficients: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The Kalman filter: its elements, and whether it has settled."""
    cold, warm = (ca.diag(ca.DM(sigmas) ** 2) for sigmas in (_COLD_SIGMAS, _WARM_SIGMAS))
    unity = ca.DM([1, 0, 0, 0])
    estimate = _hidden(m, "estimate", ca.vertcat(0, 0, rate, 1, 0, 0, unity), "Mean elements, scale and offsets")
    packed = _hidden(m, "covariance", _packed(ca.SX(cold)), "Lower triangle of the estimate's covariance")
    variance = _hidden(m, "residual_variance", 0.02**2, "Mean square of the residual over the field")
    slow = _hidden(m, "slow_residual", 0, "The residual, smoothed over a few minutes")
    slow_variance = _hidden(m, "slow_variance", 0, "Mean square of the residual's slow part")
    age = _hidden(m, "tracker_age", 0, "Orbital angle that its samples have covered", "rad")
    running = _hidden(m, "tracker_running", 0, "1 once the banks or a known orbit have started it")
    failures = _hidden(m, "failed_starts", 0, "Cold starts that failed in a row; -1 once settled")

    trial = TRIAL_ORBITS * math.tau
    lost = (age > trial) * ca.logic_not(slow_variance < LARGEST_MISFIT**2)
    restart = ca.logic_or(1 - running, lost * found.holds) * (1 - given.holds)
    # An offset that turns with the orbit misleads the first harmonic. So after a failure, try the mirror image,
    # and then other nodes.
    attempt = failures + restart * lost
    tried = found.elements + ca.vertcat(math.pi * attempt, math.pi * (attempt + ca.floor(attempt / 2) / 2), 0, 0, 0, 0)

    moved = ca.vertcat(advanced(estimate[:6], sample.elapsed), estimate[6:])
    transition = ca.SX.eye(_SIZE)
    transition[0, 2] = sample.elapsed
    covariance = transition @ ca.tril2symm(ca.SX(ca.Sparsity.lower(_SIZE), packed)) @ transition.T
    covariance += ca.diag(ca.DM(_DAILY_WANDER) ** 2) * sample.elapsed / DAY
    # While the orbit fits badly, the linearisation is poor. Keep the filter from trusting what it has learnt.
    angle = rate * sample.weight
    covariance += ca.diag(ca.DM(_LOOSENING) ** 2) * ca.fmax(slow_variance - (LARGEST_MISFIT / 2) ** 2, 0) * angle
    state = ca.if_else(given.holds, ca.vertcat(given.elements, moved[6:]), moved)
    covariance = ca.if_else(given.holds, ca.diagcat(warm, covariance[6:, 6:]), covariance)

    residual, slope = _residual(state, sample, coefficients)
    shared = covariance @ slope
    predicted_variance = ca.dot(slope, shared)
    limit = _GATE**2 * (variance + predicted_variance) + 1e-6
    bounded = ca.sign(residual) * ca.fmin(ca.fabs(residual), _CLIP * ca.sqrt(limit))
    share = ca.fmin(sample.weight / _INDEPENDENT_AFTER, 1) * (residual**2 < limit)
    gain = share / (share * predicted_variance + variance + 1e-6) * shared
    state = ca.if_else(restart, ca.vertcat(tried, unity), state - gain * bounded)
    elements = ca.if_else(given.holds, given.elements, state[:6])
    covariance = ca.if_else(restart, cold, covariance - gain @ shared.T)

    new_age = ca.if_else(given.holds, trial, (1 - restart) * (age + angle))
    # White noise averages out of a residual's product with those before it.
    smoothed = (1 - ca.logic_or(restart, given.holds)) * _averaged(slow_variance, slow * bounded, angle / math.tau)
    m.update(estimate, ca.vertcat(banks.wrapped(elements[:2]), elements[2:], state[6:]))
    m.update(packed, _packed(covariance))
    m.update(variance, ca.if_else(restart, 0.05**2, _averaged(variance, bounded**2, angle / math.pi)))
    m.update(slow, (1 - restart) * _averaged(slow, bounded, angle / 0.2))
    m.update(slow_variance, smoothed)
    m.update(age, new_age)
    m.update(running, ca.fmax(running, ca.logic_or(found.holds, given.holds)))
    precise = covariance[0, 0] + covariance[1, 1] < _LARGEST_SIGMA**2
    settled = (new_age >= trial) * (smoothed < LARGEST_MISFIT**2) * precise
    m.update(failures, ca.if_else(settled, -1, attempt))
    return elements, settled


def _residual(state: ca.SX, sample: _Sample, coefficients: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The corrected magnitude minus the model's, and its gradient in the tracker's state."""
    x = ca.SX.sym("x", _SIZE)
    modelled = field_inertial(state_from_mean(x[:6])[:3], sample.date, coefficients)
    residual = ca.norm_2(x[6] * sample.field - x[7:]) - ca.norm_2(modelled)
    both = ca.substitute(ca.vertcat(residual, ca.gradient(residual, x)), x, state)
    return both[0], both[1:]


def _packed(covariance: ca.SX) -> ca.SX:
    return ca.vertcat(*(covariance[column:, column] for column in range(_SIZE)))
