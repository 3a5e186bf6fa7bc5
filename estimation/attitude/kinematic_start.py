"""A start for the kinematic fit, from the data alone.

Closed forms give a few candidates on a short window where the rate varies most. The window then doubles
until it holds the arc, and the candidates that fit worse drop out on the way.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array
from ...progress import Progress
from .kinematic_problem import KinematicArc, KinematicSolution, Trial, offsets, reckon, solve, worth_of_a_sample
from .kinematic_stages import BIAS, CLOCK

_FIRST_WINDOW = 24  # samples, or fewer where they are far apart
_FIELD_IS_STILL = 360.0  # s in which the inertial field turns little enough for the closed form that ignores it
_TELLING_ANGLE = 0.1  # rad: samples between which the field turns less are thinned
_HYPOTHESES = 4
_HOPELESS = 40.0  # a candidate whose sum of squares lies this far above the best, and a quarter more, drops out
_AS_GOOD = 9.0  # and one within this of the best cannot be ruled out
_ALIKE = 0.3  # rad between mountings, and attitudes, that count as one candidate
_FIELD_HAS_TURNED = 3000.0  # s, half a low orbit
_ITERATIONS = 7


def find_start(arc: KinematicArc, prior: Array, noise: Array, progress: Progress) -> tuple[Trial, float]:
    """Unknowns near the best fit, and the angle to the farthest attitude that fits about as well.

    `prior` and `noise` are as for `solve`.
    """
    thinned = arc[:: _stride(arc)]
    count, centre = len(thinned.times), _liveliest(thinned)
    size = int(np.clip(_FIELD_IS_STILL / np.median(np.diff(thinned.times)), _FIRST_WINDOW // 4, _FIRST_WINDOW))
    hypotheses: list[KinematicSolution] = []
    window = thinned
    while not hypotheses or len(window.times) < count:
        progress("Searching for the attitude", min(1, size / count))
        first = max(0, min(centre - size // 2, count - size))
        previous, window = window, thinned[first : first + size]
        trials = [extended(hypothesis.trial, previous, window) for hypothesis in hypotheses]
        if size <= 4 * _FIRST_WINDOW:
            trials += _from_increments(window, np.zeros(len(prior)), 3 if hypotheses else 8)
        solutions = [solve(window, trial, prior, noise, iterations=_ITERATIONS) for trial in trials]
        leader = min(solutions, key=lambda solution: solution.cost)
        # A longer window may show the mounting for the first time, and so may a gyro that needs no bias.
        for parameters in (leader.trial.parameters, np.zeros(len(prior))):
            trial = _from_reckoning(window, parameters)
            if solve(window, trial, prior, noise, iterations=1).cost < 2 * leader.cost:
                solutions.append(solve(window, trial, prior, noise, iterations=_ITERATIONS))
        if np.ptp(window.times) < _FIELD_HAS_TURNED and size >= _FIRST_WINDOW:
            solutions += [
                solve(window, trial, prior, noise, iterations=_ITERATIONS) for trial in _rolled(window, leader.trial)
            ]
        hypotheses, size = _best_distinct(solutions), 2 * size
    scores = _scores(hypotheses)
    ambiguity = max(
        _apart(hypotheses[0], hypothesis)
        for hypothesis, score in zip(hypotheses, scores, strict=True)
        if score < min(scores) + _AS_GOOD or hypothesis is hypotheses[0]
    )
    return extended(hypotheses[0].trial, window, arc), ambiguity


def extended(trial: Trial, known: KinematicArc, arc: KinematicArc, *, restart: bool = True) -> Trial:
    """The trial on more samples, each reckoned from the nearest known one.

    With `restart`, a piece between long gaps that is mostly new takes its attitude from the field instead.
    """
    reckoned = _rotations(reckon(arc, trial.parameters)[:, 0])
    anchors = _rotations(trial.q_inertial_from_body) * reckoned[np.searchsorted(arc.rows, known.rows)].inv()
    q = _quaternions(anchors[nearest_known(known, arc)] * reckoned)
    if restart:
        is_known = np.isin(arc.rows, known.rows)
        for rows in _pieces(arc):
            times = arc.times[rows][is_known[rows]]
            if not len(times) or np.ptp(times) < np.ptp(arc.times[rows]) / 3:
                q[rows] = _matched(arc[rows], reckoned[rows], trial.q_sensor_from_body, trial.parameters)
    return replace(trial, q_inertial_from_body=q)


def nearest_known(known: KinematicArc, arc: KinematicArc) -> NDArray[np.intp]:
    """For each sample of `arc`, the known one from which the attitude has walked least."""
    walked, of_known = arc.gyro.walked(arc.times), arc.gyro.walked(known.times)
    later = np.minimum(np.searchsorted(known.rows, arc.rows), len(known.rows) - 1)
    earlier = np.maximum(later - 1, 0)
    return np.where(walked - of_known[earlier] < of_known[later] - walked, earlier, later)


def _stride(arc: KinematicArc) -> int:
    stride, length = 1, np.median(np.linalg.norm(arc.measured, axis=1))
    while len(arc.times) > 8 * _FIRST_WINDOW * stride:
        if np.median(np.linalg.norm(np.diff(arc.measured[::stride], axis=0), axis=1)) > _TELLING_ANGLE * length:
            break
        stride *= 2
    return stride


def _liveliest(arc: KinematicArc) -> int:
    """The middle of the unbroken window in which the rate varies most, which tells most about the mounting."""
    size = min(2 * _FIRST_WINDOW, len(arc.times))
    windows = np.lib.stride_tricks.sliding_window_view(arc.gyro.rates(arc.times)[0], size, axis=0)[:: size // 4]
    spread = np.ptp(np.percentile(windows, [10, 90], axis=2), axis=0).sum(axis=1)
    pieces = arc.gyro.pieces(arc.times)
    breaks = (pieces[size - 1 :] - pieces[: len(pieces) - size + 1])[:: size // 4]
    return int(np.lexsort((-spread, breaks))[0]) * (size // 4) + size // 2


def _from_increments(arc: KinematicArc, zeros: Array, count: int) -> list[Trial]:
    """Candidates from dB/dt = -w × B, which ignores the field's own rotation but allows any bias.

    Over a finite rotation, Cayley's form of it is exact: the change is the mean field × twice the Gibbs vector.
    That is linear in the mounting matrix and in the bias.
    """
    reckoned = _rotations(reckon(arc, zeros)[:, 0])
    increments = _quaternions(reckoned[:-1].inv() * reckoned[1:])
    cosines = increments[:, 0] * (np.diff(arc.gyro.pieces(arc.times)) == 0)
    crossing = np.cross(np.eye(3), (arc.measured[:-1] + arc.measured[1:])[:, None] / 2)
    change = cosines[:, None] * np.diff(arc.measured, axis=0)
    by_mounting = np.einsum("nij,nk->nijk", crossing, 2 * increments[:, 1:] * (cosines != 0)[:, None])
    by_bias = -crossing * (np.sign(cosines) * np.diff(arc.times))[:, None, None]
    jumps = np.linalg.norm(change, axis=1)
    calm = jumps <= np.percentile(jumps, 85)  # an outlier makes two large jumps
    by_mounting, by_bias, wanted = by_mounting[calm].reshape(-1, 9), by_bias[calm].reshape(-1, 3), change[calm].ravel()

    direct = np.linalg.lstsq(np.hstack([by_mounting, by_bias]), wanted)[0][:9]
    mountings = np.concatenate([_nearest_rotations(direct.reshape(1, 3, 3)), _spread_rotations()])
    left = wanted[:, None] - by_mounting @ mountings.reshape(-1, 9).T
    biases = np.linalg.lstsq(by_bias, left)[0]
    misfits = np.sum((left - by_bias @ biases) ** 2, axis=0)
    # A steady spin fits any mounting with some bias: of those that fit about as well, small biases go first.
    order = np.lexsort((np.linalg.norm(biases, axis=0), np.maximum(misfits, 1.2 * misfits.min())))
    trials = []
    for index in order[:count]:
        parameters = zeros.copy()
        parameters[BIAS] = mountings[index].T @ biases[:, index]
        trials.append(_with_attitudes(arc, mountings[index], parameters))
    return trials


def _from_reckoning(arc: KinematicArc, parameters: Array) -> Trial:
    """The best mounting for a known bias. The match of the fields is linear in it and in the first attitude."""
    rows = max(_pieces(arc), key=lambda piece: piece.stop - piece.start)
    piece = arc[rows]
    reckoned = _rotations(reckon(piece, parameters)[:, 0]).as_matrix()
    measured, field = _directions(piece, parameters)
    match = np.einsum("ni,nkj->nijk", measured, reckoned).reshape(-1, 27).T @ field
    match = match.reshape(3, 3, 3, 3).transpose(0, 1, 3, 2).reshape(9, 9)
    mountings = _spread_rotations()
    for _ in range(10):
        attitudes = _nearest_rotations((mountings.reshape(-1, 9) @ match).reshape(-1, 3, 3))
        pull = attitudes.reshape(-1, 9) @ match.T
        mountings = _nearest_rotations(pull.reshape(-1, 3, 3))
    return _with_attitudes(arc, mountings[np.argmax(np.sum(pull * mountings.reshape(-1, 9), axis=1))], parameters)


def _rolled(arc: KinematicArc, trial: Trial) -> list[Trial]:
    """The attitudes turned about the field. The magnetometer cannot see that, and a false bias can nearly hide it."""
    field, attitudes = _directions(arc, trial.parameters)[1], _rotations(trial.q_inertial_from_body)
    rotations = (Rotation.from_rotvec(angle * field) for angle in (2 * np.pi / 3, -2 * np.pi / 3))
    return [replace(trial, q_inertial_from_body=_quaternions(rotation * attitudes)) for rotation in rotations]


def _with_attitudes(arc: KinematicArc, mounting: Array, parameters: Array) -> Trial:
    reckoned, q_mounting = _rotations(reckon(arc, parameters)[:, 0]), _quaternions(Rotation.from_matrix(mounting))
    q = [_matched(arc[rows], reckoned[rows], q_mounting, parameters) for rows in _pieces(arc)]
    return Trial(np.vstack(q), q_mounting, parameters)


def _matched(arc: KinematicArc, reckoned: Rotation, q_sensor_from_body: Array, parameters: Array) -> Array:
    """The reckoned attitudes, all turned alike to match the field best: Wahba's problem."""
    measured, field = _directions(arc, parameters)
    carried = (reckoned * _rotations(q_sensor_from_body).inv()).apply(measured)
    return _quaternions(Rotation.from_matrix(_nearest_rotations((field.T @ carried)[None])[0]) * reckoned)


def _directions(arc: KinematicArc, parameters: Array) -> tuple[Array, Array]:
    """Of the measured and the inertial field. Without its length, no outlier outweighs the rest."""
    measured, field = arc.measured - offsets(arc, parameters), arc.field(parameters[CLOCK].item(), arc.rows)[0]
    lengths = np.maximum(np.linalg.norm(measured, axis=1, keepdims=True), np.finfo(float).tiny)
    return measured / lengths, field / np.linalg.norm(field, axis=1, keepdims=True)


def _best_distinct(solutions: list[KinematicSolution]) -> list[KinematicSolution]:
    best, *others = (solutions[index] for index in np.argsort(_scores(solutions)))
    kept = [best]
    for other in others:
        if other.cost < 1.25 * best.cost + _HOPELESS and all(_apart(other, hypothesis) > _ALIKE for hypothesis in kept):
            kept.append(other)
    return kept[:_HYPOTHESES]


def _scores(solutions: list[KinematicSolution]) -> list[float]:
    """Where the field's errors last, its samples say less than their number, and a plausible bias counts for more."""
    worth = worth_of_a_sample(min(solutions, key=lambda solution: solution.cost).residuals)
    return [worth * solution.cost + solution.prior_cost for solution in solutions]


def _apart(one: KinematicSolution, other: KinematicSolution) -> float:
    """The angle between their mountings, or the usual one between their attitudes, whichever is larger."""
    attitudes = np.median(np.abs(np.sum(one.trial.q_inertial_from_body * other.trial.q_inertial_from_body, axis=1)))
    return float(2 * np.arccos(min(1, attitudes, abs(one.trial.q_sensor_from_body @ other.trial.q_sensor_from_body))))


def _pieces(arc: KinematicArc) -> list[slice]:
    edges = np.flatnonzero(np.diff(arc.gyro.pieces(arc.times), prepend=-1, append=-1))
    return list(map(slice, edges[:-1], edges[1:]))


def _nearest_rotations(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    return np.asarray(left @ right)


@cache
def _spread_rotations() -> Array:
    """The 24 that turn a cube into itself."""
    return np.asarray(Rotation.create_group("O").as_matrix())


def _rotations(q: Array) -> Rotation:
    return Rotation.from_quat(q, scalar_first=True)


def _quaternions(rotations: Rotation) -> Array:
    return np.asarray(rotations.as_quat(scalar_first=True))
