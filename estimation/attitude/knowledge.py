"""What the user knows of the motion, as terms: an approximate attitude or spin axis, and the inertia as designed."""

from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array
from ...models.core.rotations import rotate, unit
from ..smoothing.problem import KNOWN, Term, rotation_from
from ..smoothing.unknowns import Point
from ..smoothing.varying import Varying, stage
from .controlled_motion import frame_at
from .euler_motion import SHAPE, EulerMotion, inertia
from .parts import Record
from .path import STATE, Path, quaternions, rotations

_USUAL_SIGMA_DEG = 10.0
_INERTIA_ERROR = 0.1  # of an element, over the geometric mean of its two moments


def first_attitude(record: Record) -> Rotation | None:
    """As the user gave it, from body to inertial axes."""
    options = record.options
    if options.attitude is None:
        return None
    frame = frame_at(record.environment, options.attitude_frame, np.array(record.span[:1]))[0][0]
    return rotations(frame) * rotations(np.array(options.attitude, float))


def known_terms(record: Record) -> list[Callable[[Path], Term | None]]:
    options, terms = record.options, list[Callable[[Path], Term | None]]()
    sigma = np.radians(options.attitude_sigma_deg or _USUAL_SIGMA_DEG)
    if (attitude := first_attitude(record)) is not None:
        q = quaternions(attitude)
        terms.append(
            partial(_at_first, "attitude", sigma, lambda state: rotation_from(state.part(slice(4)), given=[q]))
        )
    if options.spin_axis is not None:
        axis = np.array(options.spin_axis) / np.linalg.norm(options.spin_axis)
        terms.append(partial(_at_first, "spin axis", sigma, lambda state: _spin_axis(state) - axis))
    if options.inertia is not None:
        terms.append(partial(_as_designed, options.inertia / np.trace(options.inertia)))
    return terms


def _at_first(name: str, sigma: float, residual: Callable[[Varying], Varying], path: Path) -> Term:
    first, noise = np.zeros(1, np.intp), {KNOWN: np.array([sigma**2])}
    return Term(name, first, lambda point: residual(point.once(path.states)[first]), lambda _: noise)


@stage(STATE)
def _spin_axis(state: ca.SX) -> ca.SX:
    return rotate(state[:4], unit(state[4:] + 1e-12))


@stage(2, 1, 2)
def _inertia_over_trace(tilt: ca.SX, ratio: ca.SX, asymmetry: ca.SX) -> ca.SX:
    tensor = inertia(tilt, ratio, asymmetry)
    return ca.vertcat(*ca.triu(tensor / ca.trace(tensor)).nonzeros())


def _as_designed(design: Array, path: Path) -> Term | None:
    if not isinstance(path.motion, EulerMotion):
        return None
    upper, moments = np.tril_indices(3), np.diag(design)
    noise = {KNOWN: np.diag(_INERTIA_ERROR**2 * np.outer(moments, moments)[upper])[None]}

    def residual(point: Point) -> Varying:
        return _inertia_over_trace(*(point[name] for name in SHAPE)) - design[upper]

    return Term("inertia", None, residual, lambda _: noise, robust=True)
