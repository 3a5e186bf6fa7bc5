"""IPOPT through CasADi: silent, interruptible, and able to call NumPy."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...models.core.arrays import Array

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "error_on_fail": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt.sb": "yes",
    "ipopt.print_level": 0,
    "ipopt.option_file_name": "",  # else a file ipopt.opt in the working folder would change the plans
    "ipopt.nlp_scaling_method": "none",  # the problem comes scaled
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.mu_strategy": "adaptive",
    "ipopt.tol": 1e-6,
    "ipopt.constr_viol_tol": 1e-12,  # unstable motion magnifies each defect between intervals
    "ipopt.acceptable_tol": 1e-4,
    "ipopt.acceptable_constr_viol_tol": 1e-10,
    "ipopt.acceptable_iter": 4,
    "ipopt.mumps_pivot_order": 6,  # QAMD, which is made for dense rows and uses no random numbers
    "ipopt.mumps_permuting_scaling": 0,
    "ipopt.mumps_scaling": 0,
}
_WARM_START = {  # stay beside the limits that bind, instead of starting again from well inside them
    "ipopt.warm_start_init_point": "yes",
    "ipopt.warm_start_slack_bound_push": 1e-6,
    "ipopt.warm_start_slack_bound_frac": 1e-6,
    "ipopt.warm_start_mult_bound_push": 1e-8,
}


class NumpyFunction(ca.Callback):  # type: ignore[misc]
    """A NumPy function of vectors as a CasADi function. It returns the nonzeros of `sparsity`."""

    def __init__(self, name: str, sizes: Sequence[int], sparsity: ca.Sparsity, body: Callable[..., Array]) -> None:
        super().__init__()
        self._sizes, self._sparsity, self._body = sizes, sparsity, body
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._sparsity

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview | None], results: Sequence[memoryview]) -> int:
        vectors = [
            np.zeros(size) if argument is None else np.frombuffer(argument)
            for size, argument in zip(self._sizes, arguments, strict=True)
        ]
        with np.errstate(all="ignore"):  # IPOPT steps back from a trial point that overflows
            np.frombuffer(results[0])[:] = self._body(*vectors)
        return 0


@dataclass(frozen=True)
class IpoptOutcome:
    """Where IPOPT stopped."""

    variables: Array
    multipliers: Array  # of the constraints
    converged: bool
    iterations: int


class Solver:
    """One NLP, to be solved from many starts. `derivatives` holds CasADi's ``jac_g`` and ``hess_lag``."""

    def __init__(self, problem: Mapping[str, ca.MX], derivatives: Mapping[str, ca.Function]) -> None:
        self._iterations_left = 0
        sizes = {"f": 1, "x": problem["x"].numel(), "g": problem["g"].numel(), "p": problem["p"].numel()}
        self._watch = NumpyFunction(
            "watch", [sizes[name.removeprefix("lam_")] for name in ca.nlpsol_out()], ca.Sparsity.scalar(), self._stops
        )
        options = {**_OPTIONS, **derivatives, "iteration_callback": self._watch}
        self._cold = ca.nlpsol("cold", "ipopt", dict(problem), options)
        self._warm = ca.nlpsol("warm", "ipopt", dict(problem), options | _WARM_START)

    def solve(self, most_iterations: int, multipliers: Array | None, **arguments: Array | float) -> IpoptOutcome:
        """Run IPOPT on `nlpsol`'s arguments, with a warm start if there are multipliers."""
        solver = self._cold if multipliers is None else self._warm
        self._iterations_left = most_iterations
        with _interrupt_deferred(self._give_up):
            result = solver(lam_g0=0 if multipliers is None else multipliers, **arguments)
        return IpoptOutcome(
            variables=result["x"].full().ravel(),
            multipliers=result["lam_g"].full().ravel(),
            converged=bool(solver.stats()["success"]),
            iterations=most_iterations - self._iterations_left,
        )

    def _give_up(self) -> None:
        self._iterations_left = 0

    def _stops(self, *iterate: Array) -> Array:
        self._iterations_left -= 1
        return np.array(self._iterations_left < 0, dtype=float)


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
