"""The search for a dynamic model's start: guesses from the spectrum, tried on a short window that then grows."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from .. import least_squares
from ..least_squares import inliers, with_jacobian
from .dynamic_problem import COARSE, DynamicArc, DynamicCandidate, Prior, solve, tilt_towards
from .dynamic_stages import (
    AERO,
    ASYMMETRY,
    ATTITUDE,
    DIPOLE,
    ODDS,
    OF_SENSORS,
    RATE,
    SIDE_AERO,
    SPIN_UP,
    TILT,
    aerodynamic_arm,
    figure_axes,
    inertia,
    odds_of,
    ratio_of,
)
from .kinematic_stages import OFFSET, SCALE, SHAPE, response

_FIRST_WINDOW, _GROWTH = 10, 1.5  # field samples, and the factor from one window to the next
_STARTS, _NARROWING, _NARROWEST = 40, 0.6, 4  # candidates at first, the share that goes on, and the fewest
_TELLING_WINDOW = 30  # field samples; on fewer, a high cost may only mean a fit that is not finished
_ITERATIONS, _FIRST_DAMPING, _LATER_DAMPING = 8, 0.1, 1e-3
_ROUNDS, _MOST_KEPT = 6, 10
_LONGEST_STRIDE = 60.0  # s
_FIELD_RATE = 0.002  # rad/s, at which the field turns along a low orbit
_SPECTRUM_SAMPLES = 40
_GOOD, _POOR = 1.25, 1.6  # the residual over the noise that the magnitude shows
_SAME_ANGLE, _SAME_SHARE = np.radians(3), 0.05
_SPIN_TOLERANCE = 0.3  # of a spin rate that the user gives


@dataclass(frozen=True)
class Hints:
    """What is known of the answer before the search."""

    spin: float | None = None  # rad/s
    inertia: Array | None = None  # (3, 3) in body axes, of any scale
    state_known: bool = False  # the prior's mean has the first attitude and rate, from a gyro


def search(
    arc: DynamicArc, prior: Prior, hints: Hints, earlier: Sequence[DynamicCandidate] = (), rounds: int = _ROUNDS
) -> list[DynamicCandidate]:
    """Distinct motions that fit the thinned arc, best first. `earlier` are those of another model.

    Rounds of new guesses go on until one fits as well as the magnitude does, or three have found the same fair one.
    """
    windows = _windows(arc)
    random, whole = np.random.default_rng(0), windows[-1]

    def on_whole(starts: Sequence[Array]) -> list[DynamicCandidate]:
        return [solve(whole, start, prior, iterations=3 * _ITERATIONS, angle_per_step=COARSE) for start in starts]

    held = prior.around(prior.mean).sigma == 0
    found = _distinct(on_whole([np.where(held, prior.mean, each.parameters) for each in earlier]))
    bests: list[DynamicCandidate] = []
    for attempt in range(rounds):
        misfit = _misfit(found[0], whole) if found else np.inf
        if misfit < _GOOD or (misfit < _POOR and sum(_alike(found[0], best) for best in bests) >= 3):
            break
        aliased = attempt % 3 == 2 and misfit > _POOR
        starts = _guesses(whole, prior, hints, random, aliased=aliased)
        grown = _grow(windows, starts, _narrowed(prior, arc, small_torques=attempt % 2 == 0), hints)
        refined = _distinct(on_whole([each.parameters for each in grown]))
        bests += refined[:1]
        found = _distinct([*found, *refined])
    if rounds > 1 and np.isfinite(arc.fastest_likely) and (aliases := _aliases(found[0], arc)):
        grown = _grow(windows[min(2, len(windows) - 1) :], [found[0].parameters, *aliases], prior, hints)
        found = _distinct([*found, *grown])
    if prior.sigma[ASYMMETRY].any():
        (renamed,) = on_whole([_about_distinct_axis(found[0].parameters)])
        if renamed.cost < 1.02 * found[0].cost + 10:  # or else it needs the spin-up about the other axis
            found[0] = renamed
    return _within_reach(found, whole)[:_MOST_KEPT]


def _misfit(candidate: DynamicCandidate, arc: DynamicArc) -> float:
    """The field's residual over the magnitude's. An outlier counts as five standard deviations."""
    squares = np.sum(candidate.residuals[~arc.of_gyro] ** 2, axis=1)
    return float(np.sqrt(np.mean(np.minimum(squares, 25)) / 3))


def mirrored_calibration(arc: DynamicArc, prior: Prior) -> Array | None:
    """The sensors' parameters with the field's steadiest component reversed, if they fit the magnitude too.

    A spinning sensor's readings lie near a plane, and the magnitude hardly tells on which side of it zero is.
    """
    field = arc[~arc.of_gyro]
    measured, magnitudes = field.measured, np.linalg.norm(field.field_inertial, axis=1, keepdims=True)
    normal, middle = np.linalg.eigh(np.cov(measured.T))[1][:, 0], measured.mean(axis=0)
    start, free = np.zeros(OF_SENSORS.stop), np.flatnonzero(prior.sigma[: SHAPE.stop])
    start[OFFSET], free = 2 * normal * (normal @ middle), free[free >= OFFSET.start]

    def problem(values: Array) -> tuple[Array, Array]:
        parameters = start.copy()
        parameters[free] = values
        residuals, jacobian = with_jacobian(_magnitude_error, parameters, measured, magnitudes)
        return residuals, jacobian[..., free]

    kept = inliers(np.linalg.norm(measured, axis=1) - magnitudes[:, 0])
    found = least_squares.solve(problem, start[free], kept=kept, iterations=50)
    start[free] = found.parameters
    reversed_still = (normal @ (middle - start[OFFSET])) * (normal @ middle) < 0
    return start if reversed_still and found.residual_rms < _POOR * arc.noise[0] else None


def _magnitude_error(parameters: ca.SX, measured: ca.SX, magnitude: ca.SX) -> ca.SX:
    """Along the reading, in the sensor's own units, so that no scale is favoured."""
    reading = measured - parameters[OFFSET]
    return ca.norm_2(reading) * (1 - magnitude / ca.norm_2(ca.solve(response(parameters), reading)))


def shaped_like(parameters: Array, tensor: Array) -> Array:
    """The parameters with this inertia, whose first axis is that of the moment most unlike the other two."""
    moments, axes = np.linalg.eigh(tensor)
    shaped = parameters.copy()
    shaped[TILT] = tilt_towards(axes[:, 0 if moments[1] ** 2 > moments[0] * moments[2] else 2])
    figure = evaluate(figure_axes, shaped).reshape(3, 3)
    seen = figure.T @ tensor @ figure
    seen /= (seen[1, 1] + seen[2, 2]) / 2
    share = np.array([seen[1, 1] - 1, seen[1, 2]]) / (seen[0, 0] / 2)  # of the most that a body can have
    shaped[ODDS], shaped[ASYMMETRY] = odds_of(seen[0, 0]), share / np.sqrt(max(1 - share @ share, 1e-3))
    return shaped


def _about_distinct_axis(parameters: Array) -> Array:
    """The same body, described from the axis that `shaped_like` puts first."""
    tensor = evaluate(inertia, parameters).reshape(3, 3)
    shaped = shaped_like(parameters, tensor)
    old, new = (evaluate(figure_axes, each).reshape(3, 3) for each in (parameters, shaped))
    scale = np.trace(evaluate(inertia, shaped).reshape(3, 3)) / np.trace(tensor)
    shaped[AERO.start : SIDE_AERO.stop] = scale * evaluate(aerodynamic_arm, parameters) @ new
    shaped[SPIN_UP] *= old[:, 0] @ new[:, 0]
    shaped[DIPOLE] *= scale
    return shaped


def _windows(arc: DynamicArc) -> list[DynamicArc]:
    """Ever longer beginnings of the arc, thinned to what shows the motion."""
    field, gyro = np.flatnonzero(~arc.of_gyro), np.flatnonzero(arc.of_gyro)
    stride = _stride(arc.times[field], arc.measured[field], arc.noise[0])
    thinned = arc[np.union1d(field[::stride], gyro[:: max(1, stride * len(gyro) // len(field))])]
    times, ends, count = arc.times[field[::stride]], [], float(_FIRST_WINDOW)
    while count * _GROWTH**0.5 < len(times):
        ends.append(times[int(count) - 1])
        count *= _GROWTH
    return [*(thinned[thinned.times <= end] for end in ends), thinned]


def _stride(times: Array, field: Array, noise: float) -> int:
    """How many samples to advance at once, so that the field still swings by less than about 50°."""
    radius = np.median(np.linalg.norm(field - field.mean(axis=0), axis=1))
    longest = min(_LONGEST_STRIDE / np.median(np.diff(times)), len(times) / (4 * _FIRST_WINDOW))
    stride, before = 1, np.median(np.linalg.norm(np.diff(field, axis=0), axis=1))
    while 2 * stride <= longest:
        chord = np.median(np.linalg.norm(field[2 * stride :] - field[: -2 * stride], axis=1))
        if chord > 0.9 * radius or 5 * noise < chord < 1.4 * before:
            break
        stride, before = 2 * stride, chord
    return stride


def _narrowed(prior: Prior, arc: DynamicArc, *, small_torques: bool) -> Prior:
    """On a short window, loose parameters would excuse a wrong motion. Torques are small on a large spacecraft."""
    sigma = prior.sigma.copy()
    sigma[OFFSET], sigma[SCALE], sigma[SHAPE] = arc.noise[0] / 2, sigma[SCALE] / 50, sigma[SHAPE] / 20
    for place in (AERO, SIDE_AERO, SPIN_UP, DIPOLE):
        sigma[place] *= 0.003 if small_torques else 0.2
    return Prior(prior.mean, sigma)


def _guesses(arc: DynamicArc, prior: Prior, hints: Hints, random: np.random.Generator, *, aliased: bool) -> list[Array]:
    """Starts that match one of the first samples, with a rate near a line of the spectrum and any inertia."""
    count = _STARTS // 4 if hints.state_known else _STARTS
    starts = np.tile(prior.mean, (count, 1))
    spins = starts[:, RATE].copy()
    if not hints.state_known:
        spins = _spins(arc, hints, random, aliased)
        spread = (0.1 * np.linalg.norm(spins, axis=1) + _FIELD_RATE / 2) * random.lognormal(0, 0.5, count)
        starts[:, RATE] = spins + spread[:, None] * random.normal(size=(count, 3))
        for start, row in zip(starts, random.choice(3, count, p=[0.6, 0.2, 0.2]), strict=True):
            field = arc.field_inertial[row]
            about = Rotation.from_rotvec(random.uniform(0, 2 * np.pi) * field / np.linalg.norm(field))
            matched = Rotation.align_vectors(field, arc.measured[row] - start[OFFSET] + 1e-20)[0]
            start[ATTITUDE] = (about * matched * Rotation.from_rotvec(-arc.times[row] * start[RATE])).as_rotvec()
    for index, (start, spin) in enumerate(zip(starts, spins, strict=True)):
        any_axis = random.normal(size=3)
        axis = spin if index % 3 else any_axis if index % 2 else np.cross(spin, any_axis)  # the last is a flat spin
        ratio = np.exp(random.uniform(np.log(0.12), np.log(1.9)))
        start[TILT], start[ODDS] = tilt_towards(axis + 1e-12), odds_of(ratio)
        start[ASYMMETRY] = random.normal(0, 0.4, 2)
        if hints.inertia is not None and index % 4:
            start[:] = shaped_like(start, hints.inertia)
        start[ASYMMETRY] *= prior.sigma[ASYMMETRY] > 0
    return list(starts)


def _spins(arc: DynamicArc, hints: Hints, random: np.random.Generator, aliased: bool) -> Array:
    """Rates drawn by how strongly the field circles at them, in the first samples."""
    times, field = arc.times[:_SPECTRUM_SAMPLES], arc.measured[:_SPECTRUM_SAMPLES]
    nyquist = np.pi / np.median(np.diff(times))
    limits: tuple[float, float] = (nyquist, 3 * nyquist) if aliased else (0, nyquist)
    if hints.spin is not None:
        limits = (1 - _SPIN_TOLERANCE) * hints.spin, (1 + _SPIN_TOLERANCE) * hints.spin
    frequencies = np.linspace(*limits, 600)[1:]
    lines = np.exp(-1j * np.outer(frequencies, times)) @ (field - field.mean(axis=0))
    axes = np.cross(lines.real, lines.imag)
    power = np.linalg.norm(axes, axis=1) + 1e-60
    drawn = random.choice(len(power), _STARTS, p=power**1.5 / np.sum(power**1.5))
    return np.asarray((axes * (frequencies / power)[:, None])[drawn])


def _grow(windows: Sequence[DynamicArc], starts: Sequence[Array], prior: Prior, hints: Hints) -> list[DynamicCandidate]:
    """Fit each start on each window in turn. The worse drop out, and those that meet become one."""
    width, found = float(len(starts)), list[DynamicCandidate]()
    for stage, window in enumerate(windows):
        damping = _LATER_DAMPING if stage else _FIRST_DAMPING
        found = [
            solve(window, start, prior, iterations=_ITERATIONS, angle_per_step=COARSE, damping=damping)
            for start in starts
        ]
        if hints.spin is not None:
            found = [each for each in found if abs(each.spin / hints.spin - 1) < 2 * _SPIN_TOLERANCE] or found
        width = max(width * _NARROWING, _NARROWEST)
        found = _distinct(found)[: round(width)]
        if np.sum(~window.of_gyro) > _TELLING_WINDOW:
            found = _within_reach(found, window)
        starts = [each.parameters for each in found] + _turned_about_field(found[0], window)
    return found


def _turned_about_field(best: DynamicCandidate, window: DynamicArc) -> list[Array]:
    """While the field has hardly turned, the attitude about it is still open, so other ones stay in the running."""
    field = window.field_inertial[~window.of_gyro]
    directions = field / np.linalg.norm(field, axis=1, keepdims=True)
    if np.min(directions @ directions[0]) < np.cos(0.7):
        return []
    rotations = Rotation.from_rotvec(np.outer([-2.1, 2.1], directions[len(field) // 2]))
    starts = np.tile(best.parameters, (2, 1))
    starts[:, ATTITUDE] = (rotations * Rotation.from_rotvec(best.parameters[ATTITUDE])).as_rotvec()
    return list(starts)


def _aliases(best: DynamicCandidate, arc: DynamicArc) -> list[Array]:
    """Motions with the same angular momentum, and one revolution more or less about the first axis between samples."""
    axis = evaluate(figure_axes, best.parameters).reshape(3, 3)[:, 0]
    spin, aliases = best.parameters[RATE] @ axis, []
    for change in np.array([-2, 2]) * np.pi / np.median(np.diff(arc.times)):
        ratio = ratio_of(best.parameters) * spin / (spin + change)
        if 0.02 < ratio < 2:
            alias = best.parameters.copy()
            alias[RATE] += change * axis
            alias[ODDS], alias[ASYMMETRY] = odds_of(ratio), 0
            aliases.append(alias)
    return aliases


def _distinct(candidates: Sequence[DynamicCandidate]) -> list[DynamicCandidate]:
    kept: list[DynamicCandidate] = []
    for candidate in sorted(candidates, key=lambda each: each.rank):
        if not any(_alike(candidate, better) for better in kept):
            kept.append(candidate)
    return kept


def _alike(one: DynamicCandidate, other: DynamicCandidate) -> bool:
    difference = one.parameters - other.parameters
    return bool(
        np.linalg.norm(difference[RATE]) < _SAME_SHARE * (one.spin + _FIELD_RATE)
        and abs(difference[ODDS].item()) < 3 * _SAME_SHARE
        and one.angle_from(other) < _SAME_ANGLE
    )


def _within_reach(ranked: list[DynamicCandidate], window: DynamicArc) -> list[DynamicCandidate]:
    """Those that more samples might yet put first."""
    best = ranked[0].rank
    return [each for each in ranked if each.cost < 1.5 * best + 30 * max(1, best / window.measured.size)]
