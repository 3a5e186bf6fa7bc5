"""The covariance of a least-squares estimate whose residuals may be correlated in time.

The residuals are taken as white noise plus a first-order Gauss-Markov process in continuous time, so gaps
and uneven sampling need no care. The process is chosen by restricted likelihood, which allows for the part
of the noise that the fit itself has absorbed. A jackknife over stretches of the arc then catches errors of
other kinds. It widens a standard deviation under an offset that drifts, seen through a spin, and narrows one under a
smooth ripple, which the process mistakes for slow noise.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.optimize import minimize

from ..models.core.arrays import Array

_FEWEST_SAMPLES = 24  # below this, nothing can be learnt about correlation
_BURSTS, _BURST_LENGTH = 100, 30  # the samples of a long arc from which the process is learnt
_EVIDENCE = 5.0  # the fall in -2 log likelihood that white noise reaches by chance a few times in a hundred
_STRETCHES = 12
_JACKKNIFE_MARGIN = 2.0  # the ratio of variances that it reaches by chance as seldom
_JACKKNIFE_CEILING = 6.0  # the most by which it understates a variance, under slow noise
_TINY = 1e-14


def scaled_normal_matrix(jacobian: Array) -> tuple[Array, Array]:
    """The normal matrix of a Jacobian (..., p) with its columns scaled to length one, and their lengths."""
    rows = jacobian.reshape(-1, jacobian.shape[-1])
    normal = rows.T @ rows
    lengths = np.sqrt(np.diag(normal))
    lengths = np.where(lengths > 0, lengths, 1.0)
    return normal / np.outer(lengths, lengths), lengths


def covariance(residuals: Array, jacobian: Array, dates: Array) -> Array:
    """The covariance (p, p) at a minimum, from residuals (n, k), their Jacobian (n, k, p) and rising dates (n,).

    With white residuals it is their variance times the inverse normal matrix. A direction that the data
    leave free gets a huge variance.
    """
    normal, lengths = scaled_normal_matrix(jacobian)
    strengths, directions = np.linalg.eigh(normal)
    root = directions / np.sqrt(np.maximum(strengths, _TINY)) / lengths[:, None]
    white = np.sum(residuals**2) / max(residuals.size - len(root), 1)
    if len(dates) < max(_FEWEST_SAMPLES, 3 * len(root) / residuals.shape[1]) or white == 0:
        return np.asarray(white * root @ root.T)

    basis = (jacobian.reshape(-1, len(root)) @ root).reshape(jacobian.shape)  # orthonormal columns
    spread = white * np.eye(len(root))
    if process := _gauss_markov(residuals / np.sqrt(white), basis, dates):
        variance, share, time_constant = process
        columns = basis.reshape(len(dates), -1)
        smoothed = dpttrs(*dpttrf(*_precision(dates, time_constant))[:2], columns)[0]
        coloured = basis.reshape(-1, len(root)).T @ smoothed.reshape(-1, len(root))
        spread = variance * ((1 - share) * spread + share * white * (coloured + coloured.T) / 2)

    modelled = root @ spread @ root.T
    variances, seen = np.diag(modelled), np.sum((_jackknife(residuals, basis) @ root.T) ** 2, axis=0)
    ceiling = np.maximum(_JACKKNIFE_CEILING * seen, white * np.sum(root**2, axis=1))
    # The process is only a likeness of real noise, so where there is one, the jackknife has a say.
    blended = np.minimum(variances ** (2 / 3) * seen ** (1 / 3), ceiling) if process else variances
    factors = np.sqrt(np.where(seen > _JACKKNIFE_MARGIN * variances, seen, blended) / variances)
    return np.asarray(modelled * np.outer(factors, factors))


def _precision(dates: Array, time_constant: float) -> tuple[Array, Array]:
    """The diagonal and off-diagonal of the process's inverse correlation matrix, which has no other entries."""
    kept = np.exp(-np.maximum(np.diff(dates) / time_constant, 1e-9))
    gain = kept / (1 - kept**2)
    return 1 + np.pad(kept * gain, (0, 1)) + np.pad(kept * gain, (1, 0)), -gain


def _gauss_markov(residuals: Array, basis: Array, dates: Array) -> tuple[float, float, float] | None:
    """The whole variance, the process's share of it and its time constant, or None if the residuals are white."""
    count = basis.shape[-1]
    chosen = np.arange(len(dates))
    if len(dates) > _BURSTS * _BURST_LENGTH:
        starts = np.linspace(0, len(dates) - _BURST_LENGTH, _BURSTS).astype(int)
        chosen = np.unique(starts[:, None] + np.arange(_BURST_LENGTH))
    times, both = dates[chosen], np.concatenate([basis[chosen], residuals[chosen, :, None]], axis=-1)
    degrees_of_freedom = residuals[chosen].size - count
    span = times[-1] - times[0]
    if span <= 0:
        return None

    def cost_and_variance(odds: float, log_time: float) -> tuple[float, float]:
        share = 1 / (1 + np.exp(-odds))
        diagonal, beside = _precision(times, np.exp(log_time))
        # With Q the process's precision, the inverse of share / Q + (1 - share) is Q / (share + (1 - share) Q).
        pivots, lower, _ = dpttrf(share + (1 - share) * diagonal, (1 - share) * beside)
        columns = both.reshape(len(times), -1)
        product = diagonal[:, None] * columns
        product[1:] += beside[:, None] * columns[:-1]
        product[:-1] += beside[:, None] * columns[1:]
        gram = both.reshape(-1, count + 1).T @ dpttrs(pivots, lower, product)[0].reshape(-1, count + 1)
        normal = gram[:-1, :-1] + _TINY * np.eye(count)
        variance = (
            max(gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(normal, gram[:-1, -1]), _TINY) / degrees_of_freedom
        )
        volume = np.log(pivots).sum() - np.log(dpttrf(diagonal, beside)[0]).sum()
        return degrees_of_freedom * np.log(variance) + both.shape[1] * volume + np.linalg.slogdet(normal)[1], variance

    def cost(point: Array) -> float:
        return cost_and_variance(*point)[0]

    shortest = max(float(np.median(np.diff(times))) / 2, span * 1e-9)
    bounds = [(-8.0, 12.0), (np.log(shortest), np.log(span))]
    grid = [np.array([odds, time]) for odds in (-3, 0, 3) for time in np.linspace(*bounds[1], 7)[1:-1]]
    best = minimize(cost, min(grid, key=cost), method="L-BFGS-B", bounds=bounds, options={"maxfun": 45, "eps": 1e-4})
    if cost_and_variance(-40, bounds[1][0])[0] - best.fun < _EVIDENCE:
        return None
    return cost_and_variance(*best.x)[1], float(1 / (1 + np.exp(-best.x[0]))), float(np.exp(best.x[1]))


def _jackknife(residuals: Array, basis: Array) -> Array:
    """How far each stretch of the arc pulls the estimate, corrected for its leverage as by Bell and McCaffrey."""
    pulls = []
    for errors, part in zip(np.array_split(residuals, _STRETCHES), np.array_split(basis, _STRETCHES), strict=True):
        rows = part.reshape(-1, part.shape[-1])
        leverages, directions = np.linalg.eigh(rows.T @ rows)
        pulls.append(directions @ (errors.ravel() @ rows @ directions / np.sqrt(np.maximum(1 - leverages, 1e-6))))
    return np.array(pulls)
