"""Rows of a journal from before the nominal was kept apart. Their software was given every varied value."""

import numpy as np

from ...errors import InputError
from ..cosimulation.system import Component
from ..run.simulation import prepare
from ..scenario.scenarios import Scenario
from .draws import Changes
from .rows import Row
from .variation import Scope, varied


def still_holds(row: Row, scenario: Scenario, changes: Changes, scope: Scope) -> bool:
    """Whether the run is the same within this scope: the planner and every component are given the same."""
    if scope.nominal:
        return True
    try:
        now, then = (varied(scenario, changes, each) for each in (scope, Scope(nominal=True)))
        ours, theirs = (prepare(variant.scenario).system for variant in (now, then))
    except InputError:
        return bool(row.failure)
    return (
        not now.unplanned
        and list(ours.links) == list(theirs.links)
        and ours.components.keys() == theirs.components.keys()
        and all(_alike(component, theirs.components[name]) for name, component in ours.components.items())
    )


def _alike(one: Component, other: Component) -> bool:
    """Models are made once for each choice of their options, so the same model is the same object."""
    return (
        getattr(one.source, "model", None) is getattr(other.source, "model", None)
        and one.values.keys() == other.values.keys()
        and all(np.array_equal(value, other.values[key]) for key, value in one.values.items())
    )
