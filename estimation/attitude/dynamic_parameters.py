"""A dynamic fit's parameters, as users know them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from ...units import NANOTESLA
from ..least_squares import FittedValue
from .dynamic_stages import ATTITUDE, DIPOLE, OF_SENSORS, RATE, SPIN_UP, aerodynamic_arm, figure_axes, inertia
from .kinematic_stages import BIAS, GYRO_SCALE, MOUNTING, whole_calibration
from .motion import Observations

_PROBE = 1e-4  # of a standard deviation, by which the parameters move to show what each value depends on


@dataclass(frozen=True)
class Description:
    """Which values to give."""

    observations: Observations
    rigid: bool
    gyro_scale: bool
    trace: float | None  # kg m², of the inertia

    def estimates(self, parameters: Array, root: Array) -> dict[str, FittedValue]:
        """The values with their standard deviations, from a square root of the parameters' covariance."""
        axes = self.principal_axes(parameters)
        values = self._values(parameters, axes)
        moved = [self._values(parameters + _PROBE * column, axes) for column in root.T]
        return {
            name: FittedValue(
                np.asarray(value), np.linalg.norm([each[name] - value for each in moved], axis=0) / _PROBE
            )
            for name, value in values.items()
        }

    def principal_axes(self, parameters: Array, near: Array | None = None) -> Array:
        """As columns in body axes. Each points along its largest component, or like its own in the axes `near`."""
        first = evaluate(figure_axes, parameters).reshape(3, 3)[:, 0]
        first = _pointed(first, None if near is None else near[:, 0])
        if not self.rigid:
            return np.asarray(Rotation.from_euler("YZ", _mounting_angles(first)).as_matrix())
        axes = np.linalg.eigh(evaluate(inertia, parameters).reshape(3, 3))[1]
        second = np.delete(axes, np.argmax(np.abs(first @ axes)), axis=1)[:, 1]
        second = _pointed(second, None if near is None else near[:, 1])
        return np.column_stack([first, second, np.cross(first, second)])

    def _values(self, parameters: Array, near: Array) -> dict[str, Array]:
        axes, tensor = self.principal_axes(parameters, near), evaluate(inertia, parameters).reshape(3, 3)
        tensor = (tensor + tensor.T) / 2
        moments, arm = np.diag(axes.T @ tensor @ axes), evaluate(aerodynamic_arm, parameters) @ axes
        sense = evaluate(figure_axes, parameters).reshape(3, 3)[:, 0] @ axes[:, 0]
        values = {
            "inertia_ratio": moments[0] / moments[1],
            "aero_m_kg": arm[0] / moments[1],
            "spin_up_rad_s2": sense * parameters[SPIN_UP].item(),
            "mounting_angles_rad": _mounting_angles(axes[:, 0]),
            "principal_axes_rad": Rotation.from_matrix(axes).as_rotvec(),
            "initial_attitude_rad": Rotation.from_rotvec(parameters[ATTITUDE]).as_rotvec(),
            "initial_rate_rad_s": parameters[RATE] @ axes,
        }
        if self.trace is None:
            values["inertia_over_trace"] = tensor / moments.sum()
        else:
            values["inertia_kg_m2"] = tensor * self.trace / moments.sum()
        if self.rigid:
            values |= {"inertia_ratio_3": moments[2] / moments[1], "aero_side_m_kg": arm[1:] / moments[1]}
            if self.trace is None:
                values["residual_dipole_A_kg"] = parameters[DIPOLE] / moments[1]
            else:
                values["residual_dipole_Am2"] = parameters[DIPOLE] * self.trace / moments.sum()
        return values | self._of_sensors(parameters)

    def _of_sensors(self, parameters: Array) -> dict[str, Array]:
        so_far = np.column_stack([self.observations.matrix, self.observations.offset]).ravel("F")
        calibration = evaluate(whole_calibration, parameters[OF_SENSORS], so_far).reshape(4, 3)
        values = {"mag_matrix": calibration[:3].T, "mag_offset_nT": calibration[3] * round(1 / NANOTESLA)}
        if self.observations.gyro:
            mounting = Rotation.from_rotvec(parameters[MOUNTING])
            values |= {
                "gyro_bias_rad_s": parameters[BIAS],
                "mounting_rad": mounting.as_rotvec(),
                "mounting_matrix": mounting.as_matrix(),
            }
        return values | ({"gyro_scale_error": parameters[GYRO_SCALE]} if self.gyro_scale else {})


def _pointed(axis: Array, like: Array | None) -> Array:
    return np.asarray(axis * np.copysign(1, axis[np.argmax(np.abs(axis))] if like is None else axis @ like))


def _mounting_angles(axis: Array) -> Array:
    """The rotations about y, and then about the new z, that take x to the axis."""
    return np.array([np.arctan2(-axis[2], axis[0]), np.arctan2(axis[1], np.hypot(axis[0], axis[2]))])
