"""Which runs that did not pass a campaign's `expect` allows."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ..scenario.expect import Expectation
from ..scenario.study import Requirement
from .rows import EXPECTATIONS, UNFINISHED

_MOST_CAUSES = 3  # that a summary names


def unallowed(
    missed: Sequence[Sequence[str]],
    requirements: Mapping[str, Requirement],
    columns: Mapping[str, str],
    expectations: Mapping[str, Expectation],
) -> str:
    """Why the runs fail the campaign and what would allow them, or nothing. `columns` has each requirement's subject.

    A pass rate takes account of any failure. A percentile does so for the one expectation that it is of, if it is
    bounded on each side on which that is.
    """
    if any(entry.statistic == "pass_rate" for entry in requirements.values()):
        return ""
    bounded = {
        (columns[name], side)
        for name, entry in requirements.items()
        for side in _sides(entry)
        if entry.statistic != "mean"
    }
    covered = {
        EXPECTATIONS + name
        for name, entry in expectations.items()
        if all((EXPECTATIONS + name, side) in bounded for side in _sides(entry))
    }
    left = [[cause for cause in causes if cause not in covered] for causes in missed]
    if not (causes := Counter(cause for causes in left for cause in causes)):
        return ""
    listed = [f"{count} {in_words(cause)}" for cause, count in causes.most_common(_MOST_CAUSES)]
    listed += ["and so on"] * (len(causes) > _MOST_CAUSES)
    fix = "`reliable: {statistic: pass_rate, at_least: 0.9}`"
    if all(cause.startswith(EXPECTATIONS) for cause in causes):
        subjects = " and ".join(f"`of: {cause.removeprefix(EXPECTATIONS)}`" for cause in causes)
        fix += f", or a like bound on a percentile with {subjects}"
    return (
        f" The campaign fails, since nothing allows its failed runs: {', '.join(listed)}. "
        f"To allow some, write under campaign.expect {fix}."
    )


def _sides(entry: Requirement | Expectation) -> list[str]:
    return [side for side in ("at_least", "at_most") if getattr(entry, side) is not None]


def in_words(cause: str) -> str:
    return cause if cause == UNFINISHED else f"missed {cause.removeprefix(EXPECTATIONS)}"
