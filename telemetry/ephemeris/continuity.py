"""Where states stop following each other: at outliers, which the others pass by, and at jumps or burns."""

import numpy as np

from ...models.core.arrays import Array
from .first_paths import phases
from .motion_checks import WIDEST, bends

_LEAST_BEND = 100.0  # m
_TIMES_THE_USUAL = 12  # against the lower quartile, which holds while under a quarter of the states are outliers
_OF_EXACT_STATES, _NO_BURN = 0.01, 1e4  # m/s² and m
_FEWEST = 3  # states that can be an arc of their own
_MOST_TRIALS = 50  # of chains, to find one that goes on from an arc


def continuous_arcs(times: Array, positions: Array) -> list[np.ndarray]:
    """The rows of each stretch that is one motion, in order. Rows that are in none are outliers."""
    rows = np.flatnonzero(np.r_[True, np.diff(times) > 0])  # of several under one stamp, the first stands for all
    if len(rows) < 2 * _FEWEST:
        return [np.arange(len(times))]
    test = _Test(times[rows], positions[rows])
    chains = np.split(np.arange(len(rows)), test.broken_links() + 1)
    longest = max(range(len(chains)), key=lambda at: len(chains[at]))
    later = test.grown(chains[longest:])
    earlier = test.grown([chain[::-1] for chain in [*chains[:longest], later[0]][::-1]])
    arcs = [*(arc[::-1] for arc in earlier[::-1]), *later[1:]]
    if 2 * sum(map(len, arcs)) < len(rows):
        return [np.arange(len(times))]
    if test.acceleration < _OF_EXACT_STATES:  # whose ends are more likely in a burn than wrong
        bent = np.linalg.norm(bends(test.times, test.positions, *test.neighbours), axis=1) > _NO_BURN
        arcs[0] = arcs[0] if bent[: arcs[0][0]].any() else np.r_[: arcs[0][0], arcs[0]]
        arcs[-1] = arcs[-1] if bent[arcs[-1][-1] - 1 :].any() else np.r_[arcs[-1], arcs[-1][-1] + 1 : len(rows)]
    ends = np.r_[rows[1:], len(times)]
    stamps = np.repeat(np.arange(len(rows)), ends - rows)
    return [np.flatnonzero(np.isin(stamps, arc)) for arc in arcs]


class _Test:
    """Judges three states at a time, by how far the middle one is from where the others and gravity put it."""

    def __init__(self, times: Array, positions: Array) -> None:
        self.times, self.positions, self.angles = times, positions, phases(times, positions)
        rows = np.arange(len(times))
        self.neighbours = rows[:-2], rows[1:-1], rows[2:]
        near = np.maximum(np.diff(self.angles)[1:], np.diff(self.angles)[:-1]) <= WIDEST
        sizes = np.linalg.norm(bends(times, positions, *self.neighbours), axis=1)[near]
        areas = (np.diff(times)[1:] * np.diff(times)[:-1] / 2)[near]
        self.scatter = max(_LEAST_BEND, _TIMES_THE_USUAL * np.quantile(sizes, 0.25)) if near.any() else np.inf
        self.acceleration = min(0.03, _TIMES_THE_USUAL * np.quantile(sizes / areas, 0.25)) if near.any() else 0.0

    def excess(self, first: np.ndarray, middle: np.ndarray, last: np.ndarray) -> Array:
        """The bend as a part of what is allowed. NaN where the states are too far apart to tell."""
        a, b = (np.abs(self.times[rows] - self.times[middle]) for rows in (first, last))
        angle = np.maximum(*(np.abs(self.angles[rows] - self.angles[middle]) for rows in (first, last)))
        truncation = 0.5 * angle**3 * np.abs(a - b) / (a + b) + 2 * angle**4  # of Numerov's rule, in m/s²
        allowed = np.maximum(self.scatter, (self.acceleration + truncation) * a * b / 2)
        sizes = np.linalg.norm(bends(self.times, self.positions, first, middle, last), axis=1)
        return np.asarray(np.where(angle <= WIDEST, sizes / allowed, np.nan))

    def broken_links(self) -> np.ndarray:
        """The states after which a chain ends. A bend with none beside it is cut on its worse side."""
        excess = np.r_[np.nan, self.excess(*self.neighbours), np.nan]
        bent, ranks = excess > 1, np.where(np.isnan(excess), np.inf, excess)
        broken = (bent[:-1] | bent[1:]) & (ranks[:-1] > 1) & (ranks[1:] > 1)
        alone = np.flatnonzero(bent[1:-1] & ~broken[:-1] & ~broken[1:]) + 1
        broken[alone - (ranks[alone - 1] > ranks[alone + 1])] = True
        return np.flatnonzero(broken)

    def grown(self, chains: list[np.ndarray]) -> list[np.ndarray]:
        """Arcs from the first chain on. Each takes the next chain that goes on from it, and skips those between."""
        arcs, at = [chains[0]], 1
        while at < len(chains):
            trials = range(at, min(at + _MOST_TRIALS, len(chains)))
            found = next((each for each in trials if self._goes_on(arcs[-1], chains[each], skips=each > at)), None)
            if found is not None:
                arcs[-1], at = np.r_[arcs[-1], chains[found]], found
            elif len(chains[at]) >= _FEWEST:
                arcs.append(chains[at])
            at += 1
        return arcs

    def _goes_on(self, arc: np.ndarray, chain: np.ndarray, *, skips: bool) -> bool:
        """Across a gap nothing speaks against it, and the fit will judge."""
        end, start = arc[-1], chain[0]
        span = abs(self.times[start] - self.times[end])
        if abs(self.angles[start] - self.angles[end]) > WIDEST:
            return not skips and abs(self.angles[start] - self.angles[start + np.sign(end - start)]) > WIDEST
        triples = [(self._about(span, arc[::-1]), end, start), (end, start, self._about(span, chain))]
        columns = np.array([triple for triple in triples if len({*triple}) == 3]).T
        return bool(columns.size) and not np.any(self.excess(*columns) > 1)

    def _about(self, span: float, rows: np.ndarray) -> int:
        """The state about that far from the first, but another if there is one."""
        distances = np.abs(self.times[rows[:5000]] - self.times[rows[0]])
        return int(rows[min(max(int(np.searchsorted(distances, span, "right")) - 1, 1), len(distances) - 1)])
