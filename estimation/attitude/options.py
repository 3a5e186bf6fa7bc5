"""What a user may tell a reconstruction, checked. None of it is needed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, suggestion
from ...models.core.arrays import Array
from ...models.environment.atmosphere import MODERATE_AP, MODERATE_F107
from ..calibration.alignment import check_weight

ModelName = Literal["kinematic", "axisymmetric", "rigid", "controlled"]
CalibrationChoice = Literal["auto", "scale", "ellipsoid", "none"]
Numbers = Sequence[float] | Sequence[Sequence[float]]

_LONGEST_MIN = 14_400  # ten days
_HIGHEST_DRIFT_DEGREE = 10
_SIZES = {
    "gyro_bias_deg_s": (3,),
    "mag_matrix": (9,),
    "mag_offset_nT": (3,),
    "inertia_kg_m2": (3, 9),
    "attitude": (4,),
    "spin_axis": (3,),
}
_POSITIVE = {
    "inertia_trace_kg_m2": (1e15, "kg m²"),
    "arc_min": (_LONGEST_MIN, "minutes"),
    "thin_s": (3600, "seconds"),
    "mounting_sigma_deg": (30, "degrees"),
    "gyro_bias_sigma_deg_s": (100, "°/s"),
    "mag_offset_sigma_nT": (1e6, "nT"),
    "attitude_sigma_deg": (60, "degrees"),
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-").replace("nT", "nt")


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    model: ModelName | None = None
    calibration: CalibrationChoice = "auto"
    weight: float | None = None
    fit_clock: bool = False  # an offset of all time stamps from the orbit's time
    fit_gyro_clock: bool = False  # an offset of the gyro's stamps from the magnetometer's
    fit_gyro_scale: bool = False
    drift_degree: int = 0  # of the magnetometer's offset, as a polynomial in time
    gyro_noise_deg_sqrt_h: float | None = None  # its angle random walk
    mounting: str | Sequence[float] | None = None  # parallel, free, or the quaternion from the magnetometer's axes
    mounting_sigma_deg: float | None = None
    gyro_bias_deg_s: Sequence[float] | None = None
    gyro_bias_sigma_deg_s: float | None = None
    mag_matrix: Numbers | None = None  # corrected = matrix @ raw - offset
    mag_offset_nT: Sequence[float] | None = None
    mag_offset_sigma_nT: float | None = None
    attitude: Sequence[float] | None = None  # roughly, at the first sample
    attitude_frame: Literal["inertial", "orbital"] = "inertial"
    spin_axis: Sequence[float] | None = None  # roughly, in inertial axes at the first sample
    attitude_sigma_deg: float | None = None  # of either
    inertia_kg_m2: Numbers | None = None  # as designed, in body axes
    inertia_trace_kg_m2: float | None = None
    spin_deg_s: float | None = None  # roughly, of either sign
    arc_min: float | None = None
    thin_s: float | None = None
    continue_min: float = 0.0
    f107: float = MODERATE_F107
    ap: float = MODERATE_AP

    def __post_init__(self) -> None:
        choices = {"model": (*get_args(ModelName), None), "calibration": get_args(CalibrationChoice)}
        choices["attitude_frame"] = ("inertial", "orbital")
        for name, known in choices.items():
            if (value := getattr(self, name)) not in known:
                raise InputError(f"There is no {name} {value!r}. {suggestion(str(value), list(filter(None, known)))}")
        check_weight(self.weight)
        if not 0 <= self.drift_degree <= _HIGHEST_DRIFT_DEGREE:
            raise InputError(f"The drift's degree is {self.drift_degree}. Give 0 to {_HIGHEST_DRIFT_DEGREE}.")
        if not 0 <= (self.gyro_noise_deg_sqrt_h or 0) <= 1000:
            raise InputError(f"--gyro-noise-deg-sqrt-h is {self.gyro_noise_deg_sqrt_h}. Give 0 to 1000, in °/√h.")
        amounts = {name: (getattr(self, name), *limit) for name, limit in _POSITIVE.items()}
        amounts["spin_deg_s"] = (None if self.spin_deg_s is None else abs(self.spin_deg_s), 3600, "°/s")
        amounts["continue_min"] = (self.continue_min or None, _LONGEST_MIN, "minutes")
        for name, (value, highest, unit) in amounts.items():
            if value is not None and not 0 < value <= highest:
                raise InputError(f"{flag_of(name)} is {value:g}. Give more than 0 and at most {highest:g}, in {unit}.")
        self._check_vectors()
        self._check_pairs()

    def _check_vectors(self) -> None:
        sizes = _SIZES | (
            {} if self.mounting is None or str(self.mounting) in ("parallel", "free") else {"mounting": (4,)}
        )
        for name, allowed in sizes.items():
            if (given := getattr(self, name)) is not None and _flat(given).size not in allowed:
                wanted = {
                    "inertia_kg_m2": "finite numbers: three moments, or the nine of the tensor row by row",
                    "mounting": "parallel, free, or the four numbers of a quaternion",
                }
                raise InputError(f"{flag_of(name)} needs {wanted.get(name, f'{allowed[0]} finite numbers')}.")
            if name in ("mounting", "attitude", "spin_axis") and given is not None and not _flat(given).any():
                raise InputError(f"{flag_of(name)} has no length. Give numbers that are not all zero.")
        if (tensor := self.inertia) is not None:
            moments = np.linalg.eigvalsh(tensor)
            if not np.allclose(tensor, tensor.T) or moments[0] <= 0 or moments[2] > moments[:2].sum() * (1 + 1e-9):
                raise InputError(
                    "--inertia-kg-m2 is impossible. Give a symmetric tensor whose principal moments are positive, "
                    "and none above the sum of the other two."
                )
        if self.mag_matrix is not None:
            matrix = _flat(self.mag_matrix).reshape(3, 3)
            if not np.allclose(matrix, matrix.T, atol=1e-6) or np.linalg.eigvalsh(matrix)[0] <= 0:
                raise InputError(
                    "--mag-matrix must be symmetric and positive definite, as `calibrate` gives it. "
                    "Give any rotation in it as --mounting."
                )

    def _check_pairs(self) -> None:
        for name, used, needs in (
            ("mounting_sigma_deg", str(self.mounting) != "free", "a mounting that is not free"),
            (
                "attitude_sigma_deg",
                self.attitude is not None or self.spin_axis is not None,
                "--attitude or --spin-axis",
            ),
            ("mag_matrix", self.calibration != "none", "a --calibration other than none"),
        ):
            if getattr(self, name) is not None and not used:
                raise InputError(f"{flag_of(name)} needs {needs}. Give that, or leave it out.")
        if self.attitude_frame != "inertial" and self.attitude is None:
            raise InputError("--attitude-frame needs --attitude. Give that, or leave it out.")

    @property
    def inertia(self) -> Array | None:
        """The design's tensor."""
        if self.inertia_kg_m2 is None:
            return None
        values = _flat(self.inertia_kg_m2)
        return np.diag(values) if values.size == 3 else values.reshape(3, 3)

    @property
    def trace(self) -> float | None:
        """What sets the inertia's scale, which the motion does not show."""
        return self.inertia_trace_kg_m2 or (None if self.inertia is None else float(np.trace(self.inertia)))

    @property
    def spin(self) -> float | None:
        """In rad/s."""
        return None if self.spin_deg_s is None else math.radians(abs(self.spin_deg_s))


def _flat(given: ArrayLike) -> Array:
    """Empty unless all are finite numbers."""
    try:
        values = np.ravel(given).astype(float)
    except (TypeError, ValueError):
        return np.empty(0)
    return values if np.isfinite(values).all() else np.empty(0)
