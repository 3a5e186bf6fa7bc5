"""The plant and its environment, as components."""

from ..fmus.sources import DeclaredSource
from ..models.declaration import Model
from ..models.plants import rigid_body
from .settings.scenario import Settings
from .signals import PLANT
from .system import Component, Wiring


def plant_wiring(settings: Settings) -> Wiring:
    """The plant, with links from whatever of the environment acts on it."""
    return Wiring([Component.of(PLANT, DeclaredSource(rigid_body()), plant_values(settings))])


def planning_plant(settings: Settings) -> Model:
    """The model that the planner optimises over. It takes those of `plant_values` that it has."""
    return rigid_body()


def environment_wiring(name: str, settings: Settings) -> Wiring | None:
    """The component `field`, `sun`, `atmosphere`, `ephemeris` or `orbit`, asked for when a link needs it."""
    return None


def plant_values(settings: Settings) -> dict[str, object]:
    """The plant's parameters and constant inputs."""
    position, velocity = settings.orbit.state()
    q, rate = settings.initial.inertial(position, velocity)
    values: dict[str, object] = {
        "inertia": settings.spacecraft.inertia_kg_m2,
        "gravity_gradient_on": "gravity_gradient" in settings.acting_torques,
        "aerodynamic_on": "aerodynamic" in settings.acting_torques,
        "q_inertial_from_body_start": q,
        "rate_body_start": rate,
        "position_inertial_start": position,
        "velocity_inertial_start": velocity,
    }
    if drag := settings.spacecraft.drag:
        values |= {
            "drag_area": drag.area_m2,
            "drag_coefficient": drag.coefficient,
            "centre_of_pressure": drag.centre_of_pressure_m,
        }
    if atmosphere := settings.atmosphere:
        values |= {"density": atmosphere.density_kg_m3, "corotating": atmosphere.corotating}
    return values
