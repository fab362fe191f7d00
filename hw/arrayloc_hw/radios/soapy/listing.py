"""What a SoapySDR radio can do, for ``arrayloc devices``."""

from collections.abc import Mapping
from typing import Any

from arrayloc_hw.errors import DeviceError
from arrayloc_hw.radios.soapy.device import Device, Port, spec_of
from arrayloc_hw.radios.soapy.gain import stage_ranges


def describe(arguments: Mapping[str, str]) -> dict[str, Any]:
    """Return a radio's channels and ranges as JSON values, or the `error` in opening it."""
    listing = {"device": spec_of(arguments), "label": arguments.get("label", "")}
    try:
        device = Device(arguments)
    except DeviceError as error:
        return {**listing, "error": str(error)}
    try:
        return {
            **listing,
            "clock_sources": device.ask("listClockSources") or [],
            "time_sources": device.ask("listTimeSources") or [],
            "hardware_time": device.has_clock,
            "channels": [_ranges(Port(device, number)) for number in range(device.channels)],
        }
    finally:
        device.close()


def _ranges(port: Port) -> dict[str, Any]:
    return {
        "center_frequency": port.ask("getFrequencyRange") or [],
        "sample_rate": port.ask("getSampleRateRange") or [],
        "bandwidth": port.ask("getBandwidthRange") or [],
        "gain_db": port.ask("getGainRange"),
        "gain_stages": stage_ranges(port),
        "antennas": port.ask("listAntennas") or [],
    }
