"""The spacecraft's body, and attitudes of it."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ModelWrapValidatorHandler, ValidationInfo, field_validator, model_validator

from ....errors import InputError
from ....models.core.arrays import Array, evaluate
from ....models.core.frames import orbital_frame_rate, q_inertial_from_orbital
from ....models.core.rotations import multiply, rotate_back, unit
from ....models.spacecraft.plants import MOST_MODES
from ..keys import Also, Keys, NotNegative, OneOrMore, Positive, Quaternion, SettingError, Vector, stored_inertia, under


def _identified_inertia(name: str, folder: Path) -> Any:
    """The tensor in a reconstruction's result.json."""
    stored = stored_inertia(name, folder)
    if isinstance(parameters := stored.content.get("parameters"), dict) and "inertia_over_trace" in parameters:
        raise InputError(
            f"{stored.path}: it has only the ratios of the inertia. "
            "Reconstruct again with --inertia-kg-m2 or --inertia-trace-kg-m2."
        )
    keys = "parameters", "inertia_kg_m2", "value"
    with suppress(InputError):
        return stored.numbers(*keys, shape=(3,)).tolist()
    return stored.numbers(*keys, shape=(3, 3)).tolist()


def _as_tensor(value: Any) -> Any:
    if not isinstance(value, list | tuple) or any(isinstance(row, list | tuple) for row in value):
        return value
    if len(value) != 3:
        raise ValueError(f"the list has {len(value)} values. Give three principal moments, or three rows of three.")
    return [[moment if column == row else 0 for column in range(3)] for row, moment in enumerate(value)]


_OR_MOMENTS = Also(lambda rows: rows["items"])
_OR_RESULT_FILE = Also({"type": "string", "pattern": r"\.(json|JSON)$"})
Tensor = Annotated[list[Vector], Field(min_length=3, max_length=3), BeforeValidator(_as_tensor), _OR_MOMENTS]


class Drag(Keys):
    """One cross-section at any attitude, with the centre of pressure in body axes."""

    area_m2: Positive
    coefficient: Positive = 2.2
    centre_of_pressure_m: Vector = [0, 0, 0]


class Mode(Keys):
    """One mode of vibration of a flexible appendage, mass-normalised, with the hub clamped."""

    frequency_Hz: Positive
    damping_ratio: Annotated[NotNegative, Field(le=1)] = 0.005
    coupling_sqrtkg_m: Vector


class Spacecraft(Keys):
    """The body. Its inertia is three principal moments, three rows, or a reconstruction's result.json."""

    zero_if_absent = ("residual_dipole_Am2",)

    inertia_kg_m2: Annotated[Tensor, _OR_RESULT_FILE]
    mass_kg: Positive | None = None
    drag: Drag | None = None
    residual_dipole_Am2: Vector | None = None
    appendage: OneOrMore[Mode] = []

    _inertia_file: str | None = None

    @property
    def inertia_file(self) -> str | None:
        """The result.json that the inertia is from, as the scenario names it."""
        return self._inertia_file

    @model_validator(mode="wrap")
    @classmethod
    def _inertia_from_file(cls, data: Any, build: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        name = data.get("inertia_kg_m2") if isinstance(data, dict) else None
        if not isinstance(name, str) or not name.lower().endswith(".json"):
            return build(data)
        with under("inertia_kg_m2"):
            tensor = _identified_inertia(name, Path((info.context or {}).get("folder", "")))
        spacecraft = build({**data, "inertia_kg_m2": tensor})
        spacecraft._inertia_file = name
        return spacecraft

    @field_validator("inertia_kg_m2")
    @classmethod
    def _possible(cls, rows: list[list[float]]) -> list[list[float]]:
        tensor = np.array(rows)
        if np.abs(tensor - tensor.T).max() > 1e-9 * np.abs(tensor).max():
            raise ValueError("the inertia tensor is not symmetric. Make each element equal to its mirror image.")
        moments = np.linalg.eigvalsh(tensor)
        listed = ", ".join(f"{moment:.6g}" for moment in moments)
        if moments[0] <= 1e-12 * moments[2] or moments[0] <= 1e-30:
            raise ValueError(f"impossible inertia: the principal moments are {listed}. Each must be positive.")
        if moments[2] > (moments[0] + moments[1]) * (1 + 1e-9):
            raise ValueError(
                f"impossible inertia: the principal moments are {listed}. "
                "In a real body none exceeds the sum of the other two (the triangle inequality). Check the values."
            )
        return rows

    @model_validator(mode="after")
    def _appendage_fits(self) -> Self:
        if len(self.appendage) > MOST_MODES:
            raise SettingError("appendage", f"{len(self.appendage)} modes are too many. Keep the lowest {MOST_MODES}.")
        coupling = np.reshape([mode.coupling_sqrtkg_m for mode in self.appendage], (-1, 3))
        share = np.linalg.eigvals(np.linalg.solve(self.inertia_kg_m2, coupling.T @ coupling)).real.max()
        if share >= 1 - 1e-9:
            raise SettingError(
                "appendage",
                f"about one axis the modes hold {share:.3g} times the inertia of the whole spacecraft. "
                "Lower coupling_sqrtkg_m, or include the appendage in inertia_kg_m2.",
            )
        return self


class AttitudeKeys(Keys):
    """An attitude relative to a frame, with a rate in body axes."""

    zero_if_absent = ("rate_deg_s", "rate_rad_s", "relative_rate_deg_s")

    frame: Literal["inertial", "orbital"] = "inertial"
    quaternion: Quaternion = [1, 0, 0, 0]
    rate_deg_s: Vector | None = None
    rate_rad_s: Vector | None = None
    relative_rate_deg_s: Vector | None = None

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        self.at_most_one_of("rate_deg_s", "rate_rad_s", "relative_rate_deg_s")
        return self

    def inertial(self, position: Array, velocity: Array) -> tuple[Array, Array]:
        """q_inertial_from_body and the rate relative to inertial space, at each of these points of the orbit."""
        q = evaluate(unit, np.broadcast_to(self.quaternion, (*position.shape[:-1], 4)))
        rate = np.zeros_like(position) + (
            self.rate_rad_s or np.radians(self.rate_deg_s or self.relative_rate_deg_s or 0)
        )
        if self.frame == "orbital":
            q = evaluate(multiply, evaluate(q_inertial_from_orbital, position, velocity), q)
            if self.relative_rate_deg_s:
                rate += evaluate(rotate_back, q, evaluate(orbital_frame_rate, position, velocity))
        return q, rate
