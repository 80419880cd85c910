"""Tasks on this machine's cores or on a Dask cluster, both behind `concurrent.futures`."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Protocol, TypeVar

from audioloc.errors import InputError
from audioloc.runs.cluster import Cluster, lost
from audioloc.support.text import printable

WINDOWS_JOBS = 61  # the most processes that Windows can wait for
THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "NUMBA")

Task = TypeVar("Task")


@dataclass(frozen=True)
class Failure:
    reason: str
    refused: bool = False
    """True if the input was at fault, so that another try would end the same way."""


class Workers(Protocol):
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def slots(self) -> int:
        """Return how many tasks can run at once. Raises InputError if none can, for good."""

    def close(self) -> None: ...


@contextmanager
def open_workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Yield `jobs` local processes, by default one for each core, or the workers of a Dask scheduler."""
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs counts local processes, and --scheduler uses a cluster's. Give one of the two.")
    if jobs is not None and not 1 <= jobs <= 1024:
        raise InputError(f"--jobs must be from 1 to 1024, not {jobs}. Leave it out to use every core.")
    with closing(_Processes(jobs or _cores()) if scheduler is None else Cluster(scheduler)) as workers:
        yield workers


def run_tasks(workers: Workers, function: Callable[[Task], Any], tasks: Iterable[Task]) -> Iterator[tuple[Task, Any]]:
    """Yield each task with its result or its Failure, as it ends. Only a few tasks are drawn ahead."""
    waiting = iter(tasks)
    running: dict[Future[Any], Task] = {}
    # A process that dies takes its whole pool along, so the tasks that were there run again, one by one.
    suspects: deque[Task] = deque()
    trial: Future[Any] | None = None
    while True:
        slots = workers.slots()
        if suspects and not running:
            trial = workers.submit(_run, function, suspects[0])
            running[trial] = suspects.popleft()
        while not suspects and trial not in running and len(running) < 2 * slots:
            if (task := next(waiting, None)) is None:
                break
            running[workers.submit(_run, function, task)] = task
        if not running:
            return
        for future in wait(running, timeout=2, return_when=FIRST_COMPLETED).done:
            task = running.pop(future)
            if future.cancelled():
                raise lost()
            error = future.exception()
            if not isinstance(error, BrokenExecutor):
                yield task, failure(error) if error else future.result()
            elif future is trial:
                yield task, Failure("its process died, perhaps for lack of memory")
            else:
                suspects.append(task)


def failure(error: BaseException) -> Failure:
    """Describe an exception in one line."""
    refused = isinstance(error, InputError)
    return Failure(printable(error if refused else f"{type(error).__name__}: {error}")[:1000], refused)


def _run(function: Callable[[Task], Any], task: Task) -> Any:
    from threadpoolctl import threadpool_limits

    # Neither limit is ever lifted: on a Dask worker, other threads run tasks too.
    threadpool_limits(1)
    os.environ["OMP_NUM_THREADS"] = "1"  # for audioloc's own threads
    try:
        return function(task)
    except Exception as error:
        return failure(error)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Processes:
    def __init__(self, count: int) -> None:
        self._count = min(count, WINDOWS_JOBS) if sys.platform == "win32" else count
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._driver_end = self._context.Pipe(duplex=False)
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._count, self._context, _start_worker, (self._lifeline,))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._pool.submit(function, *arguments)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._new_pool()
            return self._pool.submit(function, *arguments)

    def slots(self) -> int:
        return self._count

    def close(self) -> None:
        self._driver_end.close()
        self._pool.shutdown(cancel_futures=True)
        self._lifeline.close()


def _start_worker(lifeline: Connection) -> None:
    """Keep to one thread, leave Ctrl-C to the driver, and end when the driver does, however that happens."""
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in THREAD_SETTINGS})
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_driver() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        # This gives half-written files the time to be cleared away. On Windows, os.kill would end the process outright.
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGTERM)
        else:
            os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(2)
        os._exit(1)

    threading.Thread(target=follow_driver, daemon=True).start()
