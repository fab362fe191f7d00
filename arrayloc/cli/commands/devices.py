"""``arrayloc devices``: list the radios."""

import json
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Annotated, Any

import typer

from arrayloc.cli.terminal import printable
from arrayloc.support.errors import InputError
from arrayloc.support.units import format_hertz


def devices(
    device: Annotated[
        str,
        typer.Option(
            metavar="SPEC",
            help="Search only for these, as in `soapy:driver=uhd`. Otherwise every installed "
            "driver searches, and some search the network.",
            show_default=False,
        ),
    ] = "soapy",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the SoapySDR radios, with their channels and ranges."""
    from arrayloc_hw.radios.setup import parse_pairs
    from arrayloc_hw.radios.soapy.device import find
    from arrayloc_hw.radios.soapy.listing import describe

    kind, _, arguments = device.partition(":")
    if kind != "soapy":
        raise InputError("only SoapySDR radios can be searched for; write soapy:driver=NAME")
    radios = [describe(found) for found in find(parse_pairs(arguments))]
    if as_json:
        print(json.dumps({"devices": radios}, indent=2))
    elif radios:
        print(printable("\n\n".join("\n".join(_lines(radio)) for radio in radios)))
    else:
        print(
            "No radio was found. Check its cable, and that its SoapySDR module is installed.\n"
            "A KrakenSDR is not listed: give --device kraken:HOST to capture."
        )


def _lines(radio: dict[str, Any]) -> Iterator[str]:
    yield f"{radio['label'] or 'Radio'}\n  --device {radio['device']}"
    if "error" in radio:
        yield f"  {radio['error']}"
        return
    yield f"  Clock sources   {', '.join(radio['clock_sources']) or '-'}"
    yield f"  Time sources    {', '.join(radio['time_sources']) or '-'}"
    yield f"  Hardware time   {'yes' if radio['hardware_time'] else 'no'}"
    for channel, alike in groupby(enumerate(radio["channels"]), key=lambda pair: pair[1]):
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
