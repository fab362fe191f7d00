"""Several analysts search side by side, and their windows are still posted in order."""

from threading import Event
from types import SimpleNamespace

import pytest

from arrayloc import ArraylocError
from arrayloc.monitor.receivers import DemoReceiver, Unrecorded
from arrayloc.monitor.session import Session
from arrayloc.monitor.window_queue import WindowQueue
from tests.monitor.running import eventually


@pytest.mark.parametrize("fails", [False, True])
def test_a_quick_window_waits_for_the_slow_one_before_it(fails):
    receiver, second_done, events = DemoReceiver(), Event(), []
    block = eventually(receiver.read)
    queue = WindowQueue(block.length // 2, receiver.sample_rate)

    def analyse(_, start):
        if start:
            second_done.set()
        else:
            assert second_done.wait(60)
            Event().wait(0.1)  # time enough for the second to jump the queue
            if fails:
                raise ArraylocError("no luck")
        return SimpleNamespace(result=SimpleNamespace(start=start, end=start + 0.1))

    def post(analysis, **_):
        events.append("second" if analysis.result.start else "first")

    board = SimpleNamespace(recorder=Unrecorded(receiver), post=post)
    analysts = [SimpleNamespace(analyse=analyse, close=lambda: None)] * 2
    with Session(queue, analysts, board, events.append).running():
        queue.add(block)
        eventually(lambda: len(events) == 2)
    assert events == ["A search failed: no luck." if fails else "first", "second"]
