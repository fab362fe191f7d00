"""Finding, opening and describing SoapySDR devices."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from arrayloc_hw.advice import option
from arrayloc_hw.errors import DeviceError
from arrayloc_hw.radios.soapy.library import RX, call, logged


@dataclass(frozen=True)
class Quirks:
    """What a driver needs, or gets wrong, that it does not say.

    Attributes
    ----------
    timed_commands
        Several channels must be started, and should be tuned, at a stated time.
    restarts_after_overflow
        It then begins its stream anew, on any tick of its clock and with its digital mixer reset.
    paired_channels
        Each two channels share an oscillator, which the driver puts between their carriers.
    false_timestamps
        Its timestamps are only a count kept by the host.
    dithers
        It dithers its synthesizer unless told not to, so that its phase drifts against another's.
    """

    timed_commands: bool = False
    restarts_after_overflow: bool = False
    paired_channels: bool = False
    false_timestamps: bool = False
    dithers: bool = False


QUIRKS = {
    "uhd": Quirks(timed_commands=True, restarts_after_overflow=True),
    "lime": Quirks(paired_channels=True),
    "rtlsdr": Quirks(false_timestamps=True, dithers=True),
}

# What tells one device of a driver from another.
_IDENTITY = ("driver", "remote", "remote:driver", "serial", "addr", "uri", "device_id", "mode")


class Device:
    """An open device, with the arguments by which it was found."""

    def __init__(self, arguments: Mapping[str, str]) -> None:
        self.arguments = dict(arguments)
        self.name = spec_of(arguments)
        driver = arguments.get("remote:driver", arguments.get("driver", ""))
        self.quirks = QUIRKS.get(driver, Quirks())
        try:
            self.handle: int | None = call("make", self.arguments)
        except DeviceError as error:
            raise DeviceError(f"cannot open {self.name}: {error}") from None

    def call(self, name: str, *arguments: Any) -> Any:
        """Call one of the library's functions on this device."""
        if self.handle is None:
            raise DeviceError("the radio has been closed; open it again")
        try:
            return call(name, self.handle, *arguments)
        except DeviceError as error:
            raise DeviceError(f"{self.name} failed in {name}: {error}") from None

    def ask(self, name: str, *arguments: Any) -> Any:
        """Call a getter that some drivers refuse; None if this one does."""
        with suppress(DeviceError):
            return self.call(name, *arguments)
        return None

    @property
    def channels(self) -> int:
        """How many channels receive."""
        return int(self.call("getNumChannels", RX))

    @property
    def has_clock(self) -> bool:
        """Whether it keeps a time of its own."""
        return not self.quirks.false_timestamps and bool(self.ask("hasHardwareTime", ""))

    def close(self) -> None:
        """Release it. One that has been unplugged may fail at that, to no harm."""
        self.ask("unmake")
        self.handle = None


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


def find(arguments: Mapping[str, str]) -> list[dict[str, str]]:
    """Return the full arguments of each radio that matches. Sound cards must be asked for."""
    found = call("enumerate", arguments)
    if "driver" not in arguments:
        found = [each for each in found if each.get("driver") != "audio"]
    # Some drivers list all their devices, whichever is asked for.
    exact = [each for each in found if all(each.get(k, v) == v for k, v in arguments.items())]
    return [{**each, **arguments} for each in exact or found]


def open_only(arguments: Mapping[str, str]) -> Device:
    """Open the one radio that matches, or raise with the choices."""
    found = find(arguments)
    if len(found) > 1:
        choices = "".join(
            f"\n  {option('device', spec_of(each))}  {each.get('label', '')}" for each in found
        )
        raise DeviceError(f"there are {len(found)} radios; choose one, or give several:{choices}")
    if found:
        return Device(found[0])
    reason = f" ({logged[-1]})" if logged else ""
    if "driver" in arguments:  # A driver may be able to open what it cannot search for.
        try:
            return Device(arguments)
        except DeviceError as error:
            reason = "" if "no match" in str(error) else f" ({error})"
    raise DeviceError(
        f"no radio was found for {spec_of(arguments)}{reason}; check its cable, and that its "
        "SoapySDR module is installed. `arrayloc devices` lists the radios"
    )


def spec_of(arguments: Mapping[str, str]) -> str:
    """Return what to give as ``--device`` for this radio."""
    pairs = [f"{key}={arguments[key]}" for key in _IDENTITY if arguments.get(key)]
    return f"soapy:{','.join(pairs)}".removesuffix(":")
