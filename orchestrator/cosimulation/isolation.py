"""Running work in a forked child, so that native code cannot take the whole process down."""

import faulthandler
import mmap
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any, NoReturn, TypeVar

import numpy as np

from ...models.core.arrays import Array

CAN_ISOLATE = hasattr(os, "fork")
_POLL_S = 0.1

M = TypeVar("M")
R = TypeVar("R")


@dataclass(frozen=True)
class Crash:
    how: str


def shared_array(shape: tuple[int, int]) -> Array:
    """Zeros that a child writes and its parent reads, even after a crash."""
    return np.frombuffer(mmap.mmap(-1, 8 * prod(shape))).reshape(shape)


def run_isolated(
    work: Callable[[Callable[[M], None]], R], received: Callable[[M], None], waiting: Callable[[], None]
) -> R | Crash:
    """What `work(send)` returns or raises in a child. Whatever it sends is `received` here in the meantime."""
    reader, writer = multiprocessing.Pipe(duplex=False)
    sys.stdout.flush()
    sys.stderr.flush()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of threads: the child uses none of theirs
        child = os.fork()
    if not child:
        reader.close()
        _be_child(work, writer)
    writer.close()
    status = None
    try:
        while True:
            if not reader.poll(_POLL_S):
                if status is not None:  # it has ended, and a process of the FMU's own holds the pipe open
                    return _crash(status)
                ended, code = os.waitpid(child, os.WNOHANG)
                status = code if ended else None
                waiting()
                continue
            try:
                kind, content = reader.recv()
            except (EOFError, OSError):
                return _crash(status := os.waitpid(child, 0)[1] if status is None else status)
            if kind == "raised":
                raise content
            if kind == "returned":
                result: R = content
                return result
            received(content)
    finally:
        reader.close()
        if status is None:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _be_child(work: Callable[[Callable[[Any], None]], Any], writer: Any) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent takes Ctrl-C, and ends this process
        faulthandler.disable()
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # a progress bar's stand-ins belong to the parent
        try:
            ending = "returned", work(lambda message: writer.send(("sent", message)))
        except Exception as error:
            ending = "raised", error
        if sys.stdout:
            sys.stdout.flush()
        writer.send(ending)
    finally:
        os._exit(1)


def _crash(status: int) -> Crash:
    code = os.waitstatus_to_exitcode(status)
    return Crash(f"it ended the process with status {code}" if code >= 0 else signal.strsignal(-code) or str(code))
