import numpy as np

from arrayloc.monitor.window_queue import WindowQueue
from arrayloc_hw.radios.receiver import Block

RATE = 1000.0


def block(start, length, **more):
    """Samples that spell their own index, from a clock that began at 50 s."""
    return Block(np.arange(start, start + length)[None], 50 + start / RATE, 0.0, **more)


def taken(queue):
    window = queue.take()
    indices = np.hstack([each.samples[0] for each in window.blocks])
    assert (np.diff(indices) == 1).all()
    assert window.blocks[0].time == 50 + indices[0] / RATE
    assert abs(window.start - indices[0] / RATE) < 1e-9
    return indices[0], len(indices)


def test_windows_span_blocks_but_no_gap_or_reference():
    queue = WindowQueue(400, RATE)
    queue.add(block(0, 300))
    queue.add(block(300, 300))
    queue.add(block(1000, 30, continuous=False))
    assert [taken(queue), taken(queue)] == [(0, 400), (400, 200)]
    queue.add(block(1030, 500, continuous=False, reference=True))
    queue.add(block(2000, 400, continuous=False))
    assert (taken(queue), queue.skipped) == ((2000, 400), 0)


def test_the_oldest_windows_are_skipped_and_counted():
    queue = WindowQueue(100, RATE)
    for start in range(0, 1000, 50):
        queue.add(block(start, 50))
    assert (queue.skipped, taken(queue), taken(queue)) == (8, (800, 100), (900, 100))
    queue.close()
    assert queue.take() is None


def test_a_long_frame_is_not_taken_for_falling_behind():
    queue = WindowQueue(100, RATE)
    queue.add(block(0, 400))
    assert [taken(queue)[0] for _ in range(4)] == [0, 100, 200, 300]
