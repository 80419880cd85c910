"""The local pool and the journal, with tasks that cost nothing."""

import os

import pytest

from audioloc.errors import InputError
from audioloc.runs.journal import Journal
from audioloc.runs.workers import Failure, open_workers, run_tasks


def fragile(number):
    if number == 3:
        os._exit(9)
    if number == 5:
        raise InputError("does not fit")
    return 60 // (number - 7)


def threads(_):
    import numba
    import numpy as np
    from threadpoolctl import threadpool_info

    np.ones((2, 2)) @ np.ones((2, 2))
    return {numba.config.NUMBA_NUM_THREADS, *(pool["num_threads"] for pool in threadpool_info())}


def test_a_task_that_raises_or_dies_takes_no_other_with_it():
    with open_workers(jobs=2) as workers:
        outcomes = sorted(run_tasks(workers, fragile, range(10)), key=lambda pair: pair[0])
    failures = {
        3: Failure("its process died, perhaps for lack of memory"),
        5: Failure("does not fit", refused=True),
        7: Failure("ZeroDivisionError: integer division or modulo by zero"),
    }
    assert outcomes == [(number, failures.get(number) or 60 // (number - 7)) for number in range(10)]


def test_workers_keep_to_one_thread_and_tasks_are_drawn_as_needed(monkeypatch):
    for library in "OMP", "OPENBLAS", "NUMBA":
        monkeypatch.setenv(f"{library}_NUM_THREADS", "4")
    tasks = iter(range(1000))
    with open_workers(jobs=1) as workers:
        assert next(run_tasks(workers, threads, tasks))[1] == {1}
    assert next(tasks) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 0}, "--jobs must be from 1"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "Give one of the two"),
        ({"scheduler": "my cluster"}, "Write it as tcp://HOST:8786"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(InputError, match=message), open_workers(**options):
        pass


def test_a_journal_cut_at_any_byte_keeps_its_whole_entries_and_takes_more(tmp_path):
    path = tmp_path / "journal"
    Journal(path, afresh=False).add({"key": "a", "n": 1}, {"key": "b", "n": 2})
    whole = path.read_bytes()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        Journal(path, afresh=False).add({"key": "c"})
        assert list(Journal(path, afresh=False).entries) == [*"ab"[: whole[:size].count(b"}")], "c"]
