"""Brings the clocks of several devices to one time, and tells whether they are."""

import time
from collections.abc import Callable, Sequence

from arrayloc_hw.advice import option
from arrayloc_hw.errors import DeviceError
from arrayloc_hw.radios.soapy.device import Device

# How far ahead a timed command is set, so that it arrives before it is due.
LEAD_NS = 200_000_000
# Seconds within which a pulse must come.
PULSE_WAIT = 1.5
_POLL = 0.005
# Clocks that were started separately do not come this close by chance.
_AGREEMENT_NS = 1_000_000
# Timed commands fall on whole milliseconds, which are ticks of nearly any master clock.
_GRID_NS = 1_000_000


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    """Return whether `condition` comes true in time."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL)
    return True


def set_at_pps(devices: Sequence[Device]) -> None:
    """Set every clock to Unix time on the same pulse, and check that each was."""
    for device in devices:
        if not device.ask("hasHardwareTime", "PPS"):
            raise DeviceError(
                f"{device.name} cannot set its time by PPS; leave out {option('pps', True)}"
            )
    # Just after one pulse there is a whole second in which to tell them all of the next.
    _await_pulse(devices[0])
    second = round(time.time()) + 1
    for device in devices:
        device.call("setHardwareTime", second * 10**9, "PPS")
    _await_pulse(devices[0])
    if len(devices) > 1 and not wait_until(lambda: clocks_agree(devices), PULSE_WAIT):
        raise DeviceError("the radios did not all take the same PPS pulse; check their PPS cables")


def clocks_agree(devices: Sequence[Device]) -> bool:
    """Return whether all the devices have running clocks that show the same time."""
    if not all(device.has_clock for device in devices):
        return False
    before, *others, after = (d.call("getHardwareTime", "") for d in [*devices, devices[0]])
    return before < after and all(
        before - _AGREEMENT_NS <= other <= after + _AGREEMENT_NS for other in others
    )


def times_ahead(devices: Sequence[Device]) -> dict[Device, int]:
    """Return nanoseconds a little ahead on each device's clock: one time, if those agree."""
    devices = list(dict.fromkeys(devices))
    clocks = devices[:1] * len(devices) if len(devices) > 1 and clocks_agree(devices) else devices
    now = {clock: clock.call("getHardwareTime", "") for clock in dict.fromkeys(clocks)}
    return {
        device: (now[clock] + LEAD_NS) // _GRID_NS * _GRID_NS
        for device, clock in zip(devices, clocks, strict=True)
    }


def _await_pulse(device: Device) -> None:
    last = device.call("getHardwareTime", "PPS")
    if not wait_until(lambda: device.call("getHardwareTime", "PPS") != last, PULSE_WAIT):
        raise DeviceError(
            f"{device.name} sees no PPS pulse; check that cable and {option('time_source')}"
        )
