"""The cores of this machine, and one function run on many arguments in forked processes."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")

IN_WORKER = "ATTITWIN_IN_WORKER"  # set in the environment of a study's worker

_work: Callable[..., Any]  # set in a worker only


def usable_cores() -> int:
    """Those that this process may run on, which in a container can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spare_cores() -> int:
    """All usable cores, except in a worker, whose siblings have the others."""
    return 1 if IN_WORKER in os.environ or multiprocessing.parent_process() else usable_cores()


@contextmanager
def workers_for(work: Callable[..., Result], count: int) -> Iterator[Callable[..., Callable[[float], Result]]]:
    """Gives `submit(*arguments)`, which gives `result(timeout)`. No process outlives the block.

    `work` is inherited and may be a closure; its arguments and results are pickled. With one worker, or
    where this process cannot fork, `result` does the work itself. Otherwise it may raise `TimeoutError`.
    """
    if count < 2 or "fork" not in multiprocessing.get_all_start_methods() or multiprocessing.current_process().daemon:
        yield lambda *arguments: lambda timeout: work(*arguments)
        return
    with multiprocessing.get_context("fork").Pool(count, _begin, [work]) as pool:
        yield lambda *arguments: partial(_result, pool.apply_async(_run, arguments))


def _begin(work: Callable[..., Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # and its answer must work, whatever handler was inherited


def _run(*arguments: object) -> Any:
    return _work(*arguments)


def _result(pending: "multiprocessing.pool.AsyncResult[Result]", timeout: float) -> Result:
    pending.wait(timeout)
    if not pending.ready():
        raise TimeoutError
    return pending.get()
