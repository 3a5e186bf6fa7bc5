"""The on-board attitude filter (MEKF), run over recorded telemetry."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.environment.geomagnetism import HIGHEST_DEGREE, check_dates
from ...models.onboard.attitude_filter import attitude_filter
from ...models.onboard.estimator_ports import least_disturbances
from ...telemetry.records import Orbit, Series, Telemetry
from ...units import NANOTESLA
from ..reference_field import igrf_at
from ..replay import BLOCK, Replay
from .motion import without_flips

_LONGEST_GAP_S = 1800  # after which it starts anew
_WORTH_COMPILING = 100_000  # steps; fewer are done before a compiler would be
_MOST_STEPS = 100_000_000
_KEPT = ("q_inertial_from_body", "rate_body", "gyro_bias_sensor", "attitude_sigma", "valid")
_UNMODELLED_ACCELERATION = 3e-6  # rad/s² over a second, about the axis of least inertia
_WALK_SAMPLES = 10


@dataclass(frozen=True)
class AttitudeEstimate:
    """A row per time of the first magnetometer, each from the samples until then. Units are SI."""

    dates: Array = field(repr=False)  # (n,), UTC seconds since J2000
    q_inertial_from_body: Array = field(repr=False)  # (n, 4)
    rate_body: Array = field(repr=False)  # (n, 3)
    gyro_bias_sensor: Array = field(repr=False)  # (n, 3); zero with no gyro
    attitude_sigma: Array = field(repr=False)  # (n, 3), about the body axes
    valid: NDArray[np.bool_] = field(repr=False)  # (n,)
    warnings: tuple[str, ...] = ()


def estimate_attitude(
    telemetry: Telemetry,
    orbit: Orbit,
    *,
    inertia_kg_m2: ArrayLike | None = None,
    torque_noise_Nm: float | None = None,
    rate_sigma_deg_s: float = 1.0,
    magnetometer_noise_nT: float = 300.0,
    matrix: ArrayLike | None = None,
    offset_nT: ArrayLike = (0.0, 0.0, 0.0),
    gyro_noise_deg_s: float = 0.01,
    gyro_bias_deg_s: ArrayLike = (0.0, 0.0, 0.0),
    gyro_bias_sigma_deg_s: float = 0.1,
    gyro_bias_walk_deg_s: float = 1e-5,
    field_degree: int = HIGHEST_DEGREE,
    step_s: float = 1.0,
) -> AttitudeEstimate:
    """The attitude as the on-board MEKF would have known it, from the first magnetometer and the gyro, if any.

    The field in body axes is ``matrix @ raw - offset_nT``, and the gyro's axes are the body's. The inertia is three
    moments or a tensor. With a gyro it may be left out, and the rate then follows the gyro. Times may be irregular:
    each sample is used once, at its own time, and the filter predicts in steps of at most `step_s` between them.
    """
    if not telemetry.magnetometers:
        raise InputError("The telemetry has no magnetometer. Name its columns when reading it.")
    magnetometer, gyro = telemetry.magnetometers[0], telemetry.gyro
    check_dates(magnetometer.dates)
    if inertia_kg_m2 is None and (not gyro or torque_noise_Nm is not None):
        raise InputError(f"{'torque_noise_Nm' if gyro else 'Telemetry with no gyro'} needs inertia_kg_m2. Give it.")
    inertia = np.eye(3) if inertia_kg_m2 is None else _tensor(inertia_kg_m2)
    acceleration = _UNMODELLED_ACCELERATION + (_rate_walk(gyro) if gyro and inertia_kg_m2 is None else 0)
    torque_noise = acceleration * np.linalg.eigvalsh(inertia)[0] if torque_noise_Nm is None else torque_noise_Nm
    parameters = {
        "inertia": inertia,
        "torque_noise": _amount("torque_noise_Nm", torque_noise, zero=True),
        "rate_sigma": np.radians(_amount("rate_sigma_deg_s", rate_sigma_deg_s)),
        "field_noise": NANOTESLA * _amount("magnetometer_noise_nT", magnetometer_noise_nT),
        "field_matrix": np.eye(3) if matrix is None else _numbers("matrix", matrix, (3, 3)),
        "field_offset": NANOTESLA * _numbers("offset_nT", offset_nT, (3,)),
    }
    if inertia_kg_m2 is None:  # the process noise covers every torque, so none is estimated
        parameters |= {"inertia_error": 0, "drag_moment_sigma": np.zeros(3), "residual_dipole_sigma": 0}
    else:
        drag, dipole = least_disturbances(inertia)
        parameters |= {"drag_moment_sigma": np.full(3, drag), "residual_dipole_sigma": dipole}
    of_gyro = {
        "gyro_noise": np.radians(_amount("gyro_noise_deg_s", gyro_noise_deg_s)),
        "gyro_bias": np.radians(_numbers("gyro_bias_deg_s", gyro_bias_deg_s, (3,))),
        "gyro_bias_sigma": np.radians(_amount("gyro_bias_sigma_deg_s", gyro_bias_sigma_deg_s, zero=True)),
        "gyro_bias_walk": np.radians(_amount("gyro_bias_walk_deg_s", gyro_bias_walk_deg_s, zero=True)),
    }
    arcs = _arcs(magnetometer, gyro, _amount("step_s", step_s))
    model, native = attitude_filter(gyro=gyro is not None, sun=False), sum(map(len, arcs)) > _WORTH_COMPILING
    rows = []
    for arc in arcs:
        replay = Replay(model, parameters | (of_gyro if gyro else {}), _KEPT, native=native)
        for first in range(0, len(arc), BLOCK):
            dates = arc[first : first + BLOCK]
            positions = orbit.states(dates)[0]
            inputs = {
                "position_inertial": positions,
                "reference_field_inertial": igrf_at(positions, dates, field_degree),
            }
            inputs["field_sensor"], inputs["field_valid"] = _samples(magnetometer, dates)
            if gyro:
                inputs["rate_sensor"], inputs["gyro_valid"] = _samples(gyro, dates)
            rows.append(replay.run(dates - arc[0], inputs)[inputs["field_valid"] > 0])
    q, rate, bias, sigma, valid = np.split(np.concatenate(rows), [4, 7, 10, 13], axis=1)

    warnings = [*telemetry.warnings, *orbit.warnings(magnetometer.dates[0], magnetometer.dates[-1])]
    if len(telemetry.magnetometers) > 1:
        warnings.append(f"The filter reads one magnetometer, {magnetometer.name}. The others were not used.")
    if valid.mean() < 0.5:
        warnings.append(
            f"The estimate is valid at only {valid.mean():.0%} of the times. "
            "Check the calibration, the noise, the inertia and the orbit, or give a longer record."
        )
    return AttitudeEstimate(magnetometer.dates, without_flips(q), rate, bias, sigma, valid[:, 0] > 0, tuple(warnings))


def _rate_walk(gyro: Series) -> float:
    """The change in one second of a random walk that would move as the gyro's readings do."""
    lag = min(_WALK_SAMPLES, len(gyro.dates) - 1)
    if not lag:
        return 0
    changes, spans = gyro.values[lag:] - gyro.values[:-lag], gyro.dates[lag:] - gyro.dates[:-lag]
    return float(np.sqrt(np.mean(changes**2 / spans[:, None])))


def _arcs(magnetometer: Series, gyro: Series | None, step_s: float) -> list[Array]:
    """The dates of the filter's steps, in stretches with no long gap."""
    dates = np.union1d(magnetometer.dates, gyro.dates) if gyro else magnetometer.dates
    dates = dates[(dates >= magnetometer.dates[0]) & (dates <= magnetometer.dates[-1])]
    stretches = np.split(dates, np.flatnonzero(np.diff(dates) > _LONGEST_GAP_S) + 1)
    if sum(np.ptp(stretch) for stretch in stretches) > _MOST_STEPS * step_s:
        raise InputError(f"The filter would take over {_MOST_STEPS:,} steps. Give a longer step_s, or cut a window.")
    arcs = []
    for stretch in stretches:
        numbers = np.append(0, np.cumsum(np.maximum(1, np.ceil(np.diff(stretch) / step_s - 1e-3))))
        arcs.append(np.interp(np.arange(numbers[-1] + 1), numbers, stretch))
    return arcs


def _samples(series: Series, dates: Array) -> tuple[Array, Array]:
    """The sensor's values, and 1 at each date that is one of its own."""
    rows = np.minimum(np.searchsorted(series.dates, dates), len(series.dates) - 1)
    return series.values[rows], np.asarray(series.dates[rows] == dates, dtype=float)


def _numbers(name: str, given: ArrayLike, *shapes: tuple[int, ...]) -> Array:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape not in shapes or not np.isfinite(numbers).all():
        wanted = " or ".join(" × ".join(map(str, shape)) or "one" for shape in shapes)
        raise InputError(f"{name} cannot be {given!r}. Give {wanted} finite number{'s' * bool(shapes[0])}.")
    return numbers


def _amount(name: str, given: float, *, zero: bool = False) -> float:
    if (number := float(_numbers(name, given, ()))) < 0 or (number == 0 and not zero):
        raise InputError(f"{name} cannot be {number:g}. Give a positive number{' or zero' * zero}.")
    return number


def _tensor(given: ArrayLike) -> Array:
    numbers = _numbers("inertia_kg_m2", given, (3,), (3, 3))
    tensor = np.diag(numbers) if numbers.ndim == 1 else numbers
    if np.abs(tensor - tensor.T).max() > 1e-9 * np.abs(tensor).max() or np.linalg.eigvalsh(tensor)[0] <= 0:
        raise InputError("inertia_kg_m2 is impossible. Give positive moments, or a symmetric tensor that has them.")
    return tensor
