"""The page of `evolve`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..estimation.spin.averaging import Averaging, polar_and_azimuth
from ..estimation.spin.spin_law import SpinLaw
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..reports.page import Block, Cell, Figure, Page, Section, Table, Unbroken
from ..telemetry.spin_records import Arc
from ..units import DAY
from .common import dated_plot, with_sigma
from .evolve_result import Evolution

_DESCRIPTION = "Each ± is one standard deviation, for errors that are independent from arc to arc."
_MOST_LISTED = 500
_plot = partial(dated_plot, break_gaps=False)


def evolution_page(result: Evolution) -> Page:
    sections = []
    if result.spin_up:
        sections.append(Section("Spin-up law", _law_blocks(result.spin_up, result.arcs)))
    if result.averaging:
        sections.append(Section(f"Averaged motion, from arc {result.compared_arc}", _motion_blocks(result.averaging)))
    sections.append(Section("Input", _input_blocks(result.arcs), folded=True))
    description = _DESCRIPTION if result.spin_up else ""
    return Page("Evolution of the spin", result.passed, result.summary, description, result.warnings, sections)


def _law_blocks(law: SpinLaw, arcs: Sequence[Arc]) -> list[Block]:
    dates, spins = np.array([(arc.middle, arc.spin) for arc in arcs]).T
    smooth, degrees = np.linspace(dates[0], dates[-1], 300), np.degrees(1)
    estimates = {
        "a, per day": law.rate.scaled(DAY),
        "w*, °/s": law.limit.scaled(degrees),
        "c, °/s": law.amplitude.scaled(degrees),
        "eps = a w*, 1e-8 rad/s²": law.acceleration.scaled(1e8),
    }
    text = f"The law is w1 = w* + c exp(-a t), with t = 0 at {utc_text(law.origin)[0]}."
    if law.correlation_factor > 1.2:
        text += f" The residuals' correlation makes a's true sigma about {law.correlation_factor:.1f} times larger."
    limit = ("w*", float(law.limit.value * degrees)) if law.determined else None
    measured, residuals = {"mean of an arc": (dates, spins * degrees)}, (spins - law.spin_at(dates)) * degrees
    return [
        text,
        Table(list(estimates), [[with_sigma(each.value, each.sigma) for each in estimates.values()]]),
        _plot(smooth, {"law": law.spin_at(smooth) * degrees}, "°/s", "Spin", points=measured, level=limit, height=1.3),
        _plot(smooth, {"": 0 * smooth}, "°/s", "Measured minus fitted", points={"residual": (dates, residuals)}),
    ]


def _motion_blocks(averaging: Averaging) -> list[Block]:
    from ..reports.plots import path_plot  # late, since Matplotlib is slow to load

    motion, full, averaged = averaging.motion, averaging.full, averaging.averaged
    (polar, azimuth), (mean_polar, mean_azimuth) = (polar_and_azimuth(each.direction_node) for each in (full, averaged))
    axis_polar, axis_azimuth = polar_and_azimuth(averaging.axis_node)
    azimuth, mean_azimuth = np.unwrap(azimuth), np.unwrap(mean_azimuth)
    mean_azimuth += 2 * np.pi * np.round(np.median(azimuth - mean_azimuth) / (2 * np.pi))
    nearest, farthest = (np.arccos(np.cos(mean_polar + sign * averaged.nutation)) for sign in (-1, 1))
    # With a negative spin the momentum lies nearer to -e1, and the axis circles -e.
    centre_azimuth = polar_and_azimuth(np.sign(np.cos(averaged.nutation))[:, None] * averaged.direction_node)[1]

    def plot(title: str, lines: Mapping[str, Array], unit: str = "°", **options: Any) -> Figure:
        return _plot(motion.dates, {name: np.degrees(line) for name, line in lines.items()}, unit, title, **options)

    cone = {"full": axis_polar, "averaged, nearest": nearest, "averaged, farthest": farthest}
    turning = {"full": axis_azimuth, "averaged, the cone's centre": centre_azimuth}
    paths = {"e, full": full.direction_node, "e, averaged": averaged.direction_node, "e1, full": averaging.axis_node}
    return [
        "The full motion is the arc's, continued. e is the angular momentum's direction, and e1 the symmetry axis. "
        "Z2 is the orbit normal, Z3 points to the ascending node, and azimuths count from Z3 towards Z1. The averaged "
        f"motion has the fitted transverse rate {np.degrees(averaging.transverse_rate):.4f} °/s, against a mean of "
        f"{np.degrees(np.mean(np.hypot(*motion.rate_body[:, 1:].T))):.4f} °/s in the full one. It places e1 only on a "
        "cone about e.",
        plot("Angle between the full and the averaged e", {"": averaging.angles}, height=0.7),
        plot("l, the angular momentum over I2", {"full": full.length, "averaged": averaged.length}, "°/s"),
        plot("Nutation angle", {"full": full.nutation, "averaged": averaged.nutation}),
        plot("Angle of e from Z2", {"full": polar, "averaged": mean_polar}),
        plot("Azimuth of e", {"full": azimuth, "averaged": mean_azimuth}),
        plot("Angle of e1 from Z2", cone),
        plot("Azimuth of e1", {}, points={name: (motion.dates, np.degrees(each)) for name, each in turning.items()}),
        path_plot({name: path[:, [2, 0]] for name, path in paths.items()}, "Z3", "Z1", title="Paths, seen from Z2"),
    ]


def _input_blocks(arcs: Sequence[Arc]) -> list[Block]:
    rows: list[Sequence[Cell]] = [
        [number, Unbroken(utc_text(np.rint(arc.middle))[0]), float(np.degrees(arc.spin)), arc.where]
        for number, arc in enumerate(arcs[:_MOST_LISTED], start=1)
    ]
    rest = [f"spin_law.csv has these and {len(arcs) - len(rows)} more."] if len(arcs) > len(rows) else []
    return [Table(["Arc", "Middle", "Mean spin, °/s", "From"], rows), *rest]
