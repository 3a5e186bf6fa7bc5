"""The longest Runge-Kutta step that a model's own equations allow."""

from collections.abc import Callable, Iterator

import casadi as ca

from ...models.core.declaration import Model, equations_of
from ..layout import column
from .solving import operations

_SHORTEST = 1.01e-5  # s: just above the step at which the FMU takes its model to have diverged
_AT_KINK = 1e-3  # s: the error of a step across a kink falls with its square
_NEAR_POLE = 1e-4  # s: a root or a divisor may touch zero, as a norm does, and must not hold the solver there
_LOOSEST_PHASE = 0.25  # rad, at the shortest step
_DECAY_WEIGHT = 0.2  # a decay forgets its errors, which a vibration adds up
_SHARE = 0.1  # of its own scale, that a function's argument may change by in a step
_TINY = 1e-300

# How far a value may move in a step, and the shortest step that is spent on that. None stands for the phase.
Allowance = tuple[ca.SX, ca.SX | None, float]


def allowances(residuals: ca.SX, moving: set[int]) -> Iterator[Allowance]:
    """What the Jacobian does not show: forcing, and the switches and bends that lie ahead."""
    for node, depends in operations(residuals, moving):
        operation, x, y = node.op(), node.dep(0), node.dep(node.n_dep() - 1)
        if operation in (ca.OP_SIN, ca.OP_COS, ca.OP_TAN):
            yield x, None, _SHORTEST
        elif operation in (ca.OP_EXP, ca.OP_SINH, ca.OP_COSH, ca.OP_TANH, ca.OP_ATAN, ca.OP_ASINH):
            yield x, _SHARE * ca.fmax(1, ca.fabs(x) / 2), _SHORTEST
        elif operation in (ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW):
            yield x, _SHARE * ca.fabs(x), _NEAR_POLE
            yield y, _SHARE * ca.fmax(1, ca.fabs(y)), _NEAR_POLE
        elif operation in (ca.OP_DIV, ca.OP_INV) and depends[-1]:
            yield y, _SHARE * ca.fabs(y), _NEAR_POLE
        elif operation in (ca.OP_LT, ca.OP_LE, ca.OP_SIGN, ca.OP_ATAN2):
            yield _switch(x - y if operation in (ca.OP_LT, ca.OP_LE) else x, _SHORTEST)
        elif operation in (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX):
            yield _switch(x if operation == ca.OP_FABS else x - y, _AT_KINK)
        elif operation in (ca.OP_FLOOR, ca.OP_CEIL):
            yield _switch(x - ca.floor(x + 0.5), _SHORTEST)


def _switch(side: ca.SX, shortest: float) -> Allowance:
    """The steps shrink towards the change of sign, and the shortest one crosses it."""
    return side, 0.9 * ca.fabs(side), shortest


def limit_steps(m: Model, state: ca.SX, slope: ca.SX, allowed: list[Allowance]) -> None:
    longest = m.parameter("max_solver_step", 0.1, unit="s", doc="Longest Runge-Kutta step", minimum=0)
    phase = m.parameter(
        "max_solver_phase", 0.02, unit="rad", doc="Largest phase of any motion in one Runge-Kutta step", minimum=0
    )
    point, motion = column([m.time, state]), column([ca.SX(1), slope])
    speeds = ca.jtimes(column([value for value, _, _ in allowed]), point, motion) if allowed else ca.SX(0, 1)
    bends = ca.jtimes(speeds, point, motion) if allowed else speeds
    for (_, distance, shortest), speed, bend in zip(allowed, *map(_sizes, (speeds, bends)), strict=True):
        if not speed.is_zero():
            room = ca.fmax(phase if distance is None else distance, _TINY**0.5)
            taken = 2 * room / (speed + ca.sqrt(speed**2 + 2 * bend * room))  # speed t + bend t² / 2 = room
            longest = ca.fmin(longest, ca.fmax(taken, shortest))

    known = column([parameter.value for parameter in equations_of(m).having("parameter")])
    rate_at = _called("fastest_rate", _fastest_rate(ca.jacobian(slope, state)), point, known)
    fastest = rate_at(point)
    longest = _called("longest_step", longest, point, known)(point)
    longest = ca.fmin(longest, ca.fmax(phase / fastest, ca.fmin(_SHORTEST, _LOOSEST_PHASE / fastest)))
    ahead = rate_at(point + longest * motion)  # as of a body that spins up from rest
    m.limit_step(ca.fmin(longest, ca.fmax(phase / ahead, _SHORTEST)))


def _called(name: str, value: ca.SX, point: ca.SX, parameters: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """The value at any point, as a call, so that its code is compiled once. Terms of parameters alone stay outside."""
    value, symbols, terms = ca.extract_parametric(ca.cse(value), parameters)
    others = column([symbol for symbol in ca.symvar(value) if not ca.depends_on(point, symbol)])
    function = ca.Function(name, [point, others], [value], {"never_inline": True})
    return lambda where: function(where, ca.substitute(others, column(symbols), column(terms)))


def _sizes(values: ca.SX) -> list[ca.SX]:
    """The magnitudes, with 0 for what is not finite: a branch that is not taken, or the slope of a norm at 0."""
    return [ca.if_else(ca.fabs(value) < ca.inf, ca.fabs(value), 0) for value in ca.densify(values).elements()]


def _fastest_rate(jacobian: ca.SX) -> ca.SX:
    """A bound on the eigenvalues, from that of Collatz and Wielandt. Power iteration takes the states' units out."""
    gains = ca.SX(jacobian.sparsity(), column(_sizes(column(jacobian.nonzeros()))))
    for index in range(jacobian.size1()):
        if jacobian.has_nz(index, index):
            gains[index, index] *= ca.if_else(jacobian[index, index] < 0, _DECAY_WEIGHT, 1)
    powers = [ca.SX.ones(jacobian.size1())]
    for _ in range(8):
        powers.append(ca.mtimes(gains, powers[-1]))
    return ca.sqrt(ca.sqrt(ca.mmax(ca.densify(powers[8]) / (ca.densify(powers[4]) + _TINY)))) + _TINY
