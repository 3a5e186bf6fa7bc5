"""A start for the kinematic model, from the first magnetometer and the first gyro.

Closed forms give hypotheses on a short window where the rate varies most. Those with the expected mounting and those
with any are kept apart, so that the evidence can choose between them at the end.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array
from ...progress import Progress
from ..smoothing.unknowns import Prior
from .gyro_motion import GyroMotion
from .gyro_record import GyroRecord
from .hypothesis import Hypothesis, descended, interval_costs
from .mountings import FREE, Expected, as_free, right_angles
from .path import ATTITUDE, quaternions, rotations
from .search import (
    Guessed,
    field_has_turned,
    fields,
    for_search,
    matching,
    nearest_rotations,
    reporting,
    rolled,
    survivors,
    windows,
    within,
)

_FIRST_WINDOW, _MOST_SAMPLES = 24, 120  # the first is fewer where samples are far apart
_FIELD_IS_STILL = 360.0  # s in which the inertial field turns little enough for the closed form that ignores it
_TELLING_ANGLE = 0.1  # rad: samples between which the field turns less are thinned
_PIECE_SAMPLES = 60
_KEPT, _ITERATIONS = 3, 6  # hypotheses of each mounting
_ALIKE = 0.3  # rad between mountings, and attitudes, that count as one hypothesis
_GOOD = 45.0  # in the score, above the best: a free mounting's handicap and its share of the evidence
_SAME_OFFSET = 5e-6  # T
_ROLLS = (2 * np.pi / 3, -2 * np.pi / 3)
_ANY_BIAS = 0.05  # rad/s


def search_by_gyro(
    whole: Hypothesis, guesses: Sequence[Guessed], expected: Expected, progress: Progress
) -> list[Hypothesis]:
    """Distinct hypotheses that fit the thinned arc. `whole` has the one magnetometer and the one gyro."""
    sensor, record = whole.instruments[0], _record(whole)
    sensor = sensor[:: _stride(guesses[0].field(sensor))]
    bias = whole.priors["gyro_bias"]
    bias = Prior(bias.mean, _ANY_BIAS) if bias.spread else bias
    bases = [for_search(whole, guess).believing(gyro_bias=bias) for guess in guesses]
    first = int(np.clip(_FIELD_IS_STILL / np.median(np.diff(sensor.times)), _FIRST_WINDOW // 4, _FIRST_WINDOW))
    steps = list(windows(len(sensor.times), _liveliest(record, sensor.times), first, 2))
    found: list[Hypothesis] = []
    for rows in reporting(progress, "Searching for the attitude", steps):
        size, seen = rows.stop - rows.start, within([sensor], sensor.times[rows], _MOST_SAMPLES)
        levels = found[0].trial.levels if found else {}
        starts = [extended(replace(each, instruments=seen)) for each in found]
        if size <= 4 * _FIRST_WINDOW or not found:
            for base in bases:
                starts += _from_increments(replace(base, instruments=seen), expected, 2 if found else 6)
        fits = _fitted(starts, levels, [])
        leader = min(fits, key=lambda each: each.score)
        if size <= 4 * _FIRST_WINDOW or not _fits_well(leader, guesses[0]):
            fits = _fitted(_anew(leader, expected), levels, fits)
        if size >= _FIRST_WINDOW and not field_has_turned(seen[0], 2.0):
            leaders = {each.mounting: each for each in sorted(fits, key=lambda each: -each.score)}
            fits = _fitted([turned for each in leaders.values() for turned in rolled(each, _ROLLS)], levels, fits)
        found = _best_distinct(fits)
        if found and size >= 2 * _FIRST_WINDOW and not _fits_well(found[0], guesses[0]):
            found[0] = min(found[0], descended(found[0], 2, tunings=2), key=lambda each: each.score)
    return found


def piece_by_piece(hypothesis: Hypothesis, margin: float) -> tuple[Hypothesis, list[tuple[float, float]]]:
    """Between long gaps each piece has an angle about the field of its own. With the constants held, others are tried.

    Returns the hypothesis with the best of each, and the spans in which another costs less than `margin` more.
    """
    times = hypothesis.instruments[0].times
    spans = [(times[rows.start], times[rows.stop - 1]) for rows in pieces(hypothesis, times)]
    if len(spans) < 2:
        return hypothesis, []
    parts = [within(hypothesis.instruments, np.array(span), _PIECE_SAMPLES) for span in spans]
    seen = tuple(
        each[np.isin(each.times, np.concatenate([part[n].times for part in parts]))]
        for n, each in enumerate(hypothesis.instruments)
    )
    held = {name: None for name in hypothesis.priors if name != "field_bias"}
    base = descended(replace(hypothesis, instruments=seen, trial=hypothesis.values).believing(**held), _ITERATIONS)
    tried = [base, *(descended(each, 3 * _ITERATIONS) for each in rolled(base, (*_ROLLS, np.pi)))]
    tried = [each for each in tried if np.isfinite(each.score)]
    if not tried:
        return hypothesis, []
    nodes, costs = zip(*map(interval_costs, tried), strict=True)
    states, doubtful = {name: rows.copy() for name, rows in tried[0].trial.states.items()}, []
    for first, last in spans:
        rows = (nodes[0] >= first) & (nodes[0] <= last)
        ranked = sorted(zip((each[rows].sum() for each in costs), range(len(tried)), strict=True))
        best = tried[ranked[0][1]].trial.states
        for name in states:
            states[name][rows] = best[name][rows]
        for cost, number in ranked[1:] if rows.any() else ():
            apart = rotations(best[ATTITUDE][rows]).inv() * rotations(tried[number].trial.states[ATTITUDE][rows])
            doubtful += [(first, last)] * bool(
                cost < ranked[0][0] + margin and np.median(apart.magnitude()) > 2 * _ALIKE
            )
    return replace(hypothesis, trial=replace(tried[0].trial, states=states, levels=hypothesis.trial.levels)), doubtful


def _record(hypothesis: Hypothesis) -> GyroRecord:
    motion = hypothesis.motions[0]
    assert isinstance(motion, GyroMotion)
    return motion.record


def _fits_well(hypothesis: Hypothesis, guess: Guessed) -> bool:
    """As well as the magnitude does, and with a gyro that is not much worse than it looks."""
    walk = hypothesis.trial.levels.get("gyro_walk", 0) / hypothesis.levels["gyro_walk"].typical
    return hypothesis.residual < 1.3 * guess.search_noise and walk < 10


def _anew(leader: Hypothesis, expected: Expected) -> list[Hypothesis]:
    """A longer window may show the mounting for the first time, and so may a gyro that needs no bias."""
    unbiased = replace(leader, trial=leader.trial.having(gyro_bias=leader.priors["gyro_bias"].mean))
    others = [_from_reckoning(each) for each in (leader, unbiased) if expected.may_differ]
    others += [_with_attitudes(expected.assumed(unbiased))] if expected.prior else []
    bound = 3 * _misfit(leader) + 0.05
    return [each for each in others if _misfit(each) < bound]


def _fitted(starts: Sequence[Hypothesis], levels: Mapping[str, float], fits: Sequence[Hypothesis]) -> list[Hypothesis]:
    """The `fits` and those of the starts. A start that is close to a good fit would only find that again."""
    fits = list(fits)
    for start in starts:
        start = replace(start, trial=replace(start.values, levels=levels))
        good = (each for each in fits if each.score < min(one.score for one in fits) + _GOOD)
        if not any(each.mounting == start.mounting and _alike(start, each, _ALIKE / 2) for each in good):
            fits.append(descended(start, _ITERATIONS))
    return fits


def _alike(one: Hypothesis, better: Hypothesis, angle: float = _ALIKE) -> bool:
    """A hypothesis with any mounting adds nothing to a better one like it whose mounting is the expected."""
    ours, theirs = one.trial.constants, better.trial.constants
    return bool(
        one.mounting in (FREE, better.mounting)
        and abs(ours["mag_mounting"] @ theirs["mag_mounting"]) > np.cos(angle / 2)
        and np.linalg.norm(ours["mag_offset"] - theirs["mag_offset"]) < _SAME_OFFSET
        and one.angle_from(better) < angle
    )


def _best_distinct(fits: Sequence[Hypothesis]) -> list[Hypothesis]:
    kept = survivors(fits, 4 * _KEPT, _alike)
    return [one for at, one in enumerate(kept) if sum(each.mounting == one.mounting for each in kept[:at]) < _KEPT]


def reckoned(hypothesis: Hypothesis, times: Array) -> Rotation:
    """The attitude from the gyro alone, relative to the first."""
    trial = replace(hypothesis.values, nodes=times[:1], states={ATTITUDE: np.eye(1, 4)})
    return rotations(replace(hypothesis, trial=trial).states(times))


def pieces(hypothesis: Hypothesis, times: Array) -> list[slice]:
    """Of the times, between the long gaps of the gyro's record."""
    edges = np.flatnonzero(np.diff(_record(hypothesis).pieces(times), prepend=-1, append=-1))
    return list(map(slice, edges[:-1], edges[1:]))


def _matched(hypothesis: Hypothesis, turns: Rotation, rows: slice) -> Array:
    """The reckoned attitudes of a piece, all rotated alike to match the field best."""
    measured, field = fields(hypothesis)
    carried = (turns[rows] * rotations(hypothesis.values.constants["mag_mounting"]).inv()).apply(measured[rows])
    return quaternions(matching(field[rows], carried) * turns[rows])


def _at_samples(hypothesis: Hypothesis, q: Array) -> Hypothesis:
    trial = replace(hypothesis.values, nodes=hypothesis.instruments[0].times, states={ATTITUDE: q})
    return replace(hypothesis, trial=trial)


def _with_attitudes(hypothesis: Hypothesis) -> Hypothesis:
    times = hypothesis.instruments[0].times
    turns = reckoned(hypothesis, times)
    return _at_samples(hypothesis, np.vstack([_matched(hypothesis, turns, rows) for rows in pieces(hypothesis, times)]))


def extended(hypothesis: Hypothesis) -> Hypothesis:
    """To its samples beyond its nodes. A piece that is mostly new takes its attitude from the field."""
    times, nodes = hypothesis.instruments[0].times, hypothesis.trial.nodes
    parts = pieces(hypothesis, times)
    known = [nodes[(nodes >= times[rows.start]) & (nodes <= times[rows.stop - 1])] for rows in parts]
    new = [
        rows for rows, own in zip(parts, known, strict=True) if not len(own) or 3 * np.ptp(own) < np.ptp(times[rows])
    ]
    if not new:
        return hypothesis
    q, turns = hypothesis.states(times)[:, :4].copy(), reckoned(hypothesis, times)
    for rows in new:
        q[rows] = _matched(hypothesis, turns, rows)
    return _at_samples(hypothesis, q)


def _misfit(hypothesis: Hypothesis) -> float:
    """The median angle between the measured and the modelled field, roughly."""
    (measured, field), mounting = fields(hypothesis), rotations(hypothesis.values.constants["mag_mounting"])
    modelled = (mounting * rotations(hypothesis.states(hypothesis.instruments[0].times)).inv()).apply(field)
    return float(np.median(np.linalg.norm(modelled - measured, axis=1) / np.linalg.norm(field, axis=1)))


def _stride(measured: Array) -> int:
    stride, length = 1, np.median(np.linalg.norm(measured, axis=1))
    while len(measured) > 8 * _FIRST_WINDOW * stride:
        if np.median(np.linalg.norm(np.diff(measured[::stride], axis=0), axis=1)) > _TELLING_ANGLE * length:
            break
        stride *= 2
    return stride


def _liveliest(record: GyroRecord, times: Array) -> int:
    """The middle of the unbroken window in which the rate varies most, which tells most about the mounting."""
    size = min(2 * _FIRST_WINDOW, len(times))
    stretches = np.lib.stride_tricks.sliding_window_view(record.rates(times)[0], size, axis=0)[:: size // 4]
    spread = np.ptp(np.percentile(stretches, [10, 90], axis=2), axis=0).sum(axis=1)
    before = record.pieces(times)
    breaks = (before[size - 1 :] - before[: len(before) - size + 1])[:: size // 4]
    return int(np.lexsort((-spread, breaks))[0]) * (size // 4) + size // 2


def _evident_bias(record: GyroRecord, times: Array, measured: Array) -> Array:
    """The mean reading, if it makes a large angle between samples of a field that hardly turns."""
    mean, step = record.rates(np.linspace(times[0], times[-1], 200))[0].mean(axis=0), np.median(np.diff(times))
    turn = np.median(np.linalg.norm(np.diff(measured, axis=0), axis=1) / np.linalg.norm(measured[1:], axis=1))
    return np.asarray(mean * (np.linalg.norm(mean) * step > max(0.3, 3 * turn) and turn < 0.4))


def _from_increments(base: Hypothesis, expected: Expected, count: int) -> list[Hypothesis]:
    """Hypotheses from dB/dt = -w × B, which ignores the field's own rotation but allows any bias.

    Over a finite rotation, Cayley's form of it is exact: the change is the mean field × twice the Gibbs vector.
    That is linear in the mounting matrix and in the bias.
    """
    times, measured = base.instruments[0].times, fields(base)[0]
    most = _evident_bias(_record(base), times, measured)
    turns = reckoned(replace(base, trial=base.trial.having(gyro_bias=most)), times)
    increments = quaternions(turns[:-1].inv() * turns[1:])
    cosines = increments[:, 0] * (np.diff(_record(base).pieces(times)) == 0)
    crossing = np.cross(np.eye(3), (measured[:-1] + measured[1:])[:, None] / 2)
    change = cosines[:, None] * np.diff(measured, axis=0)
    by_mounting = np.einsum("nij,nk->nijk", crossing, 2 * increments[:, 1:] * (cosines != 0)[:, None])
    by_bias = -crossing * (np.sign(cosines) * np.diff(times))[:, None, None]
    jumps = np.linalg.norm(change, axis=1)
    calm = jumps <= np.percentile(jumps, 85)  # an outlier makes two large jumps
    by_mounting, by_bias, wanted = by_mounting[calm].reshape(-1, 9), by_bias[calm].reshape(-1, 3), change[calm].ravel()

    direct = np.linalg.lstsq(np.hstack([by_mounting, by_bias]), wanted)[0][:9]
    mountings = np.concatenate([[expected.rotation.as_matrix(), nearest_rotations(direct.reshape(3, 3))], _cube()])
    left = wanted[:, None] - by_mounting @ mountings.reshape(-1, 9).T
    biases = np.linalg.lstsq(by_bias, left)[0]
    misfits = np.sum((left - by_bias @ biases) ** 2, axis=0)
    # A steady spin fits any mounting with some bias: of those that fit about as well, small biases go first.
    order = 1 + np.lexsort((np.linalg.norm(biases, axis=0)[1:], np.maximum(misfits, 1.2 * misfits.min())[1:]))
    starts = []
    for index in [0] * bool(expected.prior) + order[: count * expected.may_differ].tolist():
        start = replace(base, trial=base.trial.having(gyro_bias=most + mountings[index].T @ biases[:, index]))
        starts.append(as_free(start, Rotation.from_matrix(mountings[index])) if index else expected.assumed(start))
    return [_with_attitudes(each) for each in starts]


def _from_reckoning(hypothesis: Hypothesis) -> Hypothesis:
    """The best mounting for a known bias. The match of the fields is linear in it and in the first attitude."""
    times = hypothesis.instruments[0].times
    rows = max(pieces(hypothesis, times), key=lambda piece: piece.stop - piece.start)
    turns = reckoned(hypothesis, times[rows]).as_matrix()
    measured, field = (each[rows] / np.linalg.norm(each[rows], axis=1, keepdims=True) for each in fields(hypothesis))
    match = np.einsum("ni,nkj->nijk", measured, turns).reshape(-1, 27).T @ field
    match, mountings = match.reshape(3, 3, 3, 3).transpose(0, 1, 3, 2).reshape(9, 9), _cube()
    for _ in range(10):
        attitudes = nearest_rotations((mountings.reshape(-1, 9) @ match).reshape(-1, 3, 3))
        pull = attitudes.reshape(-1, 9) @ match.T
        mountings = nearest_rotations(pull.reshape(-1, 3, 3))
    best = mountings[np.argmax(np.sum(pull * mountings.reshape(-1, 9), axis=1))]
    return _with_attitudes(as_free(hypothesis, Rotation.from_matrix(best)))


@cache
def _cube() -> Array:
    return np.asarray(right_angles().as_matrix())
