"""IPOPT through CasADi: silent, interruptible, and with a number of iterations for each solve."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...models.core.arrays import Array

_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_OPTIONS = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",  # else a file ipopt.opt in the working folder would change the plans
    "nlp_scaling_method": "none",  # the problem comes scaled
    "bound_relax_factor": 0.0,
    "tol": 1e-6,
    "compl_inf_tol": 1e-7,
    "constr_viol_tol": 1e-11,  # unstable motion magnifies each defect
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-10,
    "acceptable_iter": 4,
    "mumps_pivot_order": 6,  # QAMD, which is made for dense rows and uses no random numbers
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "fast_step_computation": "yes",
}
_FEASIBLE = 1e-5
_COLD = {"mu_init": 1e-3, "bound_push": 1e-5, "slack_bound_push": 1e-3, "bound_mult_init_method": "mu-based"}
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-8} | {  # stay beside the limits that bind
    f"warm_start_{what}": 1e-11
    for what in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}


@dataclass(frozen=True)
class Iterate:
    """Where IPOPT stopped."""

    variables: Array
    of_bounds: Array  # multipliers
    of_constraints: Array
    cost: float
    converged: bool
    violation: float  # of the constraints
    iterations: int

    @property
    def feasible(self) -> bool:
        return self.violation < _FEASIBLE


class Solver:
    """One NLP, to be solved from many starts. `derivatives` holds CasADi's ``grad_f``, ``jac_g`` and ``hess_lag``."""

    def __init__(self, problem: Mapping[str, ca.MX], derivatives: Mapping[str, ca.Function]) -> None:
        self._watch = _Countdown({"f": 1} | {name: problem[name].numel() for name in "xgp"})
        self._problem, self._options = dict(problem), {**_QUIET, **derivatives, "iteration_callback": self._watch}
        self._solvers: dict[bool, ca.Function] = {}

    def solve(self, start: Array | Iterate, parameters: Array, ranges: Array, bounds: Array, most: int) -> Iterate:
        if (warm := isinstance(start, Iterate)) not in self._solvers:
            options = self._options | {"ipopt": _OPTIONS | (_WARM if warm else _COLD)}
            self._solvers[warm] = ca.nlpsol("reorientation", "ipopt", self._problem, options)
        given = {"p": parameters, "lbx": bounds[0], "ubx": bounds[1], "lbg": ranges[0], "ubg": ranges[1]}
        if isinstance(start, Iterate):
            given |= {"lam_x0": start.of_bounds, "lam_g0": start.of_constraints}
        given["x0"] = start.variables if isinstance(start, Iterate) else start
        solver, self._watch.left = self._solvers[warm], most
        found = {name: np.zeros(solver.nnz_out(name)) for name in ("x", "lam_x", "lam_g", "f", "g")}
        buffer, run = solver.buffer()
        for name, values in given.items():
            given[name] = np.ascontiguousarray(values, float)
            buffer.set_arg(solver.index_in(name), given[name].data)
        for name, values in found.items():
            buffer.set_res(solver.index_out(name), values.data)
        with _interrupt_deferred(self._watch.give_up):
            run()
        x, of_bounds, of_constraints, cost, values = found.values()
        violation = float(np.abs(values - values.clip(*ranges)).max()) if np.isfinite(cost) else np.inf
        converged = bool(buffer.stats()["success"])
        return Iterate(x, of_bounds, of_constraints, cost.item(), converged, violation, most - self._watch.left)


class _Countdown(ca.Callback):  # type: ignore[misc]
    """Stops IPOPT when no iterations are `left`."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        super().__init__()
        self.left, self._sizes = 0, [sizes[name.removeprefix("lam_")] for name in ca.nlpsol_out()]
        self.construct("countdown", {})

    def give_up(self) -> None:
        self.left = 0

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, _: Sequence[memoryview | None], results: Sequence[memoryview]) -> int:
        self.left -= 1
        np.frombuffer(results[0])[:] = self.left < 0
        return 0


@contextmanager
def _interrupt_deferred(stop: Callable[[], None]) -> Iterator[None]:
    """Answer Ctrl-C with `stop`, and deliver it after the block. CasADi would print it and carry on."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    interrupted = False

    def note(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        stop()

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if interrupted:
            signal.raise_signal(signal.SIGINT)
