"""The noise levels that the data make likeliest, and how far each row is believed.

The evidence is that of the linearised problem, with the unknowns integrated out: restricted maximum likelihood. Its
gradient sets each source's share of the squared residuals against its share of the redundancy. The steps are Newton's,
in the logarithms, with the average information for a Hessian.
"""

from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Array
from .problem import Linearised, Weights, limits, whitened
from .unknowns import Point, Trial

_LARGEST_STEP = 3.0  # in the logarithm of a variance
_TELLING = 2.0  # standard deviations of the score test
_SETTLED = 1.0  # the expected fall of the score
_PROBE = 1e-3  # of a gain, far above the rounding of a determinant
_NOTABLE = 2e-3  # a bias of a gain that can turn a vector by 0.1°


@dataclass(frozen=True)
class Tuning:
    linearised: Linearised  # under the levels found
    settled: bool


def tuned(linearised: Linearised, iterations: int) -> Tuning:
    """Improve the levels until they settle. No step is kept that makes the score worse."""
    problem = linearised.problem
    free = {name: level for name, level in problem.all_levels.items() if level.spread}
    information = np.array([0.25 / level.spread**2 for level in free.values()])
    lowest, typical, highest = (
        2 * np.log(np.maximum([getattr(level, end) for level in free.values()], 1e-300))
        for end in ("least", "typical", "most")
    )
    for _ in range(iterations):
        ahead, levels = linearised.after(linearised.normal.step), linearised.weights.levels
        seen, expected, average = _balance(linearised, ahead, list(free))
        now = 2 * np.log([levels[name] for name in free])
        # Near the optimum this is expected - seen. Far from it, it gives the step of the fixed-point iteration.
        ratio = np.clip(np.maximum(expected, 1e-12) / np.maximum(seen, 1e-12), 1e-9, 1e9)
        gradient = np.where(ratio < 1, seen * np.log(ratio), expected - seen) + 2 * information * (now - typical)
        held = ((now <= lowest + 1e-9) & (gradient > 0)) | ((now >= highest - 1e-9) & (gradient < 0))
        hessian = average * np.outer(~held, ~held) + np.diag(2 * information + np.maximum(expected - seen, 0) / 2)
        inverse, gradient = np.linalg.inv(hessian), gradient * ~held
        steps = []
        # A level that is far too low has no slope in its logarithm. The score test finds it, and the step is linear.
        own = np.maximum(np.diag(average), 1e-300)
        if (missed := ((seen - expected) / np.sqrt(2 * own) > _TELLING) & (seen < 1) & ~held).any():
            leap = np.log1p(np.maximum(seen - expected, 0) / own)
            steps.append(np.where(np.arange(len(leap)) == np.argmax(missed * (seen - expected) ** 2 / own), leap, 0))
        if gradient @ inverse @ gradient / 2 > _SETTLED:
            step = np.clip(-inverse @ gradient, -_LARGEST_STEP, _LARGEST_STEP)
            steps = [step + sum(steps)] * len(steps) + [step, 0.3 * step]
        for step in steps:
            found = np.exp(np.clip(now + step, lowest, highest) / 2).tolist()
            weights = Weights.of(linearised.weights.covariances, {**levels, **dict(zip(free, found, strict=True))})
            if (better := Linearised(problem, linearised.residuals, weights, ahead)).score < linearised.score:
                break
        else:
            return Tuning(linearised, True)
        linearised = better
    return Tuning(linearised, False)


def gain_bias(linearised: Linearised, trial: Trial) -> Array:
    """The most by which the constants of this minimum may be biased through its gains.

    A larger gain lets smaller states explain the same noise, so a joint minimum overrates it. Integrating the states
    out undoes that, but overshoots where the true states are smoother than their process noise. This is the step
    from the one answer to the other, by the slopes of the score's log determinant.
    """
    problem, here = linearised.problem, [each.value for each in linearised.residuals]
    layout, normal = problem.layout, linearised.normal
    slopes = np.zeros(layout.shared)
    for name in (name for name, prior in problem.priors.items() if prior.gain):
        for column in range(layout.shared)[layout.constants[name]]:
            if layout.count * normal.covariance[column, column] > _NOTABLE:  # about the bias itself
                step = _PROBE * (np.arange(layout.size) == layout.size - layout.shared + column)
                moved = Linearised(problem, problem.residuals(Point(layout, trial, step)), linearised.weights, here)
                slopes[column] = (moved.normal.log_determinant - normal.log_determinant) / _PROBE
    return np.asarray(normal.covariance @ slopes / 2)


def leverages(linearised: Linearised) -> list[Array]:
    """For each term (n, k, k): the covariance of its weighted fitted values. Its trace counts the unknowns spent."""
    normal = linearised.normal
    left, right, moved = normal.spread(normal.rows[..., :-1])
    root = np.linalg.cholesky(normal.covariance)
    moved, alone = moved @ root, normal.alone[:, :-1] @ root
    found = []
    for place in linearised.places:
        own = alone[None, place] if isinstance(place, slice) else moved[place]
        found.append(own @ own.mT if isinstance(place, slice) else own @ own.mT + left[place] @ right[place].mT)
    return found


def _balance(linearised: Linearised, residuals: list[Array], names: list[str]) -> tuple[Array, Array, Array]:
    """Each source's share of the squares and of the redundancy, and the average information. Outliers do not count."""
    normal, weights = linearised.normal, linearised.weights
    seen, expected = np.zeros((2, len(names)))
    columns, alone = np.zeros((*normal.rows.shape[:2], len(names))), np.zeros((len(normal.alone), len(names)))
    for index, hat in enumerate(leverages(linearised)):
        whitener, place, size = weights.whiteners[index], linearised.places[index], hat.shape[1]
        white = whitened(whitener, residuals[index][..., None])
        counts = (np.sum(white**2, axis=(1, 2)) < limits(size)[1]) | (not linearised.problem.all_terms[index].robust)
        white *= (counts * np.sqrt(linearised.shares[index]))[:, None, None]
        left = (np.eye(size) - hat) * counts[:, None, None]
        if whitener.ndim == 1:
            whitener = whitener[:, None, None] * np.eye(size)
        back, inverse = whitener.mT @ white, whitener.mT @ left @ whitener
        for name, shape in weights.covariances[index].items():
            if name in names:
                at, variance = names.index(name), weights.levels[name] ** 2
                full = shape if shape.ndim == 3 else shape[:, None, None] * np.eye(size)
                column = variance * (whitener @ (full @ back))[..., 0]
                seen[at] += np.vdot(column, white)
                expected[at] += variance * np.sum(full * inverse)
                if isinstance(place, slice):
                    alone[place, at] = column[0]
                else:
                    columns[*place, at] = column
    taken, flat = normal.halfway(normal.pulls(columns, alone)), columns.reshape(-1, len(names))
    return seen, expected, flat.T @ flat + alone.T @ alone - taken.T @ taken
