"""What a dynamic model adds to the page of `reconstruct`."""

from collections.abc import Sequence

import numpy as np

from ..estimation.attitude.motion import Flag
from ..reports.page import Badge, Block, Cell, Section, Table, Unbroken
from ..units import MINUTE, NANOTESLA
from .common import with_sigma
from .reconstruct_arcs import FittedArc, leading_fit
from .reconstruct_result import Reconstruction

_ARC_HEADER = ["Arc", "Start", "Min", "Fit", "Residual, nT", "I1 / I2", "w1, °/s", "Transverse, °/s"]
_MINIMA_HEADER = ["Arc", "Excess in χ²", "Apart, °", "Spin, °/s", "I1 / I2"]


def dynamic_sections(result: Reconstruction) -> list[Section]:
    from ..reports.plots import time_plot  # late, since Matplotlib is slow to load

    known = result.motion.flags != Flag.EXTRAPOLATED
    dates, rates = result.motion.dates[known], np.degrees(result.rate_principal[known])
    lines = {"Rate about the first principal axis": rates[:, 0], "Transverse rate": np.hypot(rates[:, 1], rates[:, 2])}
    blocks: list[Block] = [
        "In this table each rate is the arc's mean, with its RMS variation in brackets.",
        Table(_ARC_HEADER, [_arc_row(number, arc) for number, arc in enumerate(result.arcs, 1)]),
        *(
            time_plot(dates, {"": line}, "°/s", title=title, dated=True, break_gaps=True, height=0.7)
            for title, line in lines.items()
        ),
    ]
    sections = [Section("Spin", blocks)]
    minima: list[Sequence[Cell]] = [
        [number, other.chi_squared_excess, other.attitude_difference_deg, other.spin_deg_s, other.inertia_ratio]
        for number, arc in enumerate(result.arcs, 1)
        for other in (arc.fit.rivals if arc.fit else ())
    ]
    if minima:
        sections.append(Section("Other motions that fit", [Table(_MINIMA_HEADER, minima)]))
    if later := result.continuation:
        sigmas = dict(zip("xyz", np.degrees(later.attitude_sigma).T, strict=True))
        plot = time_plot(later.dates, sigmas, "°", title="Standard deviation about the body axes", dated=True)
        caveat = "These standard deviations assume that the torques stay as fitted, so they are the least to expect."
        sections.append(Section("Continuation", [caveat, plot]))
    return sections


def parameter_notes(result: Reconstruction) -> list[Block]:
    """How to read the table of parameters."""
    fit = leading_fit(result.arcs)
    number = next(number for number, arc in enumerate(result.arcs, 1) if arc.fit is fit)
    scale = (
        "Its scale is the trace that was given, whose error the standard deviations leave out."
        if "inertia_kg_m2" in fit.motion.parameters
        else "For a tensor in kg m², give --inertia-kg-m2 or --inertia-trace-kg-m2."
    )
    which = f"These are of arc {number}, and arcs.csv has those of all. " * (len(result.arcs) > 1)
    return [f"{which}The motion shows only the ratios of the inertia. {scale}"]


def _arc_row(number: int, arc: FittedArc) -> Sequence[Cell]:
    start: list[Cell] = [number, Unbroken(arc.ends[0]), round(np.ptp(arc.dates) / MINUTE)]
    if arc.fit is None:
        return [*start, Badge(False, "too short"), "", "", "", ""]
    ratio, spin, ambiguous = arc.fit.motion.parameters["inertia_ratio"], arc.fit.spin, arc.passed and arc.fit.rivals
    return [
        *start,
        Badge(False, "ambiguous") if ambiguous else Badge(arc.passed),
        round(arc.fit.motion.residual_rms / NANOTESLA),
        with_sigma(ratio.value, ratio.sigma),
        *(
            Unbroken(f"{spin[f'mean_{name}_deg_s']:.4f} ({spin[f'rms_{name}_deg_s']:.4f})")
            for name in ("w1", "transverse")
        ),
    ]
