"""The spacecraft in its environment: the keys together, and how they depend on each other."""

from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from ....models.environment.geomagnetism import LAST_FORECAST_YEAR
from ..keys import OR_EMPTY, Choices, Keys, SettingError
from ..signals import ATMOSPHERE, FIELD
from .environment import Atmosphere, MagneticField, OrbitKeys
from .spacecraft import AttitudeKeys, Spacecraft

Torque = Literal["gravity_gradient", "aerodynamic", "residual_dipole"]


class PhysicsKeys(Keys):
    """The keys of a scenario that make its plant and environment."""

    spacecraft: Spacecraft
    orbit: OrbitKeys
    atmosphere: Annotated[Atmosphere, OR_EMPTY] = Atmosphere()
    magnetic_field: Annotated[MagneticField, OR_EMPTY] = MagneticField()
    torques: Choices[Torque] | None = None
    initial: AttitudeKeys = AttitudeKeys()

    @property
    def acting_torques(self) -> list[Torque]:
        """Those listed, or by default all for which the scenario has the data."""
        if self.torques is not None:
            return self.torques
        data: dict[Torque, object] = {
            "gravity_gradient": self.spacecraft.inertia_kg_m2,
            "aerodynamic": self.spacecraft.drag,
            "residual_dipole": self.spacecraft.residual_dipole_Am2,
        }
        return [torque for torque in data if data[torque]]

    @property
    def feels_air(self) -> bool:
        """Whether drag acts on the attitude or on the orbit."""
        return "aerodynamic" in self.acting_torques or "drag" in self.orbit.perturbations

    @field_validator("atmosphere", "magnetic_field", mode="before")
    @classmethod
    def _empty_means_defaults(cls, value: Any) -> Any:
        return {} if value is None else value

    @model_validator(mode="after")
    def _effects_have_their_data(self) -> Self:
        spacecraft = self.spacecraft
        if "aerodynamic" in self.acting_torques and not spacecraft.drag:
            raise SettingError("torques", "the aerodynamic torque needs spacecraft.drag. Add it, with area_m2.")
        if "residual_dipole" in self.acting_torques and not spacecraft.residual_dipole_Am2:
            raise SettingError("torques", "the residual dipole's torque needs spacecraft.residual_dipole_Am2. Add it.")
        if "drag" in self.orbit.perturbations:
            if not spacecraft.drag:
                raise SettingError(("orbit", "perturbations"), "drag needs spacecraft.drag. Add it, with area_m2.")
            if not spacecraft.mass_kg:
                raise SettingError(("orbit", "perturbations"), "drag needs spacecraft.mass_kg. Add it.")
        return self

    def physics_warnings(self, components: list[str]) -> list[str]:
        """Settings that have no effect in a system of these components, and data that are used past their time."""
        spacecraft, idle = self.spacecraft, {}
        no_drag = "`torques` lacks aerodynamic and orbit.perturbations lacks drag"
        if spacecraft.drag and not self.feels_air:
            idle["spacecraft.drag"] = no_drag
        if self.atmosphere.model_fields_set and not self.feels_air and ATMOSPHERE not in components:
            idle["atmosphere"] = no_drag
        if spacecraft.mass_kg and "drag" not in self.orbit.perturbations:
            idle["spacecraft.mass_kg"] = "orbit.perturbations lacks drag"
        if spacecraft.residual_dipole_Am2 and "residual_dipole" not in self.acting_torques:
            idle["spacecraft.residual_dipole_Am2"] = "`torques` lacks residual_dipole"
        if self.magnetic_field.model_fields_set and FIELD not in components:
            idle["magnetic_field"] = "nothing senses the field or has a dipole"
        found = [f"{key} has no effect, since {reason}." for key, reason in idle.items()]
        if FIELD in components and self.orbit.epoch.year >= LAST_FORECAST_YEAR:
            found.append(f"IGRF-14 forecasts the field until {LAST_FORECAST_YEAR}. At orbit.epoch it is extrapolated.")
        return found + self.orbit.warnings()
