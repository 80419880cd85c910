"""Spreads independent jobs over the cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
MOST_THREADS = 4  # each holds a job's working memory


def thread_count() -> int:
    """Return how many threads to use: the cores that this process may run on, or OMP_NUM_THREADS if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(asked) if asked.isdecimal() else cores, MOST_THREADS), 1)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return the pool that calls of `map_threads` share. A forked process needs its own: threads do not come along."""
    return ThreadPoolExecutor(threads)


def map_threads(function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
    """Return `function` of each job. It must not call `map_threads` itself: it would wait for its own pool.

    BLAS keeps to one thread meanwhile: on small matrices more only get in the way.
    """
    if len(jobs) < 2:  # as in every frame of a stream, which cannot afford the set-up
        return [function(job) for job in jobs]
    with _libraries().limit(limits=1, user_api="blas"):
        if (threads := thread_count()) < 2:
            return [function(job) for job in jobs]
        return list(_pool(threads, os.getpid()).map(function, jobs))


@contextmanager
def meanwhile(job: Callable[[], Outcome]) -> Iterator[Callable[[], Outcome]]:
    """Do a job on another thread, if there is a core for it, and give a function that returns its outcome."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(job).result if thread_count() > 1 else job


@contextmanager
def one_ahead(outcomes: Iterator[Outcome]) -> Iterator[Iterator[Outcome]]:
    """Give the same outcomes, none of them None, from a thread that starts at once and stays one ahead of their use."""
    with _libraries().limit(limits=1, user_api="blas"), ThreadPoolExecutor(1) as pool:
        if thread_count() < 2:
            yield outcomes
            return
        coming = pool.submit(next, outcomes, None)

        def taken() -> Iterator[Outcome]:
            nonlocal coming
            while (outcome := coming.result()) is not None:
                coming = pool.submit(next, outcomes, None)
                yield outcome

        yield taken()
