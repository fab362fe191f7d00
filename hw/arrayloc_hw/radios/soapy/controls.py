"""Sets a radio up and reads everything back, since a setter that a driver lacks reports success."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from ctypes import c_double
from typing import Any

from arrayloc_hw.advice import option
from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.radios.setup import GainSetting, Setup, per_channel
from arrayloc_hw.radios.soapy.clocks import wait_until
from arrayloc_hw.radios.soapy.device import Device, Port
from arrayloc_hw.radios.soapy.gain import get_gain, get_stages, set_gain, set_stages
from arrayloc_hw.radios.soapy.tuning import tune

# Seconds that an oscillator may take to lock.
LOCK_WAIT = 3.0
_GAIN_STEP = 0.05
# For each quantity: its name, unit, and the difference too small to mention (a synthesizer's step).
_QUANTITIES = {
    "SampleRate": ("sample rate", "Hz", 0.01),
    "Frequency": ("carrier", "Hz", 1.0),
    "Bandwidth": ("bandwidth", "Hz", 1.0),
    "Gain": ("gain", "dB", _GAIN_STEP),
}
# The automatic corrections, by their names in a recording and in SoapySDR.
_MODES = {"agc": "Gain", "dc_correction": "DCOffset", "iq_correction": "IQBalance"}


class Controls:
    """The settings of the chosen `ports`. Whatever did not take is told in `notes`."""

    def __init__(self, ports: Sequence[Port], setup: Setup, notes: list[str]) -> None:
        self.ports = ports
        self.devices = list(dict.fromkeys(port.device for port in ports))
        self._setup = setup
        self._notes = notes
        self._written: dict[str, str] = {}
        self._asked: dict[str, float] = {}
        # Asked once, before any gain is set: a bladeRF answers by trying its automatic gain out.
        self._modes = {
            port: {mode for mode in _MODES.values() if port.ask(f"has{mode}Mode")} for port in ports
        }

    def prepare(self) -> None:
        """Make the settings that must precede the streams: all but the carrier and the gains."""
        setup = self._setup
        for device in self.devices:
            self._select(device, "Clock", setup.clock_source)
            self._select(device, "Time", setup.time_source)
            if setup.clock_source not in (None, "internal"):
                _await_reference(device)
        self.write(setup.settings or {})
        for quantity, value in [("SampleRate", setup.sample_rate), ("Bandwidth", setup.bandwidth)]:
            if value is not None:
                with _setting(quantity, value):
                    for port in self.ports:
                        port.call(f"set{quantity}", value)
                self._compare(quantity, value)
        if setup.antenna is not None:
            self._set_antennas(per_channel("antenna", setup.antenna, len(self.ports)))
        self._stop_agc()
        self._stop_dithering()

    def tune(self, center_frequency: float | None, gain: GainSetting | None) -> None:
        """Set the carrier, then the gains, whose range may depend on it."""
        if gain is not None and not isinstance(gain, Mapping):
            gain = per_channel("gain", gain, len(self.ports))
        if center_frequency is not None:
            with _setting("Frequency", center_frequency):
                tune(self.ports, center_frequency, self._setup.tune_args or {})
            self._compare("Frequency", center_frequency)
            self._await_oscillators()
        if isinstance(gain, Mapping):
            self._set_stages(gain)
        elif gain is not None:
            for port, value in zip(self.ports, gain, strict=True):
                with _setting("Gain", value):
                    set_gain(port, value)
            self._note_difference("Gain", [get_gain(port) or 0.0 for port in self.ports], gain)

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
        remedy = option("sample_rate" if quantity == "SampleRate" else "center_frequency")
        if not all(0 < value < math.inf for value in values):
            raise DeviceError(f"the radio reports no {name}; give {remedy}")
        if max(values) - min(values) > step:
            raise DeviceError(
                f"the channels differ in {name}, {_listed(values)} Hz; "
                f"give a {remedy} that all can take"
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
            "gain_db": [get_gain(port) for port in self.ports],
            "pps": self._setup.pps,
            "device_settings": dict(self._written),
            "stream_args": dict(self._setup.stream_args or {}),
            "tune_args": dict(self._setup.tune_args or {}),
        }

    def _read_port(self, port: Port) -> dict[str, Any]:
        full_scale = c_double()
        native_format = port.ask("getNativeStreamFormat", full_scale)
        return {
            "device": self.devices.index(port.device),
            "channel": port.number,
            "center_frequency": port.ask("getFrequency"),
            "bandwidth": port.ask("getBandwidth"),
            "antenna": port.ask("getAntenna"),
            "gain_stages": get_stages(port),
            "native_format": native_format,
            "full_scale": full_scale.value,
            **{
                name: port.ask(f"get{mode}Mode") if mode in self._modes[port] else None
                for name, mode in _MODES.items()
            },
        }

    def _set_stages(self, stages: Mapping[str, float]) -> None:
        for port in self.ports:
            set_stages(port, stages)
        for name, wanted in stages.items():
            actual = [port.call("getGainElement", name) for port in self.ports]
            if not all(math.isclose(each, wanted, abs_tol=_GAIN_STEP) for each in actual):
                self._notes.append(
                    f"The gain stage {name} is {_listed(actual)}, not the {wanted:g} asked for."
                )

    def _compare(self, quantity: str, wanted: float) -> None:
        self._asked[quantity] = wanted
        actual = [port.call(f"get{quantity}") for port in self.ports]
        self._note_difference(quantity, actual, [wanted] * len(actual))

    def _note_difference(
        self, quantity: str, actual: Sequence[float], wanted: Sequence[float]
    ) -> None:
        name, unit, step = _QUANTITIES[quantity]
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
            if "Gain" in self._modes[port]:
                port.call("setGainMode", False)
                if port.ask("getGainMode"):
                    self._notes.append("Automatic gain stays on, so gains and phases may wander.")

    def _stop_dithering(self) -> None:
        """Switch it off where phases will be compared. It takes effect with the next tune."""
        if len(self.ports) == 1 or "dithering" in (self._setup.settings or {}):
            return
        for device in (device for device in self.devices if device.quirks.dithers):
            device.call("writeSetting", "dithering", "false")
            self._written["dithering"] = actual = device.ask("readSetting", "dithering") or ""
            if actual != "false":
                self._notes.append(
                    "The driver cannot switch dithering off, so the dongles' phases will drift "
                    "apart; build SoapyRTLSDR against a librtlsdr that has rtlsdr_set_dithering."
                )

    def _await_oscillators(self) -> None:
        sensing = [p for p in self.ports if "lo_locked" in (p.ask("listChannelSensors") or ())]
        if not _comes_true(lambda: [p.ask("readChannelSensor", "lo_locked") for p in sensing]):
            self._notes.append("A local oscillator reports that it has not locked.")


@contextmanager
def _setting(quantity: str, value: float) -> Iterator[None]:
    """Say what was being set, if the driver fails."""
    name, unit, _ = _QUANTITIES[quantity]
    try:
        yield
    except DeviceError as error:
        raise DeviceError(
            f"cannot set the {name} to {value:.12g} {unit}: {error}; "
            "`arrayloc devices` lists the ranges"
        ) from None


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
        remedy = f"choose among {', '.join(listed)}" if listed else "its driver offers no choice"
        raise InputError(f"{device.name} has no {what} {name!r}; {remedy}")


def _same_text(one: str, other: str) -> bool:
    with suppress(ValueError):
        return math.isclose(float(one), float(other), abs_tol=1e-6)
    return one.lower() == other.lower()


def _listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.12g}" for value in (values if len(set(values)) > 1 else values[:1]))
