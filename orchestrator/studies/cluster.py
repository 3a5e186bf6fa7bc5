"""Runs on a Dask cluster.

Each Dask thread hands its runs to a worker process of ours, as on one machine, so a crash costs Dask nothing.
"""

import logging
import os
import pickle
import shutil
import uuid
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, as_completed, get_worker
from distributed.utils import silence_logging_cmgr

from ... import __version__
from ...errors import InputError
from ...workers import Pool
from ..cosimulation.loops import loop_library
from ..parts.keys import located_file
from ..scenario.scenarios import data_of, folder_of, moved
from .draws import Changes
from .jobs import Answer, Finished, Job, Task, answer_of
from .rows import Row
from .shipping import Builds, install, mirrored, packed, renamed, write_files

_CONNECT_S = 10
_AHEAD = 1000  # runs that the scheduler holds at once


class _Outpost(WorkerPlugin):  # type: ignore[misc]
    """A study's files and processes on one Dask worker. The scheduler also gives it to workers that join later."""

    def __init__(self, task: Task, files: Iterable[str], builds: Builds) -> None:
        folder = folder_of(task.scenario)
        paths = {name: located_file(name, folder) for name in files}
        self._version, self._compiler = __version__, os.environ.get("CC", "")
        self._task, self._builds, self._folder = pickle.dumps(task), builds, mirrored(folder)
        self._files = {mirrored(path): path.read_bytes() for path in paths.values()}
        self._absolute = {name: mirrored(path) for name, path in paths.items() if Path(name).expanduser().anchor}

    def setup(self, worker: Any) -> None:
        if self._version != __version__:
            raise InputError(f"A Dask worker has attitwin {__version__}. Install {self._version} there, as here.")
        self._root = Path(mkdtemp(prefix="attitwin-", dir=worker.local_directory))
        mirror = self._root / "files"
        (mirror / self._folder).mkdir(parents=True)
        write_files(mirror, self._files)
        install(self._root / "cache", self._builds)
        self._names = {name: str(mirror / path) for name, path in self._absolute.items()}
        task: Task = pickle.loads(self._task)
        scenario = moved(task.scenario, mirror / self._folder).changed(renamed(data_of(task.scenario), self._names))
        environment = {"ATTITWIN_CACHE": str(self._root / "cache"), "CC": self._compiler}  # builds are named after CC
        self._pool = Pool(replace(task, scenario=scenario), environment=environment)

    def run(self, changes: Changes, builds: Builds) -> Row | None:
        """The row, or None if the run needs something that cannot be compiled here."""
        install(self._root / "cache", builds)
        answer = answer_of(self._pool.run, renamed(changes, self._names))
        return answer.row if all(answer.builds.values()) else None

    def teardown(self, worker: Any) -> None:
        if hasattr(self, "_pool"):
            self._pool.close()
            shutil.rmtree(self._root, ignore_errors=True)


def _run_there(study: str, changes: bytes, builds: Builds) -> Row | None:
    outpost: _Outpost = get_worker().plugins[study]
    return outpost.run(pickle.loads(changes), builds)


def run_on_cluster(
    task: Task, jobs: Sequence[Job], finished: Finished, address: str, files: Iterable[str], built: Iterable[Path]
) -> None:
    """Do the jobs on the workers of the scheduler at `address`, which get these files and folders of the cache."""
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None
    study, builds = f"attitwin-{uuid.uuid4().hex}", packed({*built, loop_library().parent})
    # Dask logs tracebacks when it loses its scheduler, which is reported here in a sentence.
    with silence_logging_cmgr(logging.CRITICAL), client, closing(Pool(task)) as here:
        try:
            client.register_plugin(_Outpost(task, files, builds), name=study)
            _collect(client, study, jobs, finished, here, builds)
        except ImportError as error:
            raise InputError(f"The cluster at {address} lacks a package: {error}. Install it there.") from None
        finally:
            with suppress(Exception):  # the scheduler may be gone, and what ended the study matters more
                client.unregister_worker_plugin(study)


def _collect(
    client: Any, study: str, jobs: Sequence[Job], finished: Finished, here: Pool[Answer], sent: Builds
) -> None:
    """Keep the cluster busy.

    Some libraries, such as the planner's, are built only within a run. If a worker cannot compile one, that
    run is done `here`, and what it built goes with any other run that comes back for want of it.
    """
    late: Builds = {}
    running: dict[Any, tuple[Job, int]] = {}
    arrivals = as_completed(loop=client.loop)

    def submit(job: Job, builds: Mapping[str, Any]) -> None:
        # Pickled, since Dask would search the user's values for tasks.
        future = client.submit(_run_there, study, pickle.dumps(job.changes), builds, pure=False)
        running[future] = job, len(builds)
        arrivals.add(future)

    for job in jobs[:_AHEAD]:
        submit(job, {})
    waiting = iter(jobs[_AHEAD:])
    for future in arrivals:
        job, carried = running.pop(future)
        row = _row_of(future)
        if row is None and carried < len(late):
            submit(job, late)
            continue
        if row is None:
            answer = answer_of(here.run, job.changes)
            row = answer.row
            late = {**late, **packed(path for name, path in answer.builds.items() if path and name not in sent)}
        finished(job, row)
        if following := next(waiting, None):
            submit(following, {})


def _row_of(future: Any) -> Row | None:
    try:
        row: Row | None = future.result()
    except KilledWorker:
        return Row(failure="the run was lost with its Dask worker, each time that it was tried")
    except CancelledError:
        raise InputError("The Dask scheduler was lost, or cancelled the runs. The same command resumes them.") from None
    except OSError as error:
        raise InputError(f"A Dask worker failed: {error}. The same command resumes the runs.") from None
    return row
