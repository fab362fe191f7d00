"""Sets a radio up and reads everything back, since a setter that a driver lacks reports success."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from ctypes import c_double
from dataclasses import dataclass
from typing import Any

from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.radios.setup import Setup, per_channel
from arrayloc_hw.radios.soapy.clocks import LEAD_NS, set_at_pps, wait_until
from arrayloc_hw.radios.soapy.device import Device
from arrayloc_hw.radios.soapy.library import RX

# Seconds that an oscillator may take to lock.
LOCK_WAIT = 3.0
# For each quantity: its name, unit, and the difference too small to mention (a synthesizer's step).
_QUANTITIES = {
    "SampleRate": ("sample rate", "Hz", 0.01),
    "Frequency": ("carrier", "Hz", 1.0),
    "Bandwidth": ("bandwidth", "Hz", 1.0),
    "Gain": ("gain", "dB", 0.05),
}


@dataclass(frozen=True)
class Port:
    """One receiving channel of one device."""

    device: Device
    number: int

    def call(self, name: str, *arguments: Any) -> Any:
        """Call one of the library's functions on this channel."""
        return self.device.call(name, RX, self.number, *arguments)

    def ask(self, name: str, *arguments: Any) -> Any:
        """Call a getter that some drivers refuse; None if this one does."""
        return self.device.ask(name, RX, self.number, *arguments)


class Controls:
    """The settings of the chosen `ports`. Whatever did not take is told in `notes`."""

    def __init__(self, ports: Sequence[Port], setup: Setup, notes: list[str]) -> None:
        self.ports = ports
        self.devices = list(dict.fromkeys(port.device for port in ports))
        self._setup = setup
        self._notes = notes
        self._written: dict[str, str] = {}
        self._asked: dict[str, float] = {}

    def apply(self) -> None:
        """Make all the settings of the setup."""
        setup = self._setup
        for device in self.devices:
            self._select(device, "Clock", setup.clock_source)
            self._select(device, "Time", setup.time_source)
            if setup.clock_source not in (None, "internal"):
                _await_reference(device)
        self.write(setup.settings or {})
        for quantity, value in [("SampleRate", setup.sample_rate), ("Bandwidth", setup.bandwidth)]:
            if value is not None:
                self._set(quantity, [value] * len(self.ports))
                self._compare(quantity, [value] * len(self.ports))
        if setup.pps:  # After the rate, since a new master clock resets the time.
            set_at_pps(self.devices)
        if setup.antenna is not None:
            self._set_antennas(per_channel("antenna", setup.antenna, len(self.ports)))
        self._stop_agc()
        self.tune(setup.center_frequency, setup.gain)

    def tune(self, center_frequency: float | None, gain: Sequence[float] | None) -> None:
        """Set the carrier, then the gains, whose range may depend on it."""
        gains = None if gain is None else per_channel("gain", gain, len(self.ports))
        if center_frequency is not None:
            carriers = [center_frequency] * len(self.ports)
            with self._at_one_instant():
                self._set("Frequency", carriers, self._setup.tune_args or {})
            self._compare("Frequency", carriers)
            self._await_oscillators()
        if gains is not None:
            self._set("Gain", gains)
            self._compare("Gain", gains)

    def write(self, settings: Mapping[str, str], *, first_only: bool = False) -> None:
        """Write the driver's own settings, to every device or only the first."""
        for device in self.devices[:1] if first_only else self.devices:
            for key, value in settings.items():
                device.call("writeSetting", key, value)
                self._written[key] = actual = device.ask("readSetting", key) or ""
                if not _same_text(actual, value):
                    self._notes.append(
                        f"The setting {key}={value} reads back as {actual!r}; "
                        "the driver may not know it."
                    )

    def common(self, quantity: str) -> float:
        """Return the rate or the carrier, which the channels must share."""
        name, _, step = _QUANTITIES[quantity]
        # A driver that cannot read it back says 0, of which `_compare` has warned.
        asked = self._asked.get(quantity, 0.0)
        values: list[float] = [port.call(f"get{quantity}") or asked for port in self.ports]
        option = "--sample-rate" if quantity == "SampleRate" else "--center-frequency"
        if not all(0 < value < math.inf for value in values):
            raise DeviceError(f"the radio reports no {name}; give {option}")
        if max(values) - min(values) > step:
            raise DeviceError(
                f"the channels differ in {name}, {_listed(values)} Hz; "
                f"give a {option} that all can take"
            )
        return values[0]

    def read_back(self) -> dict[str, Any]:
        """Return the settings as the devices report them, as JSON values."""
        return {
            "devices": [
                {
                    "arguments": device.arguments,
                    "hardware": device.ask("getHardwareKey"),
                    "info": device.ask("getHardwareInfo"),
                    "clock_source": device.ask("getClockSource"),
                    "time_source": device.ask("getTimeSource"),
                }
                for device in self.devices
            ],
            "channels": [self._read_port(port) for port in self.ports],
            "gain_db": [port.ask("getGain") for port in self.ports],
            "pps": self._setup.pps,
            "device_settings": dict(self._written),
            "stream_args": dict(self._setup.stream_args or {}),
            "tune_args": dict(self._setup.tune_args or {}),
        }

    def _read_port(self, port: Port) -> dict[str, Any]:
        full_scale = c_double()
        native_format = port.ask("getNativeStreamFormat", full_scale)
        modes = {"agc": "Gain", "dc_correction": "DCOffset", "iq_correction": "IQBalance"}
        return {
            "device": self.devices.index(port.device),
            "channel": port.number,
            "center_frequency": port.ask("getFrequency"),
            "bandwidth": port.ask("getBandwidth"),
            "antenna": port.ask("getAntenna"),
            "native_format": native_format,
            "full_scale": full_scale.value,
            **{
                name: port.ask(f"get{mode}Mode") if port.ask(f"has{mode}Mode") else None
                for name, mode in modes.items()
            },
        }

    def _set(self, quantity: str, values: Sequence[float], *more: Any) -> None:
        name, unit, _ = _QUANTITIES[quantity]
        for port, value in zip(self.ports, values, strict=True):
            try:
                port.call(f"set{quantity}", value, *more)
            except DeviceError as error:
                raise DeviceError(
                    f"cannot set the {name} to {value:.12g} {unit}: {error}; "
                    "`arrayloc devices` lists the ranges"
                ) from None

    def _compare(self, quantity: str, wanted: Sequence[float]) -> None:
        name, unit, step = _QUANTITIES[quantity]
        self._asked[quantity] = wanted[0]
        actual = [port.call(f"get{quantity}") for port in self.ports]
        if not all(abs(a - b) <= step for a, b in zip(actual, wanted, strict=True)):
            self._notes.append(
                f"The {name} is {_listed(actual)} {unit}, not the {_listed(wanted)} asked for."
            )

    def _select(self, device: Device, kind: str, source: str | None) -> None:
        if source is not None:
            name = f"{kind.lower()} source"
            _check_listed(device, name, source, device.call(f"list{kind}Sources"))
            device.call(f"set{kind}Source", source)
            self._compare_names(name, device.call(f"get{kind}Source"), source)

    def _set_antennas(self, names: Sequence[str]) -> None:
        for port, name in zip(self.ports, names, strict=True):
            _check_listed(port.device, "antenna", name, port.call("listAntennas"))
            port.call("setAntenna", name)
            self._compare_names("antenna", port.call("getAntenna"), name)

    def _compare_names(self, what: str, actual: str, wanted: str) -> None:
        if actual != wanted:
            self._notes.append(f"The {what} is {actual!r}, not the {wanted!r} asked for.")

    def _stop_agc(self) -> None:
        for port in self.ports:
            if port.ask("hasGainMode"):
                port.call("setGainMode", False)
                if port.ask("getGainMode"):
                    self._notes.append("Automatic gain stays on, so gains and phases may wander.")

    def _await_oscillators(self) -> None:
        sensing = [p for p in self.ports if "lo_locked" in (p.ask("listChannelSensors") or ())]
        if not _comes_true(lambda: [p.ask("readChannelSensor", "lo_locked") for p in sensing]):
            self._notes.append("A local oscillator reports that it has not locked.")

    @contextmanager
    def _at_one_instant(self) -> Iterator[None]:
        """Hold commands back to one time, which gives some tuners a repeatable phase."""
        timed = [d for d in self.devices if d.quirks.timed_commands and len(self.ports) > 1]
        clocks = [timed[0] if self._setup.pps else device for device in timed]
        times = {clock: clock.call("getHardwareTime", "") + LEAD_NS for clock in clocks}
        try:
            for device, clock in zip(timed, clocks, strict=True):
                device.call("setHardwareTime", times[clock], "CMD")
            yield
        finally:
            for device in timed:
                device.call("setHardwareTime", 0, "CMD")
        if timed:
            time.sleep(LEAD_NS / 1e9)


def _await_reference(device: Device) -> None:
    sensors = {"ref_locked"} & set(device.ask("listSensors") or ())
    if not _comes_true(lambda: [device.call("readSensor", name) for name in sensors]):
        raise DeviceError(
            f"{device.name} did not lock to its reference clock; check that cable and its level"
        )


def _comes_true(readings: Callable[[], list[str | None]]) -> bool:
    return wait_until(lambda: "false" not in readings(), LOCK_WAIT)


def _check_listed(device: Device, what: str, name: str, listed: Sequence[str]) -> None:
    if name not in listed:
        remedy = f"choose among {', '.join(listed)}" if listed else "it offers no choice"
        raise InputError(f"{device.name} has no {what} {name!r}; {remedy}")


def _same_text(one: str, other: str) -> bool:
    with suppress(ValueError):
        return math.isclose(float(one), float(other), abs_tol=1e-6)
    return one.lower() == other.lower()


def _listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.12g}" for value in (values if len(set(values)) > 1 else values[:1]))
