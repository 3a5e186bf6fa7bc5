"""B-dot detumbling."""

import casadi as ca

from ..actuators.magnetorquers import per_field_squared
from ..core.constants import IDENTITY
from ..core.declaration import Model, library_model
from ..core.frames import mounting_matrix
from ..sensors.magnetometer import FIELD_VECTOR


@library_model
def bdot_controller() -> Model:
    """B-dot detumbling. With B the measured field in body axes, it commands the dipole

        -(gain + damping / |B|²) dB/dt.

    The term in `damping` gives the torque -damping · w across the field, whatever the field's strength. dB/dt is the
    difference of two successive samples, through a first-order filter. It counts as zero unless both are valid.
    The body must rotate by well under 90° between samples.
    """
    m = Model("bdot_controller", "Detumbling by a dipole against the change of the measured field")
    gain = m.parameter("gain", 0, unit="A.m2.s/T", doc="Dipole per rate of change of the field", minimum=0)
    damping = m.parameter("damping", 6e-5, unit="N.m.s", doc="Torque per rate across the field", minimum=0)
    lag = m.parameter("filter_time", 0, unit="s", doc="Time constant of the filter on dB/dt; 0 for none", minimum=0)
    mounting = m.parameter("q_body_from_magnetometer", IDENTITY, doc="Takes field_sensor to body axes")
    measured = FIELD_VECTOR.declare_input(m)
    valid = m.input("field_valid", 1, doc="1 if the measured field is valid, else 0")
    last = m.state("last_field", ca.SX.zeros(3), unit="T", frame="body", doc="The last sample", output=False)
    last_valid = m.state("last_valid", ca.SX(0), doc="1 if the last sample was valid", output=False)
    last_change = m.state("field_change", ca.SX.zeros(3), unit="T/s", frame="body", doc="Filtered dB/dt", output=False)

    field = mounting_matrix(mounting) @ measured
    moved = ca.if_else(ca.logic_and(valid, last_valid), field - last, 0)
    change = (lag * last_change + moved) / (lag + m.step)
    m.update(last, field)
    m.update(last_valid, valid)
    m.update(last_change, change)
    dipole = -(gain + damping * per_field_squared(field)) * change
    m.output("dipole_command_body", dipole, unit="A.m2", frame="body", doc="Commanded dipole")
    return m
