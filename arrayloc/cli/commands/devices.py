"""``arrayloc devices``: list the radios, or the sound inputs."""

import json
import shlex
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Annotated, Any

import typer

from arrayloc.cli.terminal import printable
from arrayloc.support.errors import InputError
from arrayloc.support.units import format_hertz
from arrayloc_hw.errors import DeviceError

_FOR_MICROPHONES = "For microphones, run `arrayloc devices --device sound`"


def devices(
    device: Annotated[
        str,
        typer.Option(
            metavar="SPEC",
            help="`sound` lists the microphones; `soapy:driver=uhd` searches with one driver. "
            "Otherwise every installed driver searches, and some search the network.",
            show_default=False,
        ),
    ] = "soapy",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the SoapySDR radios, or the sound inputs, with their channels and ranges."""
    kind, _, detail = device.partition(":")
    if kind == "soapy":
        found, lines = _radios(detail), _radio_lines
        nothing = (
            "No radio was found. Check its cable, and that its SoapySDR module is installed.\n"
            f"A KrakenSDR is not listed: give --device kraken:HOST to capture.\n{_FOR_MICROPHONES}."
        )
    elif kind == "sound":
        found, lines = _sound_inputs(detail), _sound_lines
        nothing = "No sound input was found. Check its cable, and that nothing else is using it."
    else:
        raise InputError("only soapy, soapy:driver=NAME, sound or sound:NAME can be searched for")
    if as_json:
        print(json.dumps({"devices": found}, indent=2))
    else:
        print(printable("\n\n".join("\n".join(lines(each)) for each in found) or nothing))


def _radios(arguments: str) -> list[dict[str, Any]]:
    from arrayloc_hw.radios.setup import parse_pairs
    from arrayloc_hw.radios.soapy.device import find
    from arrayloc_hw.radios.soapy.listing import describe

    try:
        return [describe(found) for found in find(parse_pairs(arguments))]
    except DeviceError as error:
        raise DeviceError(f"{error}. {_FOR_MICROPHONES}") from None


def _sound_inputs(name: str) -> list[dict[str, Any]]:
    from arrayloc_hw.radios.sound.portaudio import find_inputs

    return [
        {
            "device": each.spec,
            "label": each.name,
            "system": each.system,
            "default": each.default,
            "channel_count": each.channels,
            "sample_rate": each.sample_rate,
        }
        for each in find_inputs(name)
    ]


def _sound_lines(entry: dict[str, Any]) -> Iterator[str]:
    yield f"{entry['label']} ({entry['system']}{', the default' * entry['default']})"
    yield f"  --device {shlex.quote(entry['device'])}"
    yield f"  Channels        {entry['channel_count'] or 'not stated; add ,channels=N'}"
    yield f"  Sample rate     {format_hertz(entry['sample_rate']).replace('Hz', 'S/s')}"


def _radio_lines(entry: dict[str, Any]) -> Iterator[str]:
    yield f"{entry['label'] or 'Radio'}\n  --device {entry['device']}"
    if "error" in entry:
        yield f"  {entry['error']}"
        return
    yield f"  Clock sources   {', '.join(entry['clock_sources']) or '-'}"
    yield f"  Time sources    {', '.join(entry['time_sources']) or '-'}"
    yield f"  Hardware time   {'yes' if entry['hardware_time'] else 'no'}"
    for channel, alike in groupby(enumerate(entry["channels"]), key=lambda pair: pair[1]):
        first, *others = (number for number, _ in alike)
        yield f"  Channels {first}-{others[-1]}" if others else f"  Channel {first}"
        yield f"    Carrier       {_spans(channel['center_frequency'])}"
        yield f"    Sample rate   {_spans(channel['sample_rate']).replace('Hz', 'S/s')}"
        yield f"    Bandwidth     {_spans(channel['bandwidth'])}"
        yield "    Gain          " + "{:g} to {:g} dB".format(*channel["gain_db"] or (0, 0))
        stages = (
            f"{name} {low:g} to {high:g}" for name, (low, high) in channel["gain_stages"].items()
        )
        yield f"    Gain stages   {', '.join(stages) or '-'}"
        yield f"    Antennas      {', '.join(channel['antennas']) or '-'}"


def _spans(ranges: Sequence[tuple[float, float]]) -> str:
    ends = [dict.fromkeys(format_hertz(end, digits=6) for end in each) for each in ranges]
    return ", ".join(" to ".join(each) for each in ends) or "-"
