"""The flags that choose and set up a device, declared once for every command that takes one.

A command gains them all like this::

    @with_radio_options
    def capture(radio: RadioOptions, ...) -> None:
        with radio.open() as receiver:
            ...

A command that reads either a file or a device puts ``@with_reader_options`` above that. The flags
that the two have in common then appear once, and go to both.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from arrayloc.cli.option_groups import option
from arrayloc.cli.prompts import interruptible
from arrayloc.cli.quantities import Channels, channel_list, hertz, seconds
from arrayloc.support.errors import InputError
from arrayloc.support.units import parse_quantity

if TYPE_CHECKING:
    from arrayloc_hw.radios.receiver import Receiver
    from arrayloc_hw.radios.setup import GainSetting

_SHARED_WITH_READER = ("array", "channels", "sample_rate", "center_frequency")

_flag = partial(option, panel="The radio", show_default=False)
_timing = partial(_flag, panel="Clocks and alignment")


@dataclass(frozen=True)
class RadioOptions:
    """The flags as given."""

    device: Annotated[
        list[str] | None,
        _flag(
            "SPEC",
            "`soapy`, `soapy:driver=NAME,KEY=VALUE`, `kraken:HOST`, `sound[:NAME]` or "
            "`replay:FILE`. Repeat it to join SoapySDR radios.",
        ),
    ] = None
    array: Annotated[
        str | None,
        _flag(
            "SPEC",
            "Sensor positions: a file, or a preset such as `kraken:0.26` or `respeaker-usb`.",
        ),
    ] = None
    channels: Annotated[
        Channels | None,
        _flag("LIST", "Channels to take, such as `0-3`; by default all.", parser=channel_list),
    ] = None
    sample_rate: Annotated[
        float | None, _flag("HZ", "Sample rate, such as `2.4M`.", parser=hertz)
    ] = None
    center_frequency: Annotated[
        float | None, _flag("HZ", "Carrier, such as `433.92M`.", parser=hertz)
    ] = None
    gain: Annotated[
        str | None,
        _flag("DB", "One gain, one a channel (`30,32`), or stages by name (`LNA=24,VGA=10`)."),
    ] = None
    antenna: Annotated[str | None, _flag("NAME", "One input, or one a channel.")] = None
    bandwidth: Annotated[
        float | None, _flag("HZ", "Width of the analogue filter.", parser=hertz)
    ] = None
    setting: Annotated[
        list[str] | None, _flag("KEY=VALUE", "A setting of the driver's own; may be repeated.")
    ] = None
    stream_args: Annotated[str | None, _flag("KEY=VALUE,...", "For the driver's stream.")] = None
    tune_args: Annotated[str | None, _flag("KEY=VALUE,...", "For its tuner: `OFFSET=2e6`.")] = None
    timeout: Annotated[
        float | None, _flag("S", "Give up after so long without samples.", parser=seconds)
    ] = None
    clock_source: Annotated[str | None, _timing("NAME", "Such as `external`.")] = None
    time_source: Annotated[str | None, _timing("NAME", "Where the PPS comes from.")] = None
    pps: Annotated[bool, _timing(None, "Set all clocks on one PPS pulse.", "--pps")] = False
    align: Annotated[
        str | None,
        _timing("HOW", "Join streams by `time`, `correlation` or `none`; by default the best."),
    ] = None
    reference_switch: Annotated[
        str | None, _timing("KEY[=ON:OFF]", "The setting that turns a common noise source on.")
    ] = None

    def device_flags(self) -> list[str]:
        """Return the flags given that mean nothing without a device."""
        return [
            f"--{field.name.replace('_', '-')}"
            for field in fields(self)
            if field.name not in _SHARED_WITH_READER and getattr(self, field.name)
        ]

    def check_recording(self, output: Path | None, *, calibrate_every: float | None) -> None:
        """Refuse what `capture` and `monitor` could not do with this device's samples."""
        if output is not None and output.suffix.lower() not in (".h5", ".hdf5", ".hdf"):
            raise InputError(
                f"a live recording is HDF5, so end {output} with .h5; `convert` makes others"
            )
        if calibrate_every is not None and self.reference_switch is None:
            raise InputError(
                "--calibrate-every needs a --reference-switch that turns the reference on"
            )

    def inputs(self) -> list[Path | str | None]:
        """Return the files that may be read, for `check_outputs`."""
        from arrayloc_hw.radios.opening import replayed_files

        return [*replayed_files(self.device or ()), self.array]

    def open(self, *, paced: bool = False) -> "Receiver":
        """Open the device as the flags say. The command should show its `notes`."""
        from arrayloc.capture.radio import open_with_array
        from arrayloc_hw.radios.setup import Setup, parse_pairs

        setup = Setup(
            channels=self.channels,
            sample_rate=self.sample_rate,
            center_frequency=self.center_frequency,
            gain=None if self.gain is None else _parse_gain(self.gain),
            antenna=None if self.antenna is None else self.antenna.split(","),
            bandwidth=self.bandwidth,
            clock_source=self.clock_source,
            time_source=self.time_source,
            pps=self.pps,
            settings=parse_pairs(",".join(self.setting or ())) or None,
            stream_args=parse_pairs(self.stream_args or "") or None,
            tune_args=parse_pairs(self.tune_args or "") or None,
            align="auto" if self.align is None else self.align,
            reference_switch=self.reference_switch,
            timeout=self.timeout,
        )
        with interruptible():  # A KrakenSDR may take a minute, and must be left in order.
            return open_with_array(self.device or (), setup, self.array, paced=paced)


def _parse_gain(text: str) -> "GainSetting":
    from arrayloc_hw.radios.setup import parse_pairs

    if "=" in text:
        return {name: parse_quantity(value, "dB") for name, value in parse_pairs(text).items()}
    return [parse_quantity(each, "dB") for each in text.split(",")]


def refuse_file_flags(given: Iterable[str]) -> None:
    """Refuse the reader's options, named as in Python, that mean nothing for a device."""
    if unused := sorted({*given} - {*_SHARED_WITH_READER, "duration"}):
        flag = unused[0].replace("_", "-")
        raise InputError(f"--{flag} applies to a file, not to a --device; leave it out")


def with_radio_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer all the flags in place of the command's parameter ``radio: RadioOptions``."""
    own = inspect.signature(command).parameters
    shared = _SHARED_WITH_READER if "reader" in own else ()
    flags = [p for p in inspect.signature(RadioOptions).parameters.values() if p.name not in shared]
    parameters = [
        p.replace(kind=p.KEYWORD_ONLY) for p in [*own.values(), *flags] if p.name != "radio"
    ]

    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {flag.name: arguments.pop(flag.name) for flag in flags}
        given |= {name: getattr(arguments["reader"], name) for name in shared}
        command(radio=RadioOptions(**given), **arguments)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
