"""Loads PortAudio, and finds the computer's sound inputs."""

import shlex
from dataclasses import dataclass
from typing import Any

from arrayloc_hw.advice import on_command_line, option
from arrayloc_hw.errors import DeviceError

# An ALSA plug-in or sound server that offers so many channels would take any number.
_ANY_CHANNELS = 32


@dataclass(frozen=True)
class SoundInput:
    """One input, as PortAudio lists it.

    Attributes
    ----------
    spec
        What to give as the device.
    system
        Such as ALSA, Core Audio or WASAPI.
    channels
        How many it has; None if it does not say.
    sample_rate
        Hertz, unless another is asked for.
    default
        Whether the system uses it when none is named.
    """

    index: int
    name: str
    spec: str
    system: str
    channels: int | None
    sample_rate: float
    default: bool


def portaudio() -> Any:
    """Return the sounddevice module, or raise DeviceError with how to install it."""
    try:
        import sounddevice
    except ImportError:
        raise DeviceError("microphones need sounddevice; run: pip install sounddevice") from None
    except OSError:
        raise DeviceError(
            "the PortAudio library was not found; install it with `sudo apt install libportaudio2` "
            "(Fedora: `dnf install portaudio`)"
        ) from None
    return sounddevice


def find_inputs(name: str = "") -> list[SoundInput]:
    """Return the inputs with this number or name, or else with it as part of their name."""
    inputs = _all_inputs()
    if name.isdecimal():
        return [each for each in inputs if str(each.index) == name]
    exact = [each for each in inputs if each.name == name]
    return exact or [each for each in inputs if name.lower() in each.name.lower()]


def only_input(name: str) -> SoundInput:
    """Return the one input that matches, or with no name the default; or raise with the choices."""
    found = [each for each in find_inputs(name) if name or each.default]
    if len(found) == 1:
        return found[0]
    if not (choices := found or _all_inputs()):
        raise DeviceError(
            "no sound input was found; check its cable, and that no other program is using it"
        )
    cause = f"{len(found) or 'no'} sound inputs match {name!r}"
    quoted = shlex.quote if on_command_line() else str
    lines = "".join(
        f"\n  {option('device', quoted(each.spec))}  {each.name} ({each.system})"
        for each in choices
    )
    raise DeviceError(f"{cause if name else 'there is no default sound input'}; choose one:{lines}")


def _all_inputs() -> list[SoundInput]:
    audio = portaudio()
    listed = [each for each in audio.query_devices() if each["max_input_channels"]]
    names = [each["name"] for each in listed]
    inputs = []
    for each in listed:
        index, name, channels = each["index"], each["name"], each["max_input_channels"]
        system = audio.query_hostapis(each["hostapi"])["name"]
        unknown = system == "ALSA" and "(hw:" not in name and channels >= _ANY_CHANNELS
        inputs.append(
            SoundInput(
                index,
                name,
                f"sound:{name if names.count(name) == 1 and not name.isdecimal() else index}",
                system,
                None if unknown else channels,
                each["default_samplerate"],
                index == audio.default.device["input"],
            )
        )
    return inputs
