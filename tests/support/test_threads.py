"""Work done on other threads comes in order, stays bounded, reports its errors, and survives a fork."""

import multiprocessing
import os
from threading import Barrier, Event, get_ident

import pytest

from audioloc.support import threads

PATIENCE_S = 30


@pytest.fixture(params=[1, 2])
def cores(request, monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: request.param)
    return request.param


def test_outcomes_come_in_order_and_then_the_error(cores):
    def failing():
        yield from range(5)
        raise OSError("gone")

    taken = []
    with pytest.raises(OSError, match="gone"), threads.one_ahead(failing()) as outcomes:
        taken.extend(outcomes)
    assert taken == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("used", [0, 3])
def test_a_second_core_makes_exactly_one_more_than_is_used(cores, used):
    numbers = iter(range(100))
    with threads.one_ahead(numbers) as outcomes:
        assert [next(outcomes) for _ in range(used)] == list(range(used))
    assert next(numbers) == used + (cores > 1)


def test_the_first_is_made_before_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    started = Event()

    def noticed():
        started.set()
        yield 0

    with threads.one_ahead(noticed()):
        assert started.wait(PATIENCE_S)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_gets_threads_of_its_own(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    job = (Barrier(2).wait, [PATIENCE_S] * 2)  # it ends only if two threads meet
    assert sorted(threads.map_threads(*job)) == [0, 1]
    child = multiprocessing.get_context("fork").Process(target=threads.map_threads, args=job, daemon=True)
    child.start()
    child.join(PATIENCE_S)
    assert child.exitcode == 0


@pytest.mark.parametrize("cores", [1, 2])
def test_a_job_meanwhile_takes_another_thread_only_where_there_is_a_core_for_it(monkeypatch, cores):
    monkeypatch.setattr(threads, "thread_count", lambda: cores)
    with threads.meanwhile(get_ident) as worker, threads.meanwhile(lambda: 1 / 0) as failed:
        pass
    assert (worker() != get_ident()) == (cores > 1)
    with pytest.raises(ZeroDivisionError):
        failed()
