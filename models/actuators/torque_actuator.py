"""Ideal torque channels."""

import casadi as ca

from ..core.declaration import Model, library_model
from ..core.signals import saturate
from .channels import Effect

EXTERNAL_TORQUE = Effect("torque_body")


@library_model
def torque_actuator() -> Model:
    """An ideal torque about each body axis: the command, held within each channel's limit, and zero if it failed."""
    m = Model("torque_actuator", "Three ideal torque channels with saturation and failures")
    limit = m.parameter("max_torque", [1, 1, 1], unit="N.m", frame="body", doc="Limit of each channel", minimum=0)
    failed = m.parameter("failed", [0, 0, 0], frame="body", doc="1 for a channel that gives no torque, else 0")
    command = m.input("command_body", [0, 0, 0], unit="N.m", frame="body", doc="Commanded torque")
    delivered = ca.if_else(failed, 0, saturate(command, limit))
    m.output(EXTERNAL_TORQUE.port, delivered, unit="N.m", frame="body", doc="Delivered torque")
    return m
