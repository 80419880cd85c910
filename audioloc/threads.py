"""Spreads independent jobs over the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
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


def map_threads(function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
    """Return `function` of each job. BLAS keeps to one thread meanwhile: on small matrices more only get in the way."""
    if len(jobs) < 2:  # as in every frame of a stream, which cannot afford the set-up
        return [function(job) for job in jobs]
    with _libraries().limit(limits=1, user_api="blas"):
        if (threads := min(thread_count(), len(jobs))) < 2:
            return [function(job) for job in jobs]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(function, jobs))
