"""Which records and orbits `navigate` can serve, and whether to believe what it found."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..estimation.calibration.calibration import check_axes_vary
from ..estimation.field_units import PLAUSIBLE_SCALES, likely_unit
from ..estimation.least_squares import root_mean_square
from ..estimation.orbit.harmonic_navigation import Track
from ..estimation.orbit.magnitude_fit import OrbitCandidate
from ..estimation.orbit.orbit_fit import OrbitFit
from ..estimation.orbit.orbit_search import positions_of, separation
from ..models.core.arrays import evaluate
from ..models.core.constants import EARTH_RADIUS
from ..models.environment.geomagnetism import check_dates
from ..models.environment.mean_orbit import advanced, mean_axis
from ..models.onboard.navigator import LARGEST_MISFIT, LONGEST_WEIGHT, PERIOD_RANGE, TRIAL_ORBITS
from ..telemetry.records import Series
from ..units import DAY, HOUR, KILOMETRE, MINUTE, NANOTESLA
from .navigate_result import BatchSolution, OtherOrbit, other_orbit_content

_PERIODS_MIN = (86, 225)  # from the atmosphere to where SGP4 changes its theory
_HIGH_PERIOD_MIN = 130  # 2100 km
_EQUATORIAL_DEG, _NEARLY_EQUATORIAL_DEG = 3, 10
_FEWEST_SAMPLES = 50
_FEW_ORBITS = 4
_LONGEST_DAYS, _DRAG_DAYS = 30, 7
_LARGEST_SIGMA = 300e3  # m
_LARGEST_ECCENTRICITY = 0.05
_INDEPENDENT_PER_ORBIT = 10  # residuals, as real ones are correlated
_AMBIGUOUS_CHI_SQUARED = 25.0
_SLOW_ANGLE = 0.4  # rad of the orbit, over which residuals are averaged
_SURFACE_FIELD = 43e-6  # T, a typical magnitude

CAUSES = (
    f"The period may be over {PERIOD_RANGE:.0%} from the prior, the inclination wrong, the orbit eccentric or "
    "manoeuvred, the times not UTC, or the sensor disturbed, as by torquers."
)


def check_input(series: Series, period_min: float, inclination_deg: float) -> list[str]:
    """Refuse what neither method can serve. Returns warnings on what they serve poorly."""
    if not _PERIODS_MIN[0] <= period_min <= _PERIODS_MIN[1]:
        raise InputError(
            f"--period-min is {period_min:g}. Give {_PERIODS_MIN[0]} to {_PERIODS_MIN[1]} minutes: no orbit lasts "
            "below that, and above it the field is too weak and too smooth to navigate by."
        )
    if not 0 <= inclination_deg <= 180:
        raise InputError(f"--inclination-deg is {inclination_deg:g}. Give 0 to 180 degrees.")
    tilt = min(inclination_deg, 180 - inclination_deg)
    if tilt < _EQUATORIAL_DEG:
        raise InputError(
            f"--inclination-deg is {inclination_deg:g}. The field's magnitude shows no node on an orbit within "
            f"{_EQUATORIAL_DEG}° of the equator. Check that the value is in degrees."
        )
    check_dates(series.dates)
    orbits = float(np.ptp(series.dates)) / MINUTE / period_min if len(series.dates) else 0
    if len(series.dates) < _FEWEST_SAMPLES or orbits < 1:
        raise InputError(
            f"{series.name} has {len(series.dates)} samples over {orbits:.2f} orbits, which is too short to navigate "
            f"by. Give at least {_FEWEST_SAMPLES} over one orbit, and better a day of them."
        )
    check_axes_vary(series)
    _check_unit(series, period_min)
    cautions = {
        f"The record is short: over {orbits:.1f} orbits the Earth turns too little to fix the node. Give a day.": (
            orbits < _FEW_ORBITS
        ),
        "The orbit is near-equatorial, where the magnitude varies little and fixes the position poorly.": (
            tilt < _NEARLY_EQUATORIAL_DEG
        ),
        "The orbit is high: the field is weak and smooth there, and IGRF leaves out that of the magnetosphere.": (
            period_min > _HIGH_PERIOD_MIN
        ),
    }
    return [text for text, applies in cautions.items() if applies]


def check_batch_span(series: Series) -> list[str]:
    days = float(np.ptp(series.dates)) / DAY
    cause = f"The record spans {days:.0f} days, and the batch fit has no drag and no manoeuvres."
    if days > _LONGEST_DAYS:
        raise InputError(f"{cause} Choose at most {_LONGEST_DAYS} with --start and --end, or use --method harmonic.")
    return [f"{cause} A few days, chosen with --start and --end, may fit better."] if days > _DRAG_DAYS else []


def other_orbits(candidates: Sequence[OrbitCandidate], fit: OrbitFit) -> tuple[OtherOrbit, ...]:
    """The search's other orbits that the record does not rule out."""
    best, orbit = candidates[0], fit.trajectory(fit.dates)
    stretches = np.unique(np.floor(fit.dates * best.elements[2] / math.tau * _INDEPENDENT_PER_ORBIT))
    margin = math.sqrt(1 + _AMBIGUOUS_CHI_SQUARED / len(stretches))
    return tuple(
        OtherOrbit(
            evaluate(advanced, other.elements, fit.epoch - other.epoch),
            separation(positions_of(other, fit.dates), orbit),
            other.misfit / best.misfit,
        )
        for other in candidates[1:]
        if other.misfit < margin * best.misfit
    )


def batch_failures(solution: BatchSolution) -> list[str]:
    """Why the fit has not settled, if it has not."""
    fit = solution.fit
    failures = [] if fit.converged else ["The fit did not converge, so its orbit is not to be relied on."]
    if (misfit := _slow_misfit(fit)) > LARGEST_MISFIT:
        failures.append(f"No orbit fits: the residual wanders by {misfit:.1%} of the field. {CAUSES}")
    if not fit.position_sigma < _LARGEST_SIGMA:
        failures.append(
            f"The orbit is poorly determined, to ± {fit.position_sigma / KILOMETRE:.0f} km. Give a longer record."
        )
    for other in map(other_orbit_content, solution.rivals):
        failures.append(
            f"Another orbit {other['distance_km']:.0f} km away fits with {other['misfit_ratio']:.2f} times the "
            f"residual: period {other['period_min']:.2f} min, inclination {other['inclination_deg']:.1f}°, node "
            f"{other['node_deg']:.0f}°, argument of latitude {other['argument_of_latitude_deg']:.0f}°."
        )
    return failures


def batch_cautions(fit: OrbitFit, period_min: float, inclination_deg: float) -> list[str]:
    rate, inclination, along, across = fit.elements.value[2:]
    period, inclination, eccentricity = math.tau / rate / MINUTE, math.degrees(inclination), math.hypot(along, across)
    allowed = max(1, 4 * math.degrees(fit.elements.sigma[3]))
    gains, rejected = np.abs(np.linalg.eigvalsh(fit.matrix.value)), 1 - fit.kept.mean()
    cautions = {
        f"The fit has {period:.2f} min and {inclination:.1f}°, far from the prior's {period_min:g} min and "
        f"{inclination_deg:g}°. One of the two is wrong.": (
            abs(period / period_min - 1) > 0.02 or abs(inclination - inclination_deg) > allowed
        ),
        f"The orbit is eccentric ({eccentricity:.3f}), so the search of circles may have missed a better fit.": (
            eccentricity > _LARGEST_ECCENTRICITY
        ),
        f"The sensor's scale comes out at {gains.mean():.3g}, far from 1. Check its unit and the prior.": (
            gains.min() < 0.75 or gains.max() > 1 / 0.75
        ),
        f"{rejected:.0%} of the samples were rejected as outliers. If they lie together, something changed on board: "
        "fit the parts apart, with --start and --end.": rejected > 0.02,
    }
    return [text for text, applies in cautions.items() if applies]


def filter_warnings(track: Track, series: Series, period: float) -> list[str]:
    """Why the filter did not settle, or where it lost the orbit."""
    if track.settled[-1]:
        losses = np.sum(track.settled[:-1] & ~track.settled[1:])
        return [f"The filter lost and regained the orbit {losses} time(s): see filter.csv."] if losses else []
    longest = LONGEST_WEIGHT * period / math.tau
    covered, needed = np.minimum(np.diff(series.dates), longest).sum(), DAY + TRIAL_ORBITS * period
    if covered < needed:
        return [
            f"The record is too short for the filter, which needs about {needed / HOUR:.0f} h of samples at most "
            f"{longest:.0f} s apart, and has {covered / HOUR:.1f} h. Use --method batch."
        ]
    return [f"The filter did not settle. {CAUSES} Large offsets mislead it too: use --method batch."]


def _slow_misfit(fit: OrbitFit) -> float:
    """The RMS of the residual over the field, once the sensor's noise is averaged out."""
    stretch = np.unique(np.floor(fit.dates[fit.kept] * fit.elements.value[2] / _SLOW_ANGLE), return_inverse=True)[1]
    return root_mean_square(np.bincount(stretch, (fit.residuals / fit.modulus)[fit.kept]) / np.bincount(stretch))


def _check_unit(series: Series, period_min: float) -> None:
    """An offset may make the readings large, but it cannot make them vary."""
    radius = evaluate(mean_axis, math.tau / MINUTE / period_min, 0)[0]
    typical = float(_SURFACE_FIELD * (EARTH_RADIUS / radius) ** 3)
    size, reach = (np.median(np.linalg.norm(series.values - at, axis=1)) for at in (0, np.median(series.values, 0)))
    if size * PLAUSIBLE_SCALES[1] < typical or reach * PLAUSIBLE_SCALES[0] > typical:
        raise InputError(
            f"{series.name} reads {size / NANOTESLA:.3g} nT where the field is about {typical / NANOTESLA:.0f} nT. "
            f"{likely_unit(typical / max(size, 1e-30), series.unit)}"
        )
