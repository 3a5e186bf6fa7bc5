"""Telling the columns that an upgrade of attitwin added to a run from those that its user added."""

import hashlib
from dataclasses import replace
from functools import cache
from pathlib import Path

from ... import __version__
from ..cosimulation.system import Signal
from ..run.columns import column_layout, column_names
from ..run.simulation import Prepared
from ..scenario.components import ComponentEntry
from ..scenario.scenarios import Scenario, data_of, settings_of
from .baseline_file import Origin, StoredRun

_UNHEEDED = ("description", "sweep", "campaign")  # a check does not act on these


def origin_now(scenario: Scenario) -> Origin:
    written = {key: value for key, value in data_of(scenario).items() if key not in _UNHEEDED}
    return Origin(_hash(repr(written).encode()), _hash(__version__.encode() + _code()))


def renamed_by_upgrade(prepared: Prepared, stored: StoredRun) -> StoredRun:
    """Format 1 numbered the columns of every array from 1, even where its FMU's own names count otherwise."""
    names: dict[str, str] = {}
    for signal in () if stored.origin else prepared.recorded:
        if (port := prepared.system.port(signal)).labels:
            names |= zip(column_names(signal, replace(port, labels=())), column_names(signal, port), strict=True)
    return replace(stored, columns={names.get(name, name): values for name, values in stored.columns.items()})


def added_by_upgrade(scenario: Scenario, prepared: Prepared, stored: StoredRun) -> tuple[str, ...]:
    """The columns that the baseline lacks, unless the user is known to have added any of them."""
    assert prepared.guards
    settings, now, then = settings_of(scenario), origin_now(scenario), stored.origin
    layout, known = column_layout(prepared.system, prepared.recorded), {*stored.columns, *prepared.guards.ignored}
    added = {name: signal for signal, names in layout.items() for name in names if name not in known}
    components = {signal.component for signal in added.values()}
    if any(_has_users_code(entry) for name, entry in settings.components.items() if name in components):
        return ()
    if then and then.scenario == now.scenario:
        return tuple(added)
    if then and then.product == now.product:
        return ()
    # Both may have changed. But whatever the scenario asks for by name, any version would have stored.
    asked = [Signal.parse(text) for text in (*(settings.record or ()), *settings.judged_signals())]
    if {(item.component, item.port) for item in asked} & {(item.component, item.port) for item in added.values()}:
        return ()
    present = {signal.component for signal, names in layout.items() if known.intersection(names)}
    return () if settings.record is None and (components - present) & _named_parts(scenario) else tuple(added)


def _named_parts(scenario: Scenario) -> set[str]:
    data = data_of(scenario)
    listed = {name for key in ("sensors", "actuators", "components") for name in data.get(key) or ()}
    return listed | {key for key in ("controller", "estimator") if key in data}


def _has_users_code(entry: ComponentEntry) -> bool:
    reference = entry.model or entry.python or ""
    return bool(entry.fmu or entry.c) or (":" in reference and not reference.startswith("attitwin."))


@cache
def _code() -> bytes:
    """A hash of all that decides on a run's columns, since commits between two releases share a version."""
    root = Path(__file__).parents[2]
    paths = sorted(path for folder in ("models", "orchestrator") for path in (root / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
