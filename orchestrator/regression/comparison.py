"""Holding a run's columns against stored ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Array
from ..run.columns import TIME
from ..run.guards import Guards
from .results import Difference

_TIME_DECIMALS = 9
_MOST_NAMED = 6


@dataclass(frozen=True)
class Comparison:
    changes: tuple[str, ...]  # columns and times that were added or lost
    differences: tuple[Difference, ...]  # the earliest first
    time_s: Array  # the times that both hold
    residuals: Mapping[str, Array]  # the run minus the baseline, in each column that differs, at those times


def compare(
    columns: Mapping[str, Array], stored: Mapping[str, Array], guards: Guards, new: Collection[str]
) -> Comparison:
    """What differs, over the columns and times that both hold, and which of those only one holds, the `new` aside."""
    times, stored_times = (np.round(table[TIME], _TIME_DECIMALS) for table in (columns, stored))
    shared, rows, stored_rows = np.intersect1d(times, stored_times, return_indices=True)
    guarded = guards.columns
    changes = [
        columns_changed("added", [name for name in guarded if name not in stored and name not in new]),
        columns_changed("lost", [name for name in stored if name not in guarded and name not in guards.ignored]),
        _rows_changed("added", np.delete(times, rows)),
        _rows_changed("lost", np.delete(stored_times, stored_rows)),
    ]

    differences, residuals = [], {}
    for guard in guards.signals:
        if not (names := [name for name in guard.tolerances if name in stored]):
            continue
        now = np.column_stack([columns[name][rows] for name in names])
        then = np.column_stack([stored[name][stored_rows] for name in names])
        scale = max(float(np.abs(stored[name]).max()) for name in names)
        if guard.is_quaternion:  # show the baseline with the sign that the run has
            then[np.einsum("ij,ij->i", now, then) < 0] *= -1
        for name, values, expected in zip(names, now.T, then.T, strict=True):
            absolute, relative = guard.tolerances[name]
            tolerance, residual = absolute + relative * scale, values - expected
            if not (within := np.abs(residual) <= tolerance).all():  # which NaN never is
                row = within.argmin()
                residuals[name] = residual
                differences.append(
                    Difference(
                        column=name,
                        time_s=float(shared[row]),
                        value=float(values[row]),
                        baseline=float(expected[row]),
                        tolerance=tolerance,
                        largest=float(np.abs(residual).max()),
                    )
                )
    differences.sort(key=lambda difference: difference.time_s)
    return Comparison(tuple(filter(None, changes)), tuple(differences), shared, residuals)


def columns_changed(how: str, names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return f"Columns {how}: {', '.join(names[:_MOST_NAMED])}{more}." if names else ""


def _rows_changed(how: str, times: Array) -> str:
    if len(times) <= 1:
        return f"1 row {how}, at t = {times[0]:.10g} s." if len(times) else ""
    return f"{len(times)} rows {how}, from t = {times[0]:.10g} s to {times[-1]:.10g} s."
