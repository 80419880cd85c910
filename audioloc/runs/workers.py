"""Tasks on this machine's cores or on a Dask cluster, both behind `concurrent.futures`."""

import logging
import multiprocessing
import os
import re
import signal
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
from audioloc.support.text import brief, printable
from audioloc.version import __version__

CONNECT_S = 5.0
WORKERS_S = 10.0  # for a first worker to join
DESERTED_S = 60.0  # for a worker to come back after the last one left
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
    with closing(_Processes(jobs or _cores()) if scheduler is None else _Cluster(scheduler)) as workers:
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
                raise _lost()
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
    return min(os.cpu_count() or 1, 61)  # the most that Windows can wait for


class _Processes:
    def __init__(self, count: int) -> None:
        self._count = count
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
        os.kill(os.getpid(), signal.SIGTERM)  # gives half-written files the time to be cleared away
        time.sleep(2)
        os._exit(1)

    threading.Thread(target=follow_driver, daemon=True).start()


class _Cluster:
    def __init__(self, address: str) -> None:
        match = re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\w:]+\]):([0-9]{1,5})/?", address)
        if not match or not 0 < int(match[4]) < 65536:
            raise InputError(f"--scheduler {brief(address)} is no address. Write it as tcp://HOST:8786.")
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask. In the audioloc checkout: pip install ".[cluster]"') from None
        for name in "distributed", "distributed.client":  # their faults reach the user as our messages
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._address = address.removesuffix("/")
        try:
            self._client = Client(self._address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            raise InputError(
                f"no Dask scheduler answers at {address}. Start one there with `dask scheduler`, "
                "or leave out --scheduler to use this machine's cores."
            ) from None
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise
        self._executor = self._client.get_executor(pure=False)
        self._manned_at = time.monotonic()

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=WORKERS_S)
        except TimeoutError:
            raise self._deserted() from None
        for worker, version in self._client.run(_version, on_error="return").items():
            if version != __version__ and not isinstance(version, OSError):  # one that just left does no harm
                has = f"audioloc {printable(version)}" if isinstance(version, str) else "no audioloc"
                raise InputError(f"the worker at {printable(worker)} has {has}. Install audioloc {__version__} there.")

    def _deserted(self) -> InputError:
        return InputError(
            f"the scheduler at {self._address} has no workers. Start some with `dask worker {self._address}`, "
            "then run the same command again."
        )

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._client.status != "running":
            raise _lost()
        return self._executor.submit(function, *arguments)

    def slots(self) -> int:
        if self._client.status != "running":
            raise _lost()
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, AttributeError):  # the client drops its scheduler when the line breaks
            raise _lost() from None
        if threads:
            self._manned_at = time.monotonic()
        elif time.monotonic() - self._manned_at > DESERTED_S:
            raise self._deserted()
        return max(threads, 1)

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_S)


def _version() -> str:
    return __version__


def _lost() -> InputError:
    return InputError("the scheduler went away. What was finished is saved: restart it and run the same command again.")
