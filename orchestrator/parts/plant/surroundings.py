"""The plant and its environment, as components."""

from collections.abc import Callable

import numpy as np

from ....fmus.python_class import PythonSource
from ....fmus.sources import DeclaredSource
from ....models.core.arrays import evaluate
from ....models.core.declaration import Model
from ....models.environment.atmosphere import constant_atmosphere, msis_density, position_earth_fixed
from ....models.environment.geomagnetism import check_dates, field_along, magnetic_field
from ....models.environment.sunlight import sun
from ....models.spacecraft.plants import flexible_body, orbit, rigid_body
from ...cosimulation.system import Component, Link, Signal, Wiring
from ...scenario.settings import Settings
from ..keys import under
from ..signals import ATMOSPHERE, DENSITY, EPHEMERIS, FIELD, MAGNETIC_FIELD, ORBIT, PLANT, POSITION, SUN, VELOCITY
from .slow_environment import PERIOD_S, Nrlmsise00, Sgp4

_FROM_EPHEMERIS = {
    "sample_time": "ephemeris_time",
    "position_inertial": "ephemeris_position_inertial",
    "velocity_inertial": "ephemeris_velocity_inertial",
}


def plant_wiring(settings: Settings) -> Wiring:
    """The plant, with links from whatever of the environment acts on it."""
    modes = len(settings.spacecraft.appendage)
    model = flexible_body(modes) if modes else rigid_body()
    links = _orbit_links(PLANT, settings, feels_air=settings.feels_air)
    if "residual_dipole" in settings.acting_torques:
        links.append(_into(PLANT, MAGNETIC_FIELD))
    return Wiring([Component.of(PLANT, DeclaredSource(model), plant_values(settings))], links)


def planning_plant(settings: Settings) -> Model:
    """The model that the planner optimises over. It takes those of `plant_values` that it has."""
    return rigid_body()


def environment_wiring(name: str, settings: Settings) -> Wiring | None:
    """The component `field`, `sun`, `atmosphere`, `ephemeris` or `orbit`, asked for when a link needs it."""
    return _ENVIRONMENT[name](settings) if name in _ENVIRONMENT else None


def plant_values(settings: Settings) -> dict[str, object]:
    """The plant's parameters, and its inputs at the start."""
    spacecraft, torques = settings.spacecraft, settings.acting_torques
    position, velocity = settings.orbit.state()
    q, rate = settings.initial.inertial(position, velocity)
    values = _orbit_values(settings) | {
        "inertia": spacecraft.inertia_kg_m2,
        "gravity_gradient_on": "gravity_gradient" in torques,
        "aerodynamic_on": "aerodynamic" in torques,
        "q_inertial_from_body_start": q,
        "rate_body_start": rate,
        "wheel_momentum_body_start": settings.wheel_momentum_body(),
    }
    if spacecraft.drag:
        values["centre_of_pressure"] = spacecraft.drag.centre_of_pressure_m
    if "residual_dipole" in torques:
        values["residual_dipole"] = spacecraft.residual_dipole_Am2
        with under("orbit", "epoch"):
            values["field_inertial"] = field_along(position, settings.orbit.date, settings.magnetic_field.degree)
    if modes := spacecraft.appendage:
        values |= {
            "modal_frequency": [mode.frequency_Hz for mode in modes],
            "modal_damping": [mode.damping_ratio for mode in modes],
            "modal_coupling": [mode.coupling_sqrtkg_m for mode in modes],
        }
    return values


def _orbit_values(settings: Settings) -> dict[str, object]:
    spacecraft, air, date = settings.spacecraft, settings.atmosphere, settings.orbit.date
    position, velocity = settings.orbit.state()
    values: dict[str, object] = {"position_inertial_start": position, "velocity_inertial_start": velocity}
    if np.any(zonals := settings.orbit.zonals()):
        values["zonal_coefficients"] = zonals
    if "drag" in settings.orbit.perturbations:
        values |= {"drag_on": True, "mass": spacecraft.mass_kg}
    if drag := spacecraft.drag:
        values |= {"drag_area": drag.area_m2, "drag_coefficient": drag.coefficient, "corotating": air.corotating}
    if air.density_kg_m3 is not None:
        values["density"] = air.density_kg_m3
    elif settings.feels_air:
        values["density"] = msis_density(evaluate(position_earth_fixed, position, date), date, **air.space_weather())
    return values


def _orbit_links(name: str, settings: Settings, *, feels_air: bool) -> list[Link]:
    """Links into a component that integrates the orbit. A constant density needs none: it is one of the values."""
    links = []
    if settings.orbit.element_set:
        links += [Link(Signal(EPHEMERIS, source), Signal(name, target)) for source, target in _FROM_EPHEMERIS.items()]
    if feels_air and (settings.atmosphere.density_kg_m3 is None or ATMOSPHERE in settings.components):
        links.append(_into(name, DENSITY))
    return links


def _orbit(settings: Settings) -> Wiring:
    links = _orbit_links(ORBIT, settings, feels_air="drag" in settings.orbit.perturbations)
    return Wiring([Component.of(ORBIT, DeclaredSource(orbit()), _orbit_values(settings))], links)


def _field(settings: Settings) -> Wiring:
    date = settings.orbit.date
    with under("orbit", "epoch"):
        check_dates(date)
    with under("duration_s"):
        check_dates(date + settings.duration_s)
    source = DeclaredSource(magnetic_field(settings.magnetic_field.degree))
    return Wiring([Component.of(FIELD, source, {"epoch": date})], [_into(FIELD, POSITION)])


def _sun(settings: Settings) -> Wiring:
    return Wiring([Component.of(SUN, DeclaredSource(sun()), {"epoch": settings.orbit.date})], [_into(SUN, POSITION)])


def _atmosphere(settings: Settings) -> Wiring:
    air = settings.atmosphere
    if air.density_kg_m3 is not None:
        constant = {"constant_density": air.density_kg_m3}
        return Wiring([Component.of(ATMOSPHERE, DeclaredSource(constant_atmosphere()), constant)])
    values = {"epoch": settings.orbit.date, **air.space_weather()}
    return Wiring(
        [Component.of(ATMOSPHERE, PythonSource(Nrlmsise00), values, _slow_period(settings))],
        [_into(ATMOSPHERE, POSITION), _into(ATMOSPHERE, VELOCITY)],
    )


def _ephemeris(settings: Settings) -> Wiring | None:
    if not (tle := settings.orbit.element_set):
        return None
    source = PythonSource(Sgp4, tle=tle)
    return Wiring([Component.of(EPHEMERIS, source, {"epoch": settings.orbit.date}, _slow_period(settings))])


def _slow_period(settings: Settings) -> float:
    return settings.clock.span(settings.clock.ticks_within(min(PERIOD_S, settings.duration_s)))


def _into(component: str, source: Signal) -> Link:
    """The link to the component's input that is named as the source."""
    return Link(source, Signal(component, source.port))


_ENVIRONMENT: dict[str, Callable[[Settings], Wiring | None]] = {
    ORBIT: _orbit,
    FIELD: _field,
    SUN: _sun,
    ATMOSPHERE: _atmosphere,
    EPHEMERIS: _ephemeris,
}
