"""Reading a user's own costs and constraints into terms of the NLP."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import casadi as ca
import numpy as np

from ...control.planning.dynamics import dynamics_of
from ...control.planning.limits import with_trends
from ...control.planning.manoeuvre import ByTime, Manoeuvre
from ...control.planning.motion import QUATERNION, RATE
from ...control.planning.nlp import NlpTerm
from ...control.planning.path_terms import PathLimit, UserTerms
from ...control.planning.problem import make_problem, probes
from ...errors import InputError, suggestion
from ...models.core.arrays import Array


class Symbols:
    """The states, the controls and what is known in advance, by name: ``s.rate_body`` or ``s["rate_body"]``."""

    def __init__(self, symbols: Mapping[str, ca.SX]) -> None:
        self._symbols = symbols

    def __getitem__(self, name: str) -> ca.SX:
        if name not in self._symbols:
            raise InputError(f"this plan has no {name!r}. {suggestion(name, list(self._symbols))}")
        return ca.SX(self._symbols[name])

    def __getattr__(self, name: str) -> ca.SX:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __dir__(self) -> list[str]:
        return list(self._symbols)


Expression = Callable[[Symbols], ca.SX]


def user_terms(
    manoeuvre: Manoeuvre,
    known: Mapping[str, ByTime],
    costs: tuple[Expression | None, Expression | None],
    constraints: tuple[Sequence[Expression], Sequence[Expression]],
) -> UserTerms:
    """Of each pair, the first holds along the way and the second at the end."""
    stating = _Stating(manoeuvre, known)
    limits = [
        limit
        for final, given in enumerate(constraints)
        for index, each in enumerate(given)
        for limit in stating.limits(f"{'final_' * final}constraints[{index}]", each, final=bool(final))
    ]
    (running, of_running), (last, of_last) = map(stating.cost, ("cost", "final_cost"), costs, (True, False))
    return UserTerms(limits, running, last, stating.data, manoeuvre.duration * of_running + of_last)


class _Stating:
    def __init__(self, manoeuvre: Manoeuvre, known: Mapping[str, ByTime]) -> None:
        problem, dynamics = make_problem(manoeuvre), dynamics_of(manoeuvre)
        self._known: dict[str, ByTime] = {"time": lambda times: times[:, None], **known}
        self._duration, self._start = manoeuvre.duration, problem.start
        state, self._channels = ca.SX.sym("state", dynamics.size), ca.SX.sym("channels", len(problem.mix))
        self._stretch, sizes = ca.SX.sym("stretch"), [each(np.zeros(1)).shape[1] for each in self._known.values()] + [1]
        self._arguments, self._data = (
            ca.vertcat(state, self._channels, self._stretch),
            ca.SX.sym("data", 2 * sum(sizes)),
        )
        now, trends = ca.vertsplit(self._data, sum(sizes))
        names = [*(each.name for each in dynamics.states), *manoeuvre.inputs, *self._known, "duration"]
        sizes = [*(each.size for each in dynamics.states), *[3] * len(manoeuvre.inputs), *sizes]
        values = ca.vertcat(state, ca.sparsify(ca.DM(manoeuvre.axes)) @ self._channels, now + self._stretch * trends)
        parts = ca.vertsplit(values, np.cumsum([0, *sizes]).tolist())
        self._symbols = Symbols(dict(zip(names, parts, strict=True)) | {"channels": self._channels})

        random, states = np.random.default_rng(0), probes(manoeuvre)[0]
        states[:, QUATERNION] += 0.1 * random.normal(size=(len(states), 4))
        states[:, QUATERNION] /= np.linalg.norm(states[:, QUATERNION], axis=1, keepdims=True)
        states[:, RATE] = problem.rate_scale * random.uniform(-0.5, 0.5, (len(states), 3))
        channels = random.uniform(-0.5, 0.5, (len(states), problem.mix.shape[1])) @ problem.mix.T
        times = np.linspace(0, manoeuvre.duration, len(states) + 2)[1:-1]
        self._probes = np.column_stack([states, channels, 0 * times]), self.data(times, manoeuvre.duration)

    def data(self, times: Array, duration: float) -> Array:
        found = with_trends(lambda at: np.hstack([each(at) for each in self._known.values()]), times)
        return np.insert(found, [found.shape[1] // 2, found.shape[1]], duration, axis=1)

    def cost(self, name: str, expression: Expression | None, running: bool) -> tuple[NlpTerm, float]:
        """And its typical size."""
        value = self._scalar(name, expression) if expression is not None else ca.SX(0)
        if any(value.is_op(comparison) for comparison in (ca.OP_LE, ca.OP_LT, ca.OP_EQ)):
            raise InputError(f"{name}: is a comparison. Give it under `constraints`, or return a number to minimise.")
        size, weight = float(np.abs(self._probed(name, value)).mean()), ca.SX.sym("weight")
        value *= weight * (1 + self._stretch * running)
        return NlpTerm.of(name, self._arguments, ca.vertcat(self._data, weight), value, native=False), size

    def limits(self, name: str, expression: Expression, *, final: bool) -> list[PathLimit]:
        value = self._scalar(name, expression)
        if (equality := value.is_op(ca.OP_EQ)) and not final:
            raise InputError(f"{name}: an equality cannot be held all along the way. Give two bounds a little apart.")
        if not (equality or value.is_op(ca.OP_LE) or value.is_op(ca.OP_LT)):
            raise InputError(f"{name}: is no comparison of the symbols. Return one, as in s.rate_body[0] <= 0.01.")
        value = value.dep(0) - value.dep(1)
        if any(value.dep(index).is_op(op) for index in range(value.n_dep()) for op in (ca.OP_LE, ca.OP_LT)):
            raise InputError(f"{name}: compares a comparison. Give each bound as a constraint of its own.")
        value /= self._probed(name, value).std() or 1
        of = partial(NlpTerm.of, "constraint", self._arguments, self._data, native=False)
        found = [
            PathLimit(name + suffix, of(sign * value), self.data, whole=True, final=final, rounding=1e-6)
            for sign, suffix in ((1, ""), (-1, " from below"))[: 1 + equality]
        ]
        at_start = np.pad(self._start, (0, self._channels.numel() + 1)), self.data(np.zeros(1), self._duration)
        fixed = not final and not ca.depends_on(value, self._channels)
        if fixed and not found[0].term.at(*at_start).max() <= found[0].rounding:
            raise InputError(f"{name}: the start breaks it. Change the constraint or the start.")
        return found

    def _scalar(self, name: str, expression: Expression) -> ca.SX:
        if not callable(expression):
            raise InputError(f"{name}: must be a function of the symbols, as in lambda s: s.rate_body[0] ** 2.")
        try:
            value = expression(self._symbols)
        except (InputError, RuntimeError, TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"{name}: {error}") from error
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, ca.SX | ca.DM | float | int):
            raise InputError(f"{name}: returns a {type(value).__name__}. Return one CasADi expression of the symbols.")
        if (value := ca.densify(ca.SX(value))).numel() != 1:
            raise InputError(f"{name}: is not scalar, but has {value.numel()} values. Take one, or their sum.")
        if free := ca.Function("free", [self._arguments, self._data], [value], {"allow_free": True}).get_free():
            raise InputError(
                f"{name}: holds the symbol {free[0]}, which is not the plan's. Use those that it is given."
            )
        return value

    def _probed(self, name: str, value: ca.SX) -> Array:
        both = ca.vertcat(value, ca.gradient(value, self._arguments[:-1]))
        found = NlpTerm.of("probe", self._arguments, self._data, both, native=False).at(*self._probes)
        if not np.isfinite(found).all():
            raise InputError(
                f"{name}: it or its derivative is not finite at {np.mean(~np.isfinite(found).all(axis=1)):.0%} of the "
                "states and controls tried. Use CasADi's functions and not those of `math`, and avoid a division by "
                "zero or the root or logarithm of what can be negative."
            )
        return found[:, 0]
