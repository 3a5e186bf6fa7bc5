"""Long-lived worker processes on this machine."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from ...errors import InputError
from ...workers import IN_WORKER
from ..scenario.scenarios import Scenario
from .draws import Changes
from .rows import Row


@dataclass(frozen=True)
class Task:
    """What all runs of a study share."""

    scenario: Scenario
    outlines: bool  # whether the judged signals are wanted


@dataclass(frozen=True)
class Job:
    """One run."""

    key: str  # in the journal
    changes: Changes


@dataclass(frozen=True)
class Answer:
    row: Row
    builds: Mapping[str, Path | None] = field(default_factory=dict)  # what it asked the cache for


Finished = Callable[[Job, Row], None]


class _Worker:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C goes to the parent alone
        )

    def ask(self, message: Task | Changes) -> Answer | None:
        """The answer, or None if the process ended."""
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            answer: Answer = pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return None
        return answer

    def end(self) -> str:
        """Stop the process and its children, and say how it ended."""
        if self._process.returncode is None and sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        status = self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        return f"exit status {status}" if status >= 0 else signal.strsignal(-status) or f"signal {-status}"


class Pool:
    """As many workers as there are threads that call `run` at once."""

    def __init__(self, task: Task, environment: Mapping[str, str] | None = None) -> None:
        self._task = task
        self._scratch = TemporaryDirectory(prefix="attitwin-", ignore_cleanup_errors=True)
        self._environment = {
            **os.environ,
            **(environment or {}),
            IN_WORKER: "1",
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
            "TMPDIR": self._scratch.name,  # so that a killed worker leaves nothing behind
        }
        self._lock = threading.Lock()
        self._started: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._closed = False

    def run(self, changes: Changes) -> Answer:
        """A run that loses its worker is tried once more in a new one, since the cause may have lain outside it."""
        with self._lock:
            worker = self._idle.pop() if self._idle else None
        for _ in range(2):
            worker = worker or self._start()
            if answer := worker.ask(changes):
                self._idle.append(worker)
                return answer
            how, worker = worker.end(), None
        return Answer(Row(failure=f"the run crashed its process ({how})"))

    def _start(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise InputError("The study was stopped.")
            self._started.append(worker := _Worker(self._environment))
        if not worker.ask(self._task):
            raise InputError(f"A worker process did not start ({worker.end()}). Check the memory, or lower --workers.")
        return worker

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in self._started:
            worker.end()
        self._scratch.cleanup()


def run_locally(task: Task, jobs: Sequence[Job], finished: Finished, workers: int) -> None:
    """Do the jobs, and hand over each row as soon as it is there."""
    waiting = iter(jobs)
    with ThreadPoolExecutor(workers) as threads, closing(Pool(task)) as pool:
        running = {threads.submit(pool.run, job.changes): job for job in islice(waiting, 2 * workers)}
        while running:
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:  # Windows takes Ctrl-C between
                finished(running.pop(future), future.result().row)
                running |= {threads.submit(pool.run, job.changes): job for job in islice(waiting, 1)}
