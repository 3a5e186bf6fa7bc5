"""The spacecraft in its environment: the keys together, and how they depend on each other."""

from typing import Literal, Self

from pydantic import model_validator

from .base import Choices, Section, SettingError
from .environment import Atmosphere, Orbit
from .spacecraft import Attitude, Spacecraft

Torque = Literal["gravity_gradient", "aerodynamic"]


class PhysicsKeys(Section):
    """The keys of a scenario that make its plant and environment."""

    spacecraft: Spacecraft
    orbit: Orbit
    atmosphere: Atmosphere | None = None
    torques: Choices[Torque] | None = None
    initial: Attitude = Attitude()

    @property
    def acting_torques(self) -> list[Torque]:
        """Those listed, or by default all for which the scenario has the data."""
        if self.torques is not None:
            return self.torques
        return ["gravity_gradient", "aerodynamic"] if self.spacecraft.drag else ["gravity_gradient"]

    @model_validator(mode="after")
    def _torques_have_their_data(self) -> Self:
        if "aerodynamic" in self.acting_torques:
            if not self.spacecraft.drag:
                raise SettingError("torques", "the aerodynamic torque needs spacecraft.drag. Add it, with area_m2.")
            if not self.atmosphere:
                raise SettingError("torques", "the aerodynamic torque needs `atmosphere`. Add it, with density_kg_m3.")
        return self

    def physics_warnings(self, components: list[str]) -> list[str]:
        """Settings that have no effect in a system of these components."""
        if "aerodynamic" in self.acting_torques:
            return []
        idle = {"spacecraft.drag": self.spacecraft.drag, "atmosphere": self.atmosphere}
        return [f"{key} has no effect, since `torques` lacks aerodynamic." for key in idle if idle[key]]
