"""Work done ahead on another thread comes in order, stays bounded, and reports its errors."""

from threading import Event

import pytest

from audioloc import threads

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
