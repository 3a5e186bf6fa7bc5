"""The plant and its environment, as components."""

from collections.abc import Callable

import numpy as np

from ....fmus.python_class import PythonSource
from ....fmus.sources import DeclaredSource
from ....models.core.arrays import Array, evaluate
from ....models.environment.atmosphere import constant_atmosphere, msis_density, position_earth_fixed
from ....models.environment.geomagnetism import check_dates, field_along, magnetic_field
from ....models.environment.sunlight import sun
from ....models.spacecraft.plants import flexible_body, orbit, rigid_body
from ...cosimulation.clock import Clock
from ...cosimulation.system import Component, Link, Signal, Wiring
from ..keys import Parameters, under
from ..signals import ATMOSPHERE, DENSITY, EPHEMERIS, FIELD, MAGNETIC_FIELD, ORBIT, PLANT, POSITION, SUN, VELOCITY
from .physics import PhysicsKeys
from .slow_environment import PERIOD_S, Nrlmsise00, Sgp4

_FROM_EPHEMERIS = {
    "sample_time": "ephemeris_time",
    "position_inertial": "ephemeris_position_inertial",
    "velocity_inertial": "ephemeris_velocity_inertial",
}


def plant_wiring(physics: PhysicsKeys, wheel_momentum_body: Array, own_atmosphere: bool) -> Wiring:
    """The plant, with links from whatever of the environment acts on it."""
    modes = len(physics.spacecraft.appendage)
    model = flexible_body(modes) if modes else rigid_body()
    links = _orbit_links(PLANT, physics, physics.feels_air, own_atmosphere)
    if "residual_dipole" in physics.acting_torques:
        links.append(_into(PLANT, MAGNETIC_FIELD))
    return Wiring([Component.of(PLANT, DeclaredSource(model), plant_values(physics, wheel_momentum_body))], links)


def environment_wiring(name: str, physics: PhysicsKeys, clock: Clock, own_atmosphere: bool) -> Wiring | None:
    """The component `field`, `sun`, `atmosphere`, `ephemeris` or `orbit`, asked for when a link needs it."""
    slow_period = clock.span(clock.ticks_within(min(PERIOD_S, clock.duration)))
    makers: dict[str, Callable[[], Wiring | None]] = {
        ORBIT: lambda: _orbit(physics, own_atmosphere),
        FIELD: lambda: _field(physics, clock.duration),
        SUN: lambda: _sun(physics),
        ATMOSPHERE: lambda: _atmosphere(physics, slow_period),
        EPHEMERIS: lambda: _ephemeris(physics, slow_period),
    }
    return makers[name]() if name in makers else None


def plant_values(physics: PhysicsKeys, wheel_momentum_body: Array) -> Parameters:
    """The plant's parameters, and its inputs at the start."""
    spacecraft, torques = physics.spacecraft, physics.acting_torques
    position, velocity = physics.orbit.state()
    q, rate = physics.initial.inertial(position, velocity)
    values = orbit_values(physics) | {
        "inertia": spacecraft.inertia_kg_m2,
        "gravity_gradient_on": "gravity_gradient" in torques,
        "aerodynamic_on": "aerodynamic" in torques,
        "q_inertial_from_body_start": q,
        "rate_body_start": rate,
        "wheel_momentum_body_start": wheel_momentum_body,
    }
    if spacecraft.drag:
        values["centre_of_pressure"] = spacecraft.drag.centre_of_pressure_m
    if "residual_dipole" in torques:
        values["residual_dipole"] = spacecraft.residual_dipole_Am2
        with under("orbit", "epoch"):
            values["field_inertial"] = field_along(position, physics.orbit.date, physics.magnetic_field.degree)
    if modes := spacecraft.appendage:
        values |= {
            "modal_frequency": [mode.frequency_Hz for mode in modes],
            "modal_damping": [mode.damping_ratio for mode in modes],
            "modal_coupling": [mode.coupling_sqrtkg_m for mode in modes],
        }
    return values


def orbit_values(physics: PhysicsKeys) -> Parameters:
    spacecraft, air, date = physics.spacecraft, physics.atmosphere, physics.orbit.date
    position, velocity = physics.orbit.state()
    values: Parameters = {"position_inertial_start": position, "velocity_inertial_start": velocity}
    if np.any(zonals := physics.orbit.zonals()):
        values["zonal_coefficients"] = zonals
    if "drag" in physics.orbit.perturbations:
        values |= {"drag_on": True, "mass": spacecraft.mass_kg}
    if drag := spacecraft.drag:
        values |= {"drag_area": drag.area_m2, "drag_coefficient": drag.coefficient, "corotating": air.corotating}
    if air.density_kg_m3 is not None:
        values["density"] = air.density_kg_m3
    elif physics.feels_air:
        values["density"] = msis_density(evaluate(position_earth_fixed, position, date), date, **air.space_weather())
    return values


def _orbit_links(name: str, physics: PhysicsKeys, feels_air: bool, own_atmosphere: bool) -> list[Link]:
    """Links into a component that integrates the orbit. A constant density needs none: it is one of the values."""
    links = []
    if physics.orbit.element_set:
        links += [Link(Signal(EPHEMERIS, source), Signal(name, target)) for source, target in _FROM_EPHEMERIS.items()]
    if feels_air and (physics.atmosphere.density_kg_m3 is None or own_atmosphere):
        links.append(_into(name, DENSITY))
    return links


def _orbit(physics: PhysicsKeys, own_atmosphere: bool) -> Wiring:
    links = _orbit_links(ORBIT, physics, "drag" in physics.orbit.perturbations, own_atmosphere)
    return Wiring([Component.of(ORBIT, DeclaredSource(orbit()), orbit_values(physics))], links)


def _field(physics: PhysicsKeys, duration_s: float) -> Wiring:
    date = physics.orbit.date
    with under("orbit", "epoch"):
        check_dates(date)
    with under("duration_s"):
        check_dates(date + duration_s)
    source = DeclaredSource(magnetic_field(physics.magnetic_field.degree))
    return Wiring([Component.of(FIELD, source, {"epoch": date})], [_into(FIELD, POSITION)])


def _sun(physics: PhysicsKeys) -> Wiring:
    return Wiring([Component.of(SUN, DeclaredSource(sun()), {"epoch": physics.orbit.date})], [_into(SUN, POSITION)])


def _atmosphere(physics: PhysicsKeys, period_s: float) -> Wiring:
    air = physics.atmosphere
    if air.density_kg_m3 is not None:
        constant = {"constant_density": air.density_kg_m3}
        return Wiring([Component.of(ATMOSPHERE, DeclaredSource(constant_atmosphere()), constant)])
    values = {"epoch": physics.orbit.date, **air.space_weather()}
    return Wiring(
        [Component.of(ATMOSPHERE, PythonSource(Nrlmsise00), values, period_s)],
        [_into(ATMOSPHERE, POSITION), _into(ATMOSPHERE, VELOCITY)],
    )


def _ephemeris(physics: PhysicsKeys, period_s: float) -> Wiring | None:
    if not (tle := physics.orbit.element_set):
        return None
    source = PythonSource(Sgp4, tle=tle)
    return Wiring([Component.of(EPHEMERIS, source, {"epoch": physics.orbit.date}, period_s)])


def _into(component: str, source: Signal) -> Link:
    """The link to the component's input that is named as the source."""
    return Link(source, Signal(component, source.port))
