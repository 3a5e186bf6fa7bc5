"""`evolve`: fit the spin-up law to a flight's arcs, and the averaged motion to one of them."""

import dataclasses
import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..estimation.attitude.derived_series import DerivedOptions
from ..estimation.spin.averaging import fit_averaged
from ..estimation.spin.continuation import continued
from ..estimation.spin.spin_law import FEWEST_RATES, fit_spin_law
from ..models.core.time import utc_text
from ..models.environment.atmosphere import MODERATE_AP, MODERATE_F107
from ..storage import check_writable
from ..telemetry.ephemeris.orbit_tables import OrbitRequest
from ..telemetry.orbits import orbit_of
from ..telemetry.records import Orbit, read_as
from ..telemetry.spin_files import read_spin
from ..telemetry.spin_records import Arc
from ..telemetry.spin_tables import TableOptions
from ..telemetry.times.conventions import conventions_of
from ..telemetry.times.written_dates import parse_time
from ..units import MINUTE
from .evolve_report import evolution_page
from .evolve_result import Evolution, write_evolution

File = str | os.PathLike[str]

_SPAN_MIN, _SHORTEST_SPAN_MIN, _LONGEST_SPAN_MIN = 940.0, 10, 14_400


def evolve(
    files: File | Sequence[File],
    *,
    orbit: Orbit | File | None = None,
    arc: int | None = None,
    span_min: float | None = None,
    f107: float | None = None,
    ap: float | None = None,
    origin: str | datetime | None = None,
    time: str | None = None,
    spin: str | None = None,
    epoch: str | datetime | None = None,
    time_zone: str | None = None,
    time_scale: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    out: Path | str | None = None,
) -> Evolution:
    """How an uncontrolled satellite's spin evolves: the spin-up law and, with an orbit, the averaged motion.

    `files` are tables of mean spin rates, or reconstructions' folders, result.json or arcs.csv. The law counts
    time from `origin`, by default the midnight before the first rate. With `orbit`, the motion of one arc is
    continued for `span_min`, by default 940, and the averaged equations are fitted to it. `arc` is its number in
    the order of time, from 1; by default it is the fastest that the orbit covers. `f107` and `ap` default to the
    reconstruction's. `time` and those after it say how to read a table, as the flags do. With `out`, writes
    result.json, the tables and report.html.
    """
    span = _checked_span(orbit, span_min, {"--arc": arc, "--span-min": span_min, "--f107": f107, "--ap": ap})
    options = TableOptions(time, spin, conventions_of(epoch, time_zone, time_scale, date_order, decimal))
    zero = None if origin is None else parse_time(origin, "--origin")
    record = read_spin([files] if isinstance(files, str | os.PathLike) else files, options)
    arcs, warnings, inputs = record.arcs, list(record.warnings), dict(record.inputs_sha256)
    if out is not None:
        _check_folder(Path(out), inputs)

    law = None
    dates, spins = np.array([(each.middle, each.spin) for each in arcs]).T
    if (count := len(np.unique(dates))) >= FEWEST_RATES:
        law = fit_spin_law(dates, spins, zero)
        warnings += law.warnings
    else:
        few = f"The spin-up law needs mean rates at {FEWEST_RATES} times or more, and the input has {count}."
        if orbit is None:
            fix = "Add arcs from other days" + ", or give --orbit for the averaged motion" * bool(arcs[0].parameters)
            raise InputError(" ".join([f"{', '.join(list(inputs)[:3])}: {few} {fix}.", *warnings[:5]]))
        warnings += [few] if count > 1 or origin is not None else []

    averaging, settings = None, {}
    if orbit is not None:
        if isinstance(orbit, str | os.PathLike):
            orbit = orbit_of(orbit, OrbitRequest(given=dataclasses.replace(options.conventions, shared=True)))
        arc = _chosen(arcs, arc, orbit, span)
        chosen = arcs[arc - 1]
        usual_f107, usual_ap = chosen.space_weather or (MODERATE_F107, MODERATE_AP)
        air = DerivedOptions(f107=usual_f107 if f107 is None else f107, ap=usual_ap if ap is None else ap)
        averaging = fit_averaged(continued(chosen, orbit, span, air.f107, air.ap))
        warnings += [*orbit.warnings(chosen.start, chosen.start + span), *averaging.warnings]
        inputs |= orbit.inputs_sha256
        settings = {"arc": arc, "span_min": span / MINUTE, "f107": air.f107, "ap": air.ap}

    result = Evolution(arcs, law, averaging, arc, tuple(warnings), read_as=tuple(read_as(record, orbit)))
    if out is None:
        return result
    reading = {"time": time, "spin": spin, "epoch": epoch, "time_zone": time_zone, "date_order": date_order}
    given = {
        name: str(value)
        for name, value in {**reading, "time_scale": time_scale, "decimal": decimal}.items()
        if value is not None
    }
    report = write_evolution(Path(out), result, evolution_page(result), {**settings, **given}, inputs)
    return dataclasses.replace(result, report=report)


def _checked_span(orbit: object, span_min: float | None, flags: dict[str, float | None]) -> float:
    """In seconds. `flags` are those that mean nothing without an orbit."""
    for flag, value in flags.items():
        if orbit is None and value is not None:
            raise InputError(f"{flag} is for the averaged motion, which needs an orbit. Give --orbit FILE.")
    span_min = _SPAN_MIN if span_min is None else span_min
    if not _SHORTEST_SPAN_MIN <= span_min <= _LONGEST_SPAN_MIN:
        raise InputError(f"--span-min is {span_min:g}. Give {_SHORTEST_SPAN_MIN} to {_LONGEST_SPAN_MIN} minutes.")
    return MINUTE * span_min


def _check_folder(out: Path, inputs: dict[str, str]) -> None:
    for file in map(Path, inputs):
        beside = file.name in ("result.json", "arcs.csv", "spin_law.csv") and file.parent.resolve() == out.resolve()
        if beside:
            raise InputError(f"{out} holds {file.name}, and the results there would be replaced. Give another --out.")
    check_writable(out)


def _chosen(arcs: Sequence[Arc], number: int | None, orbit: Orbit, span: float) -> int:
    """The number of the arc to continue: the one asked for, or else the fastest that the orbit covers."""
    if number is not None and not 1 <= number <= len(arcs):
        raise InputError(f"--arc is {number}. Give 1 to {len(arcs)}, which count the usable arcs in the order of time.")
    numbers = [number] if number else sorted(range(1, len(arcs) + 1), key=lambda each: -abs(arcs[each - 1].spin))
    known = [each for each in numbers if arcs[each - 1].parameters]
    if not known:
        raise InputError(
            f"{arcs[numbers[0] - 1].where} gives a mean spin, but no axisymmetric motion to average. Leave out "
            "--orbit, or give the results of `attitwin reconstruct --model axisymmetric`."
        )
    for each in known:
        start = arcs[each - 1].start
        try:
            orbit.states(np.linspace(start, start + span, 1000))
        except InputError as error:
            cause = f"The orbit does not cover {span / MINUTE:g} min from {utc_text(start)[0]}. {error}"
        else:
            return each
    raise InputError(f"{cause} A shorter --span-min may do.")
