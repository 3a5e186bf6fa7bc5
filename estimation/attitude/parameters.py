"""A fit's constants as users know them, with their standard deviations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from ...units import NANOTESLA
from ..least_squares import FittedValue
from ..smoothing.unknowns import Point, StepLayout
from .dynamic_search import axes_of, tensor_of
from .euler_motion import GAINS
from .hypothesis import Hypothesis
from .instruments import FittedMagnetometer, response
from .options import FitOptions
from .path import ATTITUDE, rotations

_PROBE = 1e-4  # of a standard deviation, by which the constants move to show what each value depends on
Constants = dict[str, Array]


@dataclass(frozen=True)
class Description:
    """Which values to give. Those of the first magnetometer and gyro have no number in their names."""

    hypothesis: Hypothesis
    options: FitOptions
    layout: StepLayout

    def estimates(self, covariance: Array) -> dict[str, FittedValue]:
        trial = self.hypothesis.values
        one_node = replace(trial, nodes=trial.nodes[:1], states={ATTITUDE: trial.states[ATTITUDE][:1]})
        layout, axes = StepLayout(1, {ATTITUDE: slice(0, 3)}, self.layout.constants), self.principal_axes
        sizes = np.sqrt(np.diag(covariance))
        root = sizes[:, None] * np.linalg.cholesky(covariance / np.outer(sizes, sizes) + 1e-12 * np.eye(len(sizes)))
        probes = (Point(layout, one_node, np.append(np.zeros(3), _PROBE * column), slopes=False) for column in root.T)
        values = self._values(dict(trial.constants), axes)
        moved = [self._values(dict(probe.trial.constants), axes) for probe in probes]
        found = {
            name: FittedValue(
                np.asarray(value), np.linalg.norm([each[name] - value for each in moved], axis=0) / _PROBE
            )
            for name, value in values.items()
        }
        for name, place in self.layout.constants.items():
            if name.endswith("_mounting"):  # its sigma is that of small rotations about the sensor's axes
                vector = rotations(trial.constants[name]).as_rotvec()
                found[f"{name.removeprefix('mag_')}_rad"] = FittedValue(vector, sizes[place])
        return found

    @property
    def principal_axes(self) -> Array:
        return (
            self._axes(dict(self.hypothesis.values.constants), None) if "ratio" in self.layout.constants else np.eye(3)
        )

    def _axes(self, constants: Constants, near: Array | None) -> Array:
        """As columns in body axes. Each points along its largest component, or like its own in the axes `near`."""
        first = _pointed(axes_of(constants["tilt"])[:, 0], None if near is None else near[:, 0])
        if "asymmetry" not in self.layout.constants:
            return np.asarray(Rotation.from_euler("YZ", _mounting_angles(first)).as_matrix())
        axes = np.linalg.eigh(tensor_of(constants))[1]
        second = np.delete(axes, np.argmax(np.abs(first @ axes)), axis=1)[:, 1]
        second = _pointed(second, None if near is None else near[:, 1])
        return np.column_stack([first, second, np.cross(first, second)])

    def _values(self, constants: Constants, near: Array) -> Constants:
        fitted, options = self.layout.constants, self.options
        values = self._of_body(constants, near) if "ratio" in fitted else {}
        for name in fitted:
            key, _, kind = name.partition("_")
            if key.startswith("gyro") and kind == "bias":
                values[f"{name}_rad_s"] = constants[name]
            elif key.startswith("gyro") and kind == "scale" and options.fit_gyro_scale:
                values[f"{name}_error"] = constants[name]
            elif key.startswith("gyro") and kind == "clock" and options.fit_gyro_clock:
                values[f"{name}_offset_s"] = constants[name][0]
        for each in self.hypothesis.instruments[1:]:
            if f"{each.key}_delay" in fitted or (each.key in ("tracker", "sun") and "mag_delay" in fitted):
                delay = constants[f"{each.key}_delay"] - constants["mag_delay"]
                values[f"{each.key}_delay_s"] = each.known_delay + delay[0]
        if "mag_mounting" in fitted:
            values["mounting_matrix"] = rotations(constants["mag_mounting"]).as_matrix()
        for sensor in self.hypothesis.instruments:
            values |= self._of_magnetometer(constants, sensor) if isinstance(sensor, FittedMagnetometer) else {}
        return values | {"clock_offset_s": constants["clock"][0]}

    def _of_magnetometer(self, constants: Constants, sensor: FittedMagnetometer) -> Constants:
        key, degrees = sensor.key, range(1, self.options.drift_degree + 1)
        matrix = np.linalg.inv(evaluate(response, constants[f"{key}_scale"], constants[f"{key}_shape"]).reshape(3, 3))
        in_nT = {name: matrix @ constants[name] / NANOTESLA for name in (f"{key}_offset", *sensor.couplings)}
        values: dict[str, Any] = {f"{key}_matrix": matrix, f"{key}_offset_nT": in_nT[f"{key}_offset"]}
        if degrees:
            values[f"{key}_offset_drift_nT"] = np.array([in_nT[f"{key}_trend{degree}"] for degree in degrees])
        return values | {f"{name}_nT": value for name, value in in_nT.items() if name.startswith(f"{key}_by_")}

    def _of_body(self, constants: Constants, near: Array) -> Constants:
        axes, tensor, figure = self._axes(constants, near), tensor_of(constants), axes_of(constants["tilt"])
        tensor, trace = (tensor + tensor.T) / 2, self.options.trace
        moments, arm = (
            np.diag(axes.T @ tensor @ axes),
            figure @ np.append(constants["aero"], constants["side_aero"]) @ axes,
        )
        values = {
            "inertia_ratio": moments[0] / moments[1],
            "aero_m_kg": arm[0] / moments[1],
            "spin_up_rad_s2": figure[:, 0] @ axes[:, 0] * constants["spin_up"][0],
            "mounting_angles_rad": _mounting_angles(axes[:, 0]),
            "principal_axes_rad": Rotation.from_matrix(axes).as_rotvec(),
            "inertia_over_trace" if trace is None else "inertia_kg_m2": tensor * (trace or 1) / moments.sum(),
        }
        scale = 1 / moments[1] if trace is None else trace / moments.sum()
        if "asymmetry" in self.layout.constants:
            values |= {"inertia_ratio_3": moments[2] / moments[1], "aero_side_m_kg": arm[1:] / moments[1]}
            values["residual_dipole_A_kg" if trace is None else "residual_dipole_Am2"] = scale * constants["dipole"]
        return values | {name: scale * constants[name] for name in GAINS if name in self.layout.constants}


def _pointed(axis: Array, like: Array | None) -> Array:
    return np.asarray(axis * np.copysign(1, axis[np.argmax(np.abs(axis))] if like is None else axis @ like))


def _mounting_angles(axis: Array) -> Array:
    """The rotations about y, and then about the new z, that take x to the axis."""
    return np.array([np.arctan2(-axis[2], axis[0]), np.arctan2(axis[1], np.hypot(axis[0], axis[2]))])
