"""The cores of this machine, and the pool of processes that runs one function on many arguments."""

import multiprocessing
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import wait
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, Generic, NoReturn, TypeVar

from .errors import InputError

Result = TypeVar("Result")

_IN_WORKER = "ATTITWIN_IN_WORKER"  # set in the environment of a worker that is a new interpreter
_POLL_S = 0.1  # between looks at whether a silent worker lives
_EXIT_S = 1.0  # for a worker that has closed its pipe to end by itself, and so tell its status
_IDLE_S = 600  # on a cluster, the study that started a worker may be gone without a word


def usable_cores() -> int:
    """Those that this process may run on, which in a container can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spare_cores() -> int:
    """All usable cores, except in a worker, whose siblings have the others."""
    return 1 if _IN_WORKER in os.environ or multiprocessing.parent_process() else usable_cores()


class WorkerDied(InputError):
    """A worker ended `how`, such as "Killed" or "exit status 7", before it had answered to these `arguments`."""

    def __init__(self, how: str, arguments: tuple[Any, ...], task: str = "its task") -> None:
        super().__init__(
            f"A worker process died ({how}) before it finished {task}. If the memory ran out, use fewer workers."
        )
        self.how, self.arguments, self._task = how, arguments, task

    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerDied, (self.how, self.arguments, self._task)


@contextmanager
def workers_for(work: Callable[..., Result], count: int) -> Iterator[Callable[..., Callable[[float | None], Result]]]:
    """Gives `submit(*arguments)`, which gives `result(timeout)`. `work` may be a closure.

    With one worker, or where this process cannot fork, `result` does the work itself. Otherwise it may raise
    `TimeoutError` or `WorkerDied`.
    """
    if count < 2 or "fork" not in multiprocessing.get_all_start_methods() or multiprocessing.current_process().daemon:
        yield lambda *arguments: lambda timeout: work(*arguments)
        return
    with closing(Pool(work, count, fork=True)) as pool:
        yield lambda *arguments: pool.submit(*arguments).result


class Pool(Generic[Result]):
    """Processes that run `work`, whose arguments and results are pickled. None outlives `close`, or this process.

    By default each is a new interpreter with `environment` added, which is started when needed and is sent `work`.
    A call that loses its worker is tried once more, since the cause may have lain outside it, and only that call fails.

    With `fork`, all `count` workers start now and inherit `work`. Forking is unsafe once the pool's threads run, so
    none can be replaced: the first death is raised at once by every call that is unfinished.
    """

    def __init__(
        self,
        work: Callable[..., Result],
        count: int = 1,
        *,
        fork: bool = False,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._work, self._fork = work, fork
        self._scratch = TemporaryDirectory(prefix="attitwin-", ignore_cleanup_errors=True)
        self._environment = {
            **os.environ,
            **(environment or {}),
            _IN_WORKER: "1",
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
            "TMPDIR": self._scratch.name,  # so that a killed worker leaves nothing behind
        }
        self._threads, self._lock = ThreadPoolExecutor(count), threading.Lock()
        self._started: list[_Worker] = []
        self._stopped: InputError | None = None
        try:
            self._started.extend(_Worker(work) for _ in range(count if fork else 0))
        except BaseException:
            self.close()
            raise
        self._idle = list(self._started)

    def submit(self, *arguments: Any) -> Future[Result]:
        """`run` in the background, with at most `count` at once."""
        return self._threads.submit(self.run, *arguments)

    def run(self, *arguments: Any) -> Result:
        """What `work` returns or raises in a worker. Each thread that calls this at once takes a worker of its own."""
        request = pickle.dumps(arguments)
        for attempt in range(2):
            worker = self._take(new=attempt > 0)
            if answer := worker.ask(request):
                self._idle.append(worker)
                result, error = pickle.loads(answer)
                if error:
                    raise error
                return result  # type: ignore[no-any-return]
            death = WorkerDied(worker.end(_EXIT_S), arguments)
            if self._fork:
                self._stop(death)
        raise death

    def close(self) -> None:
        self._stop(InputError("The workers were stopped."))
        self._threads.shutdown(cancel_futures=True)
        self._scratch.cleanup()

    def _take(self, *, new: bool) -> "_Worker":
        with self._lock:
            if self._stopped:
                raise self._stopped
            if self._idle and not new:
                return self._idle.pop()
            self._started.append(worker := _Worker(self._environment))
        if not worker.ask(pickle.dumps(self._work)):
            how = worker.end(_EXIT_S)
            raise InputError(f"A worker process did not start ({how}). Check the memory, or lower --workers.")
        return worker

    def _stop(self, reason: InputError) -> None:
        with self._lock:
            self._stopped = self._stopped or reason
            for worker in self._started:
                worker.end()


class _Worker:
    """A fork that has this work, or a new interpreter with this environment. It leads a process group of its own."""

    def __init__(self, start: Callable[..., Any] | Mapping[str, str]) -> None:
        self._process: Any
        self._status: Callable[[], int | None]
        self._lock, self._how = threading.Lock(), ""
        if callable(start):
            (their_input, requests), (answers, their_output) = os.pipe(), os.pipe()
            self._requests, self._answers = os.fdopen(requests, "wb"), os.fdopen(answers, "rb")
            with os.fdopen(their_input, "rb") as theirs_in, os.fdopen(their_output, "wb") as theirs_out:
                ends = start, theirs_in, theirs_out, self._requests
                self._process = multiprocessing.get_context("fork").Process(target=_be_fork, args=ends, daemon=True)
                self._process.start()
            self._wait, self._status = self._process.join, lambda: self._process.exitcode
        else:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__} as workers; workers._be_interpreter()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=start,
                start_new_session=True,
            )
            self._requests, self._answers = self._process.stdin, self._process.stdout
            self._wait, self._status = self._process.wait, self._process.poll

    def ask(self, request: bytes) -> bytes | None:
        """The pickled answer, or None if the process ended."""
        with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            _send(self._requests, request)
            while sys.platform != "win32" and not wait([self._answers.fileno()], _POLL_S):
                if self._status() is not None:  # a child of its own keeps the pipe open
                    return None
            return bytes(pickle.load(self._answers))
        return None

    def end(self, patience_s: float = 0) -> str:
        """Stop the process and its children, and say how it ended."""
        with self._lock:
            if not self._how:
                with suppress(subprocess.TimeoutExpired):
                    self._wait(patience_s)
                if sys.platform != "win32":
                    with suppress(OSError):
                        os.killpg(self._process.pid, signal.SIGKILL)
                self._process.kill()
                self._wait()
                for pipe in self._requests, self._answers:
                    with suppress(OSError):
                        pipe.close()
                code = self._status() or 0
                self._how = f"exit status {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"
            return self._how


def _send(pipe: IO[bytes], pickled: bytes) -> None:
    """Pickled once more, so that a message which does not load still leaves the pipe in step."""
    pickle.dump(pickled, pipe)
    pipe.flush()


def _be_fork(work: Callable[..., Any], requests: IO[bytes], answers: IO[bytes], parents_end: IO[bytes]) -> None:
    os.setsid()
    parents_end.close()
    _serve(work, requests, answers)


def _be_interpreter() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the work prints must not land among the answers
    with suppress(EOFError, BrokenPipeError):  # the parent is gone already
        work = pickle.loads(pickle.load(requests))
        _send(answers, b"ready")
        _serve(work, requests, answers, _IDLE_S)


def _serve(work: Callable[..., Any], requests: IO[bytes], answers: IO[bytes], idle_s: float | None = None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # whatever handler was inherited
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        """The input ends when the parent does, however it died, and then so does this process, even within a call."""
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            _leave()

    threading.Thread(target=listen, daemon=True).start()
    with suppress(queue.Empty, BrokenPipeError):
        while request := inbox.get(timeout=idle_s):
            try:
                answer = pickle.dumps((work(*pickle.loads(request)), None))
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                answer = pickle.dumps((None, error))
            if sys.stdout:
                sys.stdout.flush()
            _send(answers, answer)
    _leave()


def _leave() -> NoReturn:
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)  # with any child, such as one that steps a foreign FMU
    os._exit(0)
