"""A process that does runs, for as long as its parent sends them.

Pickles come in on standard input: first the `Task`, then each run's changes. Each gets an `Answer` on standard output.
"""

import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import Any, BinaryIO

from ...fmus.cache import take_requests
from .pool import Answer, Task
from .rows import Row, run_row

_IDLE_S = 600  # on a cluster, the study that started this process may be gone without a word


def serve() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what components print must not land among the answers
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    task: Task = inbox.get()
    row = Row()  # the first answer says only that this process is ready
    with suppress(queue.Empty, BrokenPipeError):
        while True:
            sys.stdout.flush()
            pickle.dump(Answer(row, take_requests()), answers)
            answers.flush()
            row = run_row(task.scenario, inbox.get(timeout=_IDLE_S), outlines=task.outlines)
    _end()


def _listen(requests: BinaryIO, inbox: queue.SimpleQueue[Any]) -> None:
    """The input ends when the parent does, however it died, and then so does this process, even within a run."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        _end()


def _end() -> None:
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # with any child that steps a foreign FMU
    os._exit(0)


if __name__ == "__main__":
    serve()
