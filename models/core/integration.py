"""The integration rule that FMUs and optimisers share."""

from collections.abc import Callable

import casadi as ca


def runge_kutta_step(slope: Callable[[float, ca.SX], ca.SX], state: ca.SX, step: ca.SX) -> ca.SX:
    """The state one classical fourth-order Runge-Kutta step later.

    `slope(fraction, state)` is the derivative at that fraction of the step: 0, 0.5 or 1.
    """
    k1 = slope(0.0, state)
    k2 = slope(0.5, state + step / 2 * k1)
    k3 = slope(0.5, state + step / 2 * k2)
    k4 = slope(1.0, state + step * k3)
    return state + step / 6 * (k1 + k4 + 2 * (k2 + k3))
