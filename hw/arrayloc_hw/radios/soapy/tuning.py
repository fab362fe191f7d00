"""Tunes channels to one carrier, in the way that each driver needs."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from arrayloc_hw.radios.soapy.clocks import LEAD_NS, times_ahead
from arrayloc_hw.radios.soapy.device import Device, Port

# An LMS7002M's oscillator goes no lower, and below it the digital mixers make up the difference.
_LOWEST_OSCILLATOR = 30e6
# One of these is far from any two carriers: beyond the 160 MHz that those mixers could bridge.
_DETOURS = (500e6, 1500e6, 2500e6)


def tune(ports: Sequence[Port], carrier: float, arguments: Mapping[str, str]) -> None:
    """Tune these channels to `carrier` hertz, with the driver's own tuning `arguments`."""
    devices = list(dict.fromkeys(port.device for port in ports))
    timed = [device for device in devices if device.quirks.timed_commands and len(ports) > 1]
    with _at_one_instant(timed):
        for device in devices:
            if device.quirks.paired_channels and device.channels > 1:
                _tune_pairs(device, carrier, arguments)
                continue
            for port in (port for port in ports if port.device is device):
                port.call("setFrequency", carrier, arguments)


def _tune_pairs(device: Device, carrier: float, arguments: Mapping[str, str]) -> None:
    """Tune all of a LimeSDR's channels, so that no pair is ever asked for two close carriers.

    LimeSuite would put their oscillator between the two, set the sample clock anew and switch both
    digital mixers on; and once the carriers agreed it would switch only one mixer off.
    """
    for number in range(0, device.channels - 1, 2):
        first, second = Port(device, number), Port(device, number + 1)
        near = carrier, second.call("getFrequency")
        far = max(_DETOURS, key=lambda detour: min(abs(detour - each) for each in near))
        for port, frequency in [(first, far), (second, carrier), (first, carrier)]:
            port.call("setFrequency", frequency, arguments)
        if carrier >= _LOWEST_OSCILLATOR:  # A lower carrier before this one leaves a mixer on.
            for port in (first, second):
                port.call("setFrequencyComponent", "BB", 0.0, {})


@contextmanager
def _at_one_instant(devices: Sequence[Device]) -> Iterator[None]:
    """Hold commands back to one time, which gives some tuners a repeatable phase."""
    try:
        for device, when in times_ahead(devices).items():
            device.call("setHardwareTime", when, "CMD")
        yield
    finally:
        for device in devices:
            device.call("setHardwareTime", 0, "CMD")
    if devices:
        time.sleep(LEAD_NS / 1e9)
