"""A channel's gain, overall and stage by stage."""

from collections.abc import Mapping

from arrayloc_hw.errors import InputError
from arrayloc_hw.radios.soapy.device import Port

# SDRplay's stages. They are reductions, which SoapySDR adds up as though they were gains.
_REDUCTIONS = {"IFGR", "RFGR"}


def stage_ranges(port: Port) -> dict[str, tuple[float, float]]:
    """Return the least and the most of each stage, in the driver's own unit."""
    names = port.ask("listGains") or ()
    return {name: port.ask("getGainElementRange", name) or (0.0, 0.0) for name in names}


def get_stages(port: Port) -> dict[str, float | None]:
    """Return each stage's value, in the driver's own unit; None where it does not say."""
    return {name: port.ask("getGainElement", name) for name in port.ask("listGains") or ()}


def set_stages(port: Port, stages: Mapping[str, float]) -> None:
    """Set stages by name. Some drivers check neither names nor values, so both are checked here."""
    ranges = stage_ranges(port)
    for name, value in stages.items():
        if name not in ranges:
            remedy = f"choose among {', '.join(ranges)}" if ranges else "give one overall gain"
            raise InputError(f"{port.device.name} has no gain stage {name!r}; {remedy}")
        low, high = ranges[name]
        if low < high and not low <= value <= high:
            raise InputError(f"the gain stage {name} runs from {low:g} to {high:g}; got {value:g}")
    for name, value in stages.items():
        port.call("setGainElement", name, value)


def get_gain(port: Port) -> float | None:
    """Return the overall gain in decibels, more being louder; None if the driver does not say."""
    value = port.ask("getGain")
    return None if value is None else _louder_upward(port, value)


def set_gain(port: Port, gain: float) -> None:
    """Set the overall gain in decibels, more being louder."""
    port.call("setGain", _louder_upward(port, gain))


def _louder_upward(port: Port, value: float) -> float:
    """Turn a sum of reductions into a gain, or back, by mirroring it within its range."""
    if set(port.ask("listGains") or ()) != _REDUCTIONS:
        return value
    low, high = port.call("getGainRange")
    return float(low + high - min(max(value, low), high))
