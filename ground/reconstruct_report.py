"""The page of `reconstruct`."""

from collections.abc import Sequence

import numpy as np

from ..estimation.attitude.derived_series import DerivedOptions
from ..estimation.attitude.motion import Flag, Motion
from ..models.core.arrays import Array
from ..models.core.time import utc_text
from ..reports.page import Badge, Block, Cell, Page, Section, Table, Unbroken
from ..units import KILOMETRE, MINUTE, NANOTESLA
from .common import dated_plot, vector_row, with_sigma
from .reconstruct_arcs import FittedArc, leading
from .reconstruct_result import Reconstruction

_LISTED = 10  # rejected samples
_ARC_HEADER = ["Arc", "Start", "Min", "Fit", "Residual, nT", "I1 / I2", "w1, °/s", "Transverse, °/s"]
_MINIMA_HEADER = ["Arc", "Excess in χ²", "Apart, °", "Spin, °/s", "I1 / I2", "Mounting"]
_DESCRIPTION = (
    "The attitude takes body axes to TEME. Each ± is one standard deviation, under the assumptions below and the noise "
    "and drifts that the data show."
)


def reconstruction_page(result: Reconstruction, wanted: DerivedOptions) -> Page:
    motion = result.motion
    sigmas = np.degrees(motion.attitude_sigma)
    wide = sigmas.max() > 30 * sigmas.min()
    turning = [
        dated_plot(motion.dates, _axes(sigmas), "°", "Standard deviation about the body axes", log=wide),
        dated_plot(motion.dates, _axes(np.degrees(motion.rate_body)), "°/s", "Rate"),
    ]
    sections = [Section("Attitude", turning), *_reference_sections(result)]
    if motion.parameters:
        notes = _parameter_notes(result) if result.arcs else []
        sections += [
            Section("Fit", _fit_blocks(result)),
            *(_dynamic_sections(result) if result.arcs else []),
            *_rival_sections(result),
            Section("Assumptions", [*result.assumptions]),
            Section("Parameters", [*notes, _parameter_table(motion)]),
            Section("Noise and drifts", [Table(["", "Value"], [[*pair] for pair in motion.diagnostics.items()])]),
            Section("Sun, orbit and microacceleration", _derived_blocks(result, wanted)),
        ]
    return Page("Attitude reconstruction", result.passed, result.summary, _DESCRIPTION, result.warnings, sections)


def _fit_blocks(result: Reconstruction) -> list[Block]:
    motion, observations = result.motion, result.sensors.observations
    used = np.isin(motion.flags, [Flag.FITTED, Flag.BRIDGED])
    dates, measured = motion.dates[used], motion.measured_field[used] / NANOTESLA
    fitted = motion.fitted_field / NANOTESLA
    residuals = {axis: (dates, values) for axis, values in _axes(measured - fitted[used]).items()}
    if not used.all():
        residuals["not fitted, at the edge"] = (
            motion.dates[~used],
            np.full(np.count_nonzero(~used), 1.2 * abs(measured - fitted[used]).max()),
        )
    counts = ", ".join(f"{count} {flag.name.lower()}" for flag in Flag if (count := np.sum(motion.flags == flag)))
    text = (
        f"The field is in the axes of {observations.field.name}, with any other magnetometer of the same times. Before "
        f"the fit, its magnitude matched IGRF's to {observations.noise / NANOTESLA:.0f} nT. The residuals "
        f"along x, y and z are {', '.join(f'{rms:.0f}' for rms in motion.residual_rms_xyz / NANOTESLA)} nT. "
        f"Rows: {counts}."
    )
    if len(rejected := motion.dates[motion.flags == Flag.REJECTED]):
        more = ", and more: see the flags in attitude.csv" * (len(rejected) > _LISTED)
        text += f" Rejected: {', '.join(utc_text(rejected[:_LISTED]))}{more}."
    dots = {"measured": (np.repeat(dates, 3), measured.ravel())}
    return [
        text,
        dated_plot(motion.dates, _axes(fitted), "nT", "Fitted and measured field", points=dots, height=1.3),
        dated_plot(motion.dates, {}, "nT", "Measured minus fitted", points=residuals),
    ]


def _reference_sections(result: Reconstruction) -> list[Section]:
    if not (other := result.comparison):
        return []
    figures = other.figures
    text = (
        f"Against {other.name}, which is not fitted. After a constant rotation of {figures['rotation_deg']:.3g}° and "
        f"{other.clock_offset:.3g} s on its clock, {figures['within_1_sigma']:.0%} of the errors are within our sigma, "
        f"and {figures['within_3_sigma']:.0%} within three. The reference's own error is not in that sigma."
    )
    whole = {"as the two stand": other.errors, "after both": other.remaining, "our sigma": other.sigma}
    angles = {name: np.degrees(np.linalg.norm(rows, axis=1)) for name, rows in whole.items()}
    blocks: list[Block] = [text, dated_plot(other.dates, angles, "°", "Angle from the reference")]
    for axis, error, sigma in zip("xyz", np.degrees(other.remaining).T, np.degrees(other.sigma).T, strict=True):
        lines = {"error": error, "+ sigma": sigma, "- sigma": -sigma}
        blocks.append(dated_plot(other.dates, lines, "°", f"What is left about {axis}", height=0.7))
    return [Section("Reference", blocks)]


def _rival_sections(result: Reconstruction) -> list[Section]:
    groups = [arc.fit.rivals if arc.fit else () for arc in result.arcs] or [result.rivals]
    minima: list[Sequence[Cell]] = [
        [
            number,
            each.chi_squared_excess,
            each.attitude_difference_deg,
            each.spin_deg_s,
            each.inertia_ratio if result.arcs else "",
            each.mounting,
        ]
        for number, rivals in enumerate(groups, 1)
        for each in rivals
    ]
    return [Section("Other motions that fit", [Table(_MINIMA_HEADER, minima)])] if minima else []


def _dynamic_sections(result: Reconstruction) -> list[Section]:
    known = result.motion.flags != Flag.EXTRAPOLATED
    dates, rates = result.motion.dates[known], np.degrees(result.rate_principal[known])
    lines = {"Rate about the first principal axis": rates[:, 0], "Transverse rate": np.hypot(rates[:, 1], rates[:, 2])}
    blocks: list[Block] = [
        "In this table each rate is the arc's mean, with its RMS variation in brackets.",
        Table(_ARC_HEADER, [_arc_row(number, arc) for number, arc in enumerate(result.arcs, 1)]),
        *(dated_plot(dates, {"": line}, "°/s", title, height=0.7) for title, line in lines.items()),
    ]
    sections = [Section("Spin", blocks)]
    if later := result.continuation:
        sigmas = _axes(np.degrees(later.attitude_sigma))
        plot = dated_plot(later.dates, sigmas, "°", "Standard deviation about the body axes", break_gaps=False)
        caveat = "These standard deviations assume that the torques stay as fitted, so they are the least to expect."
        sections.append(Section("Continuation", [caveat, plot]))
    return sections


def _parameter_notes(result: Reconstruction) -> list[Block]:
    """How to read the table of parameters."""
    lead = leading(result.arcs)
    number = next(number for number, arc in enumerate(result.arcs, 1) if arc is lead)
    scale = (
        "Its scale is the trace that was given, whose error the standard deviations leave out."
        if "inertia_kg_m2" in result.motion.parameters
        else "For a tensor in kg m², give --inertia-kg-m2 or --inertia-trace-kg-m2."
    )
    which = f"These are of arc {number}, and arcs.csv has those of all. " * (len(result.arcs) > 1)
    return [f"{which}The motion shows only the ratios of the inertia. {scale}"]


def _arc_row(number: int, arc: FittedArc) -> Sequence[Cell]:
    start: list[Cell] = [number, Unbroken(arc.ends[0]), round(np.ptp(arc.dates) / MINUTE)]
    if arc.fit is None:
        return [*start, Badge(False, "too short" if arc.too_short else "no fit"), "", "", "", ""]
    ratio, spin, ambiguous = arc.fit.motion.parameters["inertia_ratio"], arc.fit.spin, arc.passed and arc.fit.rivals
    return [
        *start,
        Badge(False, "ambiguous") if ambiguous else Badge(arc.passed),
        round(arc.fit.motion.residual_rms / NANOTESLA),
        with_sigma(ratio.value, ratio.sigma) if arc.inertia_determined else "undetermined",
        *(
            Unbroken(f"{spin[f'mean_{name}_deg_s']:.4f} ({spin[f'rms_{name}_deg_s']:.4f})")
            for name in ("w1", "transverse")
        ),
    ]


def _parameter_table(motion: Motion) -> Table:
    rows: list[Sequence[Cell]] = []
    for name, estimate in motion.parameters.items():
        if estimate.value.ndim == 0:
            rows.append([name, with_sigma(estimate.value, estimate.sigma), "", ""])
        elif estimate.value.ndim == 1:
            rows.append([*vector_row(name, estimate.value, estimate.sigma), *[""] * (3 - len(estimate.value))])
        else:
            pairs = zip(estimate.value, estimate.sigma, strict=True)
            rows += [vector_row(f"{name}, row {number}", *pair) for number, pair in enumerate(pairs, 1)]
    return Table(["", "x", "y", "z"], rows)


def _derived_blocks(result: Reconstruction, wanted: DerivedOptions) -> list[Block]:
    motion, derived = result.motion, result.derived
    axis, point = (", ".join(f"{x:g}" for x in vector) for vector in (wanted.axis, wanted.point_m))
    angles = {
        "east of the Sun": np.degrees(derived.east_of_sun),
        "north of the Sun": np.degrees(derived.north_of_sun),
        "from the orbit plane": np.degrees(derived.from_orbit_plane),
    }
    blocks: list[Block] = [
        dated_plot(motion.dates, angles, "°", f"Body axis ({axis})"),
        dated_plot(
            motion.dates, {"": derived.shadow / KILOMETRE}, "km", "Shadow function, negative in eclipse", height=0.7
        ),
    ]
    if not derived.microacceleration_body.any():
        return [
            *blocks,
            "For the microacceleration, give a body point with --point-m, or the drag with --ballistic-m2-kg.",
        ]
    felt = _axes(derived.microacceleration_body * 1e6)
    return [*blocks, dated_plot(motion.dates, felt, "µm/s²", f"Microacceleration at ({point}) m")]


def _axes(vectors: Array) -> dict[str, Array]:
    return dict(zip("xyz", vectors.T, strict=True))
