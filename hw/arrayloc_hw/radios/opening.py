"""From the words after ``--device`` to an open receiver."""

from collections.abc import Sequence
from pathlib import Path

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.formats import read_stored
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.radios.kraken import KrakenReceiver
from arrayloc_hw.radios.receiver import Receiver
from arrayloc_hw.radios.replay import ReplayReceiver
from arrayloc_hw.radios.setup import Setup, parse_pairs
from arrayloc_hw.radios.soapy.receiver import SoapyReceiver
from arrayloc_hw.radios.sound.receiver import SoundReceiver

_FORMS = "soapy[:KEY=VALUE,...], kraken:HOST, sound[:NAME] or replay:FILE"


def open_receiver(
    devices: Sequence[str], setup: Setup, *, paced: bool = False, board_channels: int | None = None
) -> Receiver:
    """Open one device, or several SoapySDR radios as one.

    A replay keeps its pace if `paced`. A sound input must have `board_channels`, if that is given.
    """
    if not devices:
        raise InputError(f"name a {option('device')}: {_FORMS}")
    kinds, details = zip(*map(split_device, devices), strict=True)
    if set(kinds) == {"soapy"}:
        return SoapyReceiver([parse_pairs(each) for each in details], setup)
    if len(devices) > 1:
        raise InputError(f"only SoapySDR radios can be joined; give one {option('device')}")
    if kinds[0] == "kraken":
        return KrakenReceiver(details[0], setup)
    if kinds[0] == "sound":
        return SoundReceiver(details[0], setup, board_channels)
    return ReplayReceiver(read_stored([Path(details[0])], ReadOptions()), setup, paced=paced)


def split_device(device: str) -> tuple[str, str]:
    """Return a device's kind, and what follows that. The name of a file means its replay."""
    kind, _, detail = device.partition(":")
    if kind in ("soapy", "sound") or (kind in ("kraken", "replay") and detail):
        return kind, detail
    if Path(device).is_file():
        return "replay", device
    raise InputError(f"{device!r} is not a device; write {_FORMS}")


def replayed_files(devices: Sequence[str]) -> list[Path]:
    """Return the files that these devices would read, which no output may replace."""
    return [Path(detail) for kind, detail in map(split_device, devices) if kind == "replay"]
