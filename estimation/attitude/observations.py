"""What the magnetometers show with no attitude: their calibrations by the magnitude, and their alignments."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array
from ...telemetry.records import Series, Telemetry
from ..calibration.alignment import Alignment, fit_alignment
from ..calibration.calibration import Calibration, CalibrationModel, fit_calibration
from ..least_squares import inliers, root_mean_square
from .environment import Environment
from .options import CalibrationChoice
from .search import evenly

_MOST_SAMPLES, _MOST_PAIRS = 400, 2000
_FLIP = np.array([1, 1, -1])
_LEAST_NOISE = 5e-9  # T


@dataclass(frozen=True)
class Observations:
    """The first magnetometer, as the magnitude calibrates it."""

    field: Series
    noise: float  # T, of one component, as far as the magnitude shows it
    calibration: str  # its model
    matrix: Array  # field = matrix @ raw - offset
    offset: Array
    calibration_in_doubt: bool  # the magnitude did not determine it


@dataclass(frozen=True)
class Preparation:
    """The fit starts from these, and finds them all anew."""

    observations: Observations
    calibrations: tuple[Calibration | None, ...]  # of each magnetometer, on at most 400 of its samples
    alignments: tuple[Alignment, ...]  # of each further magnetometer that overlaps the first
    weights: tuple[float | None, ...]  # of the first against each of those: the ratio of their variances
    warnings: tuple[str, ...]
    noises: tuple[float, ...]  # of each magnetometer
    telemetry: Telemetry  # with the z axis reversed of any that mirrors the first


def prepare(telemetry: Telemetry, environment: Environment, choice: CalibrationChoice) -> Preparation:
    sensors, found, fields, noises = list(telemetry.magnetometers), [], [], []
    channels = (*telemetry.coils, *telemetry.wheels)
    channels *= min(len(each.dates) for each in sensors) > 10 * len(channels) + 20  # or only their priors serve
    for sensor in sensors:
        rows = evenly(len(sensor.dates), _MOST_SAMPLES)
        some = replace(sensor, dates=sensor.dates[rows], values=sensor.values[rows])
        magnitude = np.linalg.norm(environment.field(some.dates - environment.epoch), axis=1)
        # With no calibration to fit there is still an offset, and that needs a start.
        model: CalibrationModel = "ellipsoid" if choice == "ellipsoid" else "scale"
        found.append(calibration := fit_calibration(some, magnitude, model, channels=channels))
        fields.append(replace(sensor, values=calibration.apply(sensor.values, sensor.dates)))
        noises.append(max(root_mean_square(calibration.residuals[inliers(calibration.residuals)]), _LEAST_NOISE))
    alignments, weights, warnings = [], list[float | None](), []
    for number, other in enumerate(fields[1:], 1):
        with suppress(InputError):  # they need not overlap, since each is fitted to the field
            rows = evenly(len(fields[0].dates), _MOST_PAIRS)
            alignment = fit_alignment(
                replace(fields[0], dates=fields[0].dates[rows], values=fields[0].values[rows]), other
            )
            alignments.append(alignment)
            weights.append((noises[number] / noises[0]) ** 2)
            if alignment.mirrored and alignment.determined:
                sensors[number] = replace(sensors[number], values=sensors[number].values * _FLIP)
                found[number] = _flipped(found[number])
                warnings.append(f"{other.name} mirrors {fields[0].name}, so its z axis is taken as reversed.")
    first = found[0]
    asked = "none" if choice == "none" else first.model
    observations = Observations(fields[0], noises[0], asked, first.matrix, first.offset, not first.determined)
    rest = tuple(alignments), tuple(weights), tuple(warnings), tuple(noises)
    return Preparation(observations, tuple(found), *rest, replace(telemetry, magnetometers=tuple(sensors)))


def _flipped(found: Calibration) -> Calibration:
    couplings = found.couplings and replace(found.couplings, value=found.couplings.value * _FLIP)
    return replace(
        found, matrix=found.matrix * np.outer(_FLIP, _FLIP), offset=found.offset * _FLIP, couplings=couplings
    )
