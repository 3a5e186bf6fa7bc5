"""What actuators share: how they act on the body, their axes, and the allocation of a command among them."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.declaration import Model
from ..core.rotations import unit

TORQUE_COMMAND, DIPOLE_COMMAND = "command_body", "dipole_command_body"


@dataclass(frozen=True)
class Effect:
    """How a kind of actuator acts on the body. The plant is linked, the filter predicts and the planner plans by it."""

    port: str  # the actuator's output, and the input of the plant whose equation gives the torque
    magnetic: bool = False  # it is a dipole, and else a torque
    stores_momentum: bool = False
    as_torque: Callable[[], Model] | None = None  # makes an external torque of it, for a plant that lacks the input

    @property
    def command(self) -> str:
        """The actuator's input for a command of the same quantity."""
        return DIPOLE_COMMAND if self.magnetic else TORQUE_COMMAND

    @property
    def unit(self) -> str:
        return "A.m2" if self.magnetic else "N.m"


def allocation(axes: ca.SX, failed: ca.SX) -> ca.SX:
    """The matrix that shares a vector among the working units, whose axes are the columns, with the least norm.

    It is the pseudo-inverse, so what they cannot give is left out. A damped inverse exists at any rank, and one
    Newton step removes the damping's error.
    """
    working = axes @ ca.diag(ca.logic_not(failed))
    damped = ca.ldl_solve(working, *ca.ldl(ca.densify(working @ working.T + 1e-8 * ca.SX.eye(3)), False)).T
    return damped @ (2 * ca.SX.eye(3) - working @ damped)


def default_axes(count: int) -> Array:
    """A row for each unit: along x, y and z in turn."""
    return np.eye(3)[np.arange(count) % 3]


def declare_units(m: Model, count: int, noun: str) -> tuple[ca.SX, ca.SX]:
    """The unit axes of like actuators, as columns, and which of them have failed."""
    axes = m.parameter("axes", default_axes(count), frame="body", doc=f"A row for each {noun}'s direction")
    failed = m.parameter("failed", np.zeros(count), doc=f"1 for a {noun} that is not driven, else 0")
    return ca.horzcat(*(unit(row.T) for row in ca.vertsplit(axes))), failed


def declare_driver(m: Model, axes: ca.SX, failed: ca.SX, nominal: bool) -> tuple[ca.SX, ca.SX]:
    """The axes and failures by which a command is shared out: the true ones, or if `nominal`, ones of their own."""
    if not nominal:
        return axes, failed
    count = failed.numel()
    rows = m.parameter("nominal_axes", default_axes(count), frame="body", doc="By which commands are shared out")
    known = m.parameter("nominal_failed", -np.ones(count), doc="1 gets no share, 0 gets one, and -1 is as `failed`")
    return ca.horzcat(*(unit(row.T) for row in ca.vertsplit(rows))), ca.if_else(known < 0, failed, known)
