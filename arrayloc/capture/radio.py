"""Live samples in Python: a radio, microphones or a replayed recording behind one class."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np

from arrayloc.arrays.array import SPEED_OF_LIGHT, SPEED_OF_SOUND, Array
from arrayloc.arrays.geometry_file import load_geometry
from arrayloc.arrays.presets import microphone_board
from arrayloc.recordings.reading import read
from arrayloc.recordings.recording import Recording
from arrayloc.support.errors import InputError
from arrayloc_hw.advice import option
from arrayloc_hw.radios.opening import open_receiver, replayed_files, split_device
from arrayloc_hw.radios.receiver import Receiver
from arrayloc_hw.radios.recorder import Recorder
from arrayloc_hw.radios.setup import GainSetting, Setup
from arrayloc_hw.radios.timeline import gather
from arrayloc_hw.stored import Stored

ArraySpec = Array | str | PathLike[str]


class Radio:
    """An open, running source of samples. Use it in a ``with`` block.

    Each option is the flag of ``arrayloc capture`` with the same name. None leaves a setting as the
    device has it. A setting that did not take shows in the `notes` of each recording.

    Parameters
    ----------
    device
        ``"soapy"``, ``"soapy:driver=uhd,serial=..."``, ``"kraken:HOST"``, ``"sound:NAME"`` or
        ``"replay:FILE"``; or a list of SoapySDR radios, to be joined as one.
    array
        An `Array`, a geometry file or a preset, with a position for each channel taken.
    channels
        Those to take, from 0, numbered across the devices. By default all; or, of a sound input
        whose `array` is a microphone board's preset, that board's microphones.
    sample_rate, center_frequency
        Hertz.
    bandwidth
        Hertz that the analogue filter passes.
    gain
        Decibels: one value for all channels, or one for each. It may also give the driver's stages
        by name, for all channels: ``{"LNA": 24, "VGA": 10}``.
    antenna
        The input's name: one for all channels, or one for each.
    clock_source, time_source
        Among those that the device lists.
    pps
        Set the devices' clocks on one pulse per second.
    settings, stream_args, tune_args
        Names and values that are passed to the driver as they are.
    align
        How to bring several streams in line. ``"auto"`` uses ``"time"`` where their clocks agree,
        then tries ``"correlation"``, then warns.
    reference_switch
        The setting that turns a common noise source on: ``KEY``, or ``KEY=ON:OFF``.
    timeout
        Seconds without samples after which to raise DeviceError.

    Examples
    --------
    >>> import tempfile
    >>> from arrayloc import Radio, Scene, simulate, write
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/air.h5", simulate(Scene([], sample_rate=1e6, duration=0.1)))
    ...     with Radio(f"replay:{folder}/air.h5") as radio:
    ...         print(radio.receive(0.01).samples.shape)
    (1, 10000)
    """

    def __init__(
        self,
        device: str | Sequence[str] = "soapy",
        *,
        array: ArraySpec | None = None,
        channels: Sequence[int] | None = None,
        sample_rate: float | None = None,
        center_frequency: float | None = None,
        gain: float | Sequence[float] | Mapping[str, float] | None = None,
        antenna: str | Sequence[str] | None = None,
        bandwidth: float | None = None,
        clock_source: str | None = None,
        time_source: str | None = None,
        pps: bool = False,
        settings: Mapping[str, str] | None = None,
        stream_args: Mapping[str, str] | None = None,
        tune_args: Mapping[str, str] | None = None,
        align: Literal["auto", "time", "correlation", "none"] = "auto",
        reference_switch: str | None = None,
        timeout: float | None = None,
    ) -> None:
        self._devices = [device] if isinstance(device, str) else list(device)
        self._switch = reference_switch
        setup = Setup(
            channels=channels,
            sample_rate=sample_rate,
            center_frequency=center_frequency,
            gain=_gains(gain),
            antenna=[antenna] if isinstance(antenna, str) else antenna,
            bandwidth=bandwidth,
            clock_source=clock_source,
            time_source=time_source,
            pps=pps,
            settings=_as_text(settings),
            stream_args=_as_text(stream_args),
            tune_args=_as_text(tune_args),
            align=align,
            reference_switch=reference_switch,
            timeout=timeout,
        )
        self._receiver = open_with_array(self._devices, setup, array)

    def receive(self, duration: float, *, reference: bool = False) -> Recording:
        """Return the next `duration` seconds of samples, in memory.

        Each call carries on where the last ended, as far as the buffer reaches (256 MiB).

        Parameters
        ----------
        duration
            Seconds.
        reference
            Take new samples for `calibrate`, with the `reference_switch` on.
        """
        if reference and self._switch is None:
            raise InputError(
                f"name the setting that turns the reference on: {option('reference_switch')}"
            )
        return receive(self._receiver, sample_count(duration, self._receiver), reference=reference)

    def record(
        self,
        path: str | PathLike[str],
        duration: float,
        *,
        bits: Literal[16, 32] = 32,
        overwrite: bool = False,
    ) -> Recording:
        """Write the next `duration` seconds to an HDF5 file, and return that.

        If this is interrupted or raises, the file is valid and holds what came until then.

        Parameters
        ----------
        path
            The file to write.
        duration
            Seconds.
        bits
            For each real value: 32 stores floats. 16 stores integers, which halves the file, and
            is lossless if the converter's full scale is a power of two.
        overwrite
            Whether a file that exists may be replaced.
        """
        path, count = Path(path), sample_count(duration, self._receiver)
        if path.exists() and any(map(path.samefile, replayed_files(self._devices))):
            raise InputError(f"{path} is being replayed; choose another name")
        with Recorder(self._receiver, path, bits=bits, overwrite=overwrite) as recorder:
            recorder.run(count)
        if not recorder.segments:
            raise InputError("the source has no samples left")
        return read(path)

    def tune(
        self,
        center_frequency: float | None = None,
        *,
        gain: float | Sequence[float] | Mapping[str, float] | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        """Change the carrier, gains or driver's settings. The next samples are from after that.

        Parameters
        ----------
        center_frequency
            Hertz. None leaves it as it is, as for the other two.
        gain
            Decibels: one value for all channels, one for each, or the driver's stages by name.
        settings
            Names and values that are passed to the driver as they are.
        """
        self._receiver.change(
            center_frequency=center_frequency, gain=_gains(gain), settings=_as_text(settings)
        )

    def close(self) -> None:
        """Stop, and release the device."""
        self._receiver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_with_array(
    devices: Sequence[str], setup: Setup, array: ArraySpec | None, *, paced: bool = False
) -> Receiver:
    """Open a receiver whose recordings carry this geometry, or else the source's own."""
    if isinstance(array, Array) and (array.coupling is not None or array.pattern):
        raise InputError(
            "a recording cannot hold an array's coupling or pattern; give its positions alone"
        )
    geometry = array if array is None or isinstance(array, Array) else load_geometry(array)
    board = microphone_board(array) if isinstance(array, str) else None
    if board and setup.channels is None and devices and split_device(devices[0])[0] == "sound":
        setup = replace(setup, channels=board.microphones)
    board_channels = board.channels if board else None
    receiver = open_receiver(devices, setup, paced=paced, board_channels=board_channels)
    if geometry is not None:
        if len(geometry.positions) != receiver.channels:
            receiver.close()
            raise InputError(
                f"the array has {len(geometry.positions)} sensors but {receiver.channels} channels "
                f"are taken; give one position a channel, or choose some with {option('channels')}"
            )
        receiver.positions = np.array(geometry.positions, float)
        receiver.speed = geometry.speed or receiver.speed
        receiver.notes += getattr(geometry, "notes", ())
    if receiver.positions is not None and receiver.speed is None:
        radio = receiver.dtype.kind == "c" or receiver.center_frequency
        receiver.speed = SPEED_OF_LIGHT if radio else SPEED_OF_SOUND
    return receiver


def receive(receiver: Receiver, count: int, *, reference: bool = False) -> Recording:
    """Return the next `count` samples; with `reference`, new ones with that switched on."""
    if reference:
        receiver.change(reference=True)
    try:
        return as_recording(gather(receiver, receiver.take(count)))
    finally:
        if reference:
            receiver.change(reference=False)


def as_recording(stored: Stored) -> Recording:
    """Return what was gathered from a receiver that `open_with_array` opened."""
    positions = stored.positions
    return Recording(
        stored.samples,
        stored.sample_rate,
        stored.center_frequency or 0.0,
        None if positions is None else Array(positions, stored.speed or SPEED_OF_LIGHT),
        segments=stored.segments,
        start_time=stored.start_time,
        settings=stored.settings,
        calibration=stored.calibration,
        notes=stored.notes,
    )


def sample_count(duration: float, receiver: Receiver) -> int:
    """Return the samples in `duration` seconds at the receiver's actual rate."""
    count = duration * receiver.sample_rate
    if not 1 <= count < math.inf:
        raise InputError(f"the duration must be finite and hold a sample; got {duration:g} s")
    return round(count)


def _gains(gain: float | GainSetting | None) -> GainSetting | None:
    if isinstance(gain, Mapping):
        return {name: float(value) for name, value in gain.items()}
    return None if gain is None else [float(each) for each in np.atleast_1d(gain)]


def _as_text(pairs: Mapping[str, object] | None) -> dict[str, str] | None:
    """Spell values as SoapySDR does, so that True and 3 may be given as they are."""
    if not pairs:
        return None
    return {k: str(v).lower() if isinstance(v, bool) else str(v) for k, v in pairs.items()}
