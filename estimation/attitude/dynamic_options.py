"""What a user may tell a dynamic model, checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...models.core.arrays import Array
from ...models.environment.atmosphere import MODERATE_AP, MODERATE_F107

USUAL_ARC_MIN = 210.0
_LONGEST_MIN = 14_400  # ten days


@dataclass(frozen=True, kw_only=True)
class DynamicOptions:
    """None of these is needed."""

    inertia_kg_m2: Sequence[float] | Sequence[Sequence[float]] | None = None  # as designed, in body axes
    inertia_trace_kg_m2: float | None = None
    spin_deg_s: float | None = None  # roughly, of either sign
    arc_min: float = USUAL_ARC_MIN
    thin_s: float | None = None
    continue_min: float = 0.0
    fit_gyro_scale: bool = False
    may_fit_ellipsoid: bool = True
    f107: float = MODERATE_F107
    ap: float = MODERATE_AP

    def __post_init__(self) -> None:
        for flag, value, highest, unit in (
            ("--inertia-trace-kg-m2", self.inertia_trace_kg_m2, 1e15, "kg m²"),
            ("--spin-deg-s", None if self.spin_deg_s is None else abs(self.spin_deg_s), 3600, "°/s"),
            ("--arc-min", self.arc_min, _LONGEST_MIN, "minutes"),
            ("--thin-s", self.thin_s, 3600, "seconds"),
            ("--continue-min", self.continue_min or None, _LONGEST_MIN, "minutes"),
        ):
            if value is not None and not 0 < value <= highest:
                raise InputError(f"{flag} is {value:g}. Give more than 0 and at most {highest:g}, in {unit}.")
        if (tensor := self.inertia) is not None:
            moments = np.linalg.eigvalsh(tensor)
            if not np.allclose(tensor, tensor.T) or moments[0] <= 0 or moments[2] > moments[:2].sum() * (1 + 1e-9):
                raise InputError(
                    "--inertia-kg-m2 is impossible. Give a symmetric tensor whose principal moments are positive, "
                    "and none above the sum of the other two."
                )

    @property
    def inertia(self) -> Array | None:
        """The design's tensor."""
        if self.inertia_kg_m2 is None:
            return None
        values = np.ravel(self.inertia_kg_m2).astype(float)
        if values.size not in (3, 9) or not np.isfinite(values).all():
            raise InputError(
                "--inertia-kg-m2 needs finite numbers: three moments, or the nine of the tensor row by row."
            )
        return np.diag(values) if values.size == 3 else values.reshape(3, 3)

    @property
    def trace(self) -> float | None:
        """What sets the inertia's scale, which the motion does not show."""
        return self.inertia_trace_kg_m2 or (None if self.inertia is None else float(np.trace(self.inertia)))

    @property
    def spin(self) -> float | None:
        """In rad/s."""
        return None if self.spin_deg_s is None else math.radians(abs(self.spin_deg_s))
