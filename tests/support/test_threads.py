import time

import pytest

from arrayloc.support.threads import on_threads


def test_results_come_in_order_though_the_first_takes_longest():
    def slept(seconds):
        time.sleep(seconds)
        return seconds

    assert list(on_threads(slept, [0.05, 0, 0.01, 0])) == [0.05, 0, 0.01, 0]


def test_an_error_on_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(on_threads(lambda part: 1 / part, [1, 0, 2]))
