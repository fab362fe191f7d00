import signal

import pytest

from arrayloc.cli.prompts import interruptible


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("outside", "inside"),
    [(signal.SIG_DFL, signal.default_int_handler), (signal.SIG_IGN, signal.SIG_IGN)],
)
def test_a_hangup_interrupts_except_under_nohup(outside, inside):
    before = signal.signal(signal.SIGHUP, outside)
    try:
        with interruptible():
            assert signal.getsignal(signal.SIGHUP) is inside
        assert signal.getsignal(signal.SIGHUP) is outside
    finally:
        signal.signal(signal.SIGHUP, before)
