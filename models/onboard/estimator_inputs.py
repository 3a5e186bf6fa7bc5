"""The models that tell an estimator the commands and the orbit."""

import casadi as ca

from ..core.constants import EARTH_ZONALS, ZERO
from ..core.declaration import Model, library_model
from ..core.integration import runge_kutta_step
from ..environment.orbit import point_mass_gravity, zonal_gravity
from .estimator_ports import declare_sampling


@library_model
def command_integrals() -> Model:
    """The integrals of the commanded torque and dipole. Their change gives an estimator the mean command since its last
    sample, whatever the periods. They count from the end of each step, so they close no algebraic loop.
    """
    m = Model("command_integrals", "The commanded torque and dipole, integrated over time")
    torque = m.input("torque_body", ZERO, unit="N.m", frame="body", doc="Commanded torque, with that of wheels")
    dipole = m.input("dipole_body", ZERO, unit="A.m2", frame="body", doc="Commanded dipole")
    m.der(m.state("impulse_body", ZERO, unit="N.m.s", frame="body", doc="Integral of the torque"), torque)
    m.der(m.state("dipole_integral_body", ZERO, unit="A.m2.s", frame="body", doc="Integral of the dipole"), dipole)
    m.limit_step(1e30)  # one step is exact
    return m


@library_model
def orbit_from_fixes(receivers: int = 1) -> Model:
    """The orbit on board: each new fix of a GNSS receiver as it is, and between fixes one Runge-Kutta step per sample,
    under a point-mass Earth and zonal harmonics. The start values serve until the first fix.
    Of several `receivers`, the first with a new fix counts.
    """
    m = Model("orbit_from_fixes", "The orbit from GNSS fixes, propagated between them")
    zonals = m.parameter("zonal_coefficients", EARTH_ZONALS, doc="J2 to J6; zeros for a point mass")
    given = ca.vertcat(
        m.parameter("position_inertial_start", [6928137, 0, 0], unit="m", frame="inertial", doc="Start position"),
        m.parameter("velocity_inertial_start", [0, -999.24, 7518.98], unit="m/s", frame="inertial", doc="Its velocity"),
    )
    predicted = m.state("predicted", given, doc="Position and velocity at this sample", output=False)

    def slope(_: float, x: ca.SX) -> ca.SX:
        return ca.vertcat(x[3:], point_mass_gravity(x[:3]) + zonal_gravity(x[:3], zonals))

    now = predicted
    for number in range(receivers, 0, -1):
        name, stem = (f"fix{number}",) * 2 if number > 1 else ("fix", "measured")
        position = m.input(f"{stem}_position_inertial", ZERO, unit="m", frame="inertial", doc="Measured position")
        velocity = m.input(f"{stem}_velocity_inertial", ZERO, unit="m/s", frame="inertial", doc="Measured velocity")
        new = ca.logic_and(declare_sampling(m, name)[2], ca.sumsqr(position) > 0)
        now = ca.if_else(new, ca.vertcat(position, velocity), now)
    m.update(predicted, runge_kutta_step(slope, now, m.step))
    m.output("position_inertial", now[:3], unit="m", frame="inertial", doc="Position")
    m.output("velocity_inertial", now[3:], unit="m/s", frame="inertial", doc="Velocity")
    return m
