"""One or several SoapySDR devices as a single receiver."""

import math
import secrets
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any

import numpy as np

from arrayloc_hw.advice import option
from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.radios.alignment import LEAST_PEAK_DB, Loss, Piece, lags
from arrayloc_hw.radios.receiver import CLIP_LEVEL, POLL, Block, Receiver
from arrayloc_hw.radios.setup import Setup
from arrayloc_hw.radios.soapy.clocks import clocks_agree, set_at_pps
from arrayloc_hw.radios.soapy.controls import Controls
from arrayloc_hw.radios.soapy.device import Device, Port, open_only
from arrayloc_hw.radios.soapy.group import StreamGroup
from arrayloc_hw.radios.soapy.library import logged
from arrayloc_hw.stored import Stored

# Seconds without a sample after which a radio has stalled.
_PATIENCE = 3.0
# Seconds dropped after a change. Covers relays, synthesizers, and samples on their way over USB.
_SETTLING = 0.1
# Seconds of shortfall against the host's clock that buffering does not explain.
_SUSPICIOUS_SHORTFALL = 0.5
# Of the random mark by which a calibration knows the one tuning whose phases it measured.
_TUNING_BYTES = 6


@dataclass(frozen=True)
class _State:
    """What holds for samples taken `since` then. It ends the last state for those read `after`."""

    center_frequency: float
    reference: bool = False
    after: float = -math.inf
    since: float = -math.inf


class SoapyReceiver(Receiver):
    """Opens the radios that match each set of `arguments`. Channels are numbered across them."""

    def __init__(self, arguments: Sequence[Mapping[str, str]], setup: Setup) -> None:
        super().__init__(setup.timeout or _PATIENCE)
        self._setup = setup
        self._switch = _parse_switch(setup.reference_switch)
        self._devices: list[Device] = []
        self._group = StreamGroup()
        self._states: deque[_State] = deque()
        self._zero: Fraction | None = None  # The position at `start_time`, while that holds.
        self._expected: int | None = None
        self._loss: str | None = None
        self._lags: list[dict[str, Any]] = []
        self._tuning = secrets.token_hex(_TUNING_BYTES)
        logged.clear()
        try:
            self._open(arguments)
            self._start()
        except BaseException:
            self.close()
            raise

    def settings(self) -> dict[str, Any]:
        """Return the settings as last read back, and how the channels are aligned."""
        return {
            "device": " ".join(device.name for device in self._controls.devices),
            **self._read_back,
            "tuning": self._tuning,
            "alignment": self._method,
            **({"correlations": self._lags} if self._lags else {}),
            "continuity": "timestamps" if self._group.timed else "unknown",
        }

    def header(self) -> Stored:
        """Return the header, with what the drivers logged and what the host's clock suggests."""
        while logged:
            self.notes.append(f"The driver said: {logged.popleft()}")
        header = super().header()
        if self.start_time is None or self._group.timed:
            return header
        notes = ["The radio gives no usable timestamps, so samples could be lost unnoticed."]
        if (short := self._group.shortfall) > _SUSPICIOUS_SHORTFALL:
            notes.append(f"By the computer's clock {short:.1f} s of samples are missing somewhere.")
        return replace(header, notes=(*header.notes, *notes))

    def close(self) -> None:
        """Switch the reference off, stop the streams and release the devices."""
        devices, self._devices = self._devices, []
        if not devices:
            return
        if self._states and self._states[-1].reference:
            with suppress(DeviceError):
                self._switch_reference(False)
        hung = self._group.close()
        for device in devices:
            if device not in hung:
                device.close()

    def _open(self, arguments: Sequence[Mapping[str, str]]) -> None:
        for each in arguments:
            self._devices.append(open_only(each))
        if len({device.handle for device in self._devices}) < len(self._devices):
            raise InputError("a radio is named twice; name each once, with its serial")
        ports = [Port(device, n) for device in self._devices for n in range(device.channels)]
        if not ports:
            raise DeviceError(f"{self._devices[0].name} has no channel that receives")
        ports = [ports[channel] for channel in self._setup.chosen_channels(len(ports))]
        self.channels = len(ports)
        self._controls = Controls(ports, self._setup, self.notes)
        self._controls.prepare()
        # A B210 may choose another master clock for its stream, which spoils a time set before.
        self._group.open(ports, self._setup.stream_args or {})
        if self._setup.pps:
            set_at_pps(self._controls.devices)
        self._controls.tune(self._setup.center_frequency, self._setup.gain)
        self._switch_reference(False)
        self.sample_rate = self._controls.common("SampleRate")
        self.center_frequency = self._controls.common("Frequency")
        self._states.append(_State(self.center_frequency))
        self._read_back = self._controls.read_back()
        steps = [channel["full_scale"] for channel in self._read_back["channels"]]
        self.clip_level = min([CLIP_LEVEL, *(1 - 1 / count for count in steps if count > 2)])
        with suppress(KeyError, TypeError, ValueError):  # Only the virtual radio knows its array.
            places = [port.ask("getChannelInfo")["position"].split() for port in ports]
            self.positions = np.array(places, float).reshape(len(ports), 3)

    def _start(self) -> None:
        self._method = "one stream" if len(self._group.streams) == 1 else self._setup.align
        if self._method == "auto":
            self._method = "time" if clocks_agree(self._controls.devices) else "correlation"
        self._group.start(self.sample_rate, together=self._method == "time")
        if self._method == "correlation":
            self._correlate(required=self._setup.align == "correlation")
        if self._method == "none":
            self.notes.append("The channels are NOT aligned in time, so directions will be wrong.")

    def _next(self) -> Block | None:
        deadline, slips = time.monotonic() + POLL, self.slips
        while time.monotonic() < deadline and self.slips == slips:
            if (piece := self._group.joiner.next()) and self._usable(piece):
                return self._block(piece)
        return None

    def _usable(self, piece: Piece) -> bool:
        """Note what a piece says of losses and changes, and return whether to deliver it."""
        exact = piece.loss is None or piece.loss.exact
        if self._method == "time" and not (self._group.timed and exact):
            raise DeviceError(
                "a radio's timestamps are absent or ran backward, so they cannot align it; "
                f"use {option('align', 'correlation')}"
            )
        if piece.loss and self._realigned(piece.loss):
            return False
        while len(self._states) > 1 and piece.arrived > self._states[1].after:
            self._states.popleft()
            self._expected = None
        return piece.taken > self._states[0].since

    def _realigned(self, loss: Loss) -> bool:
        """Note a loss. If it put the streams out of step, realign what can be, and return True."""
        self._loss = self._loss or loss.cause
        if not loss.exact:
            self._zero = None
        if self._method == "time" and loss.restarted:
            self._group.restart()
            return True
        if self._method != "correlation" or (loss.exact and not loss.restarted):
            return False
        if not loss.exact:
            self._correlate(required=True)
        if self.start_time is not None:
            self.slips += 1
            if self.slips == 1:
                self.notes.append(
                    "A loss may have changed the delay and phase between the streams, so a "
                    "calibration from before it does not hold after it."
                )
        return True

    def _block(self, piece: Piece) -> Block:
        position, order = piece.position + Fraction(piece.fraction), self._group.order
        if self.start_time is None:
            self.start_time = datetime.now(UTC) - timedelta(seconds=time.monotonic() - piece.taken)
            self._zero, self._loss = position, None
        block = Block(
            piece.samples if order == sorted(order) else piece.samples[order],
            None if self._zero is None else (position - self._zero) / self.sample_rate,
            self._states[0].center_frequency,
            continuous=piece.position == self._expected and not self._loss,
            loss=self._loss,
            reference=self._states[0].reference,
            peak=piece.peak,
        )
        self._expected, self._loss = piece.position + piece.length, None
        return block

    def _change(
        self,
        center_frequency: float | None,
        gain: Sequence[float] | None,
        settings: Mapping[str, str] | None,
        reference: bool | None,
        keep_backlog: bool,
    ) -> None:
        replace(self._setup, center_frequency=center_frequency, gain=gain)  # Checks them.
        after = time.monotonic() if keep_backlog else -math.inf
        if not keep_backlog:
            self._states = deque([self._states[-1]])
        self._controls.write(settings or {})
        self._controls.tune(center_frequency, gain)
        if center_frequency is not None:
            self._tuning = secrets.token_hex(_TUNING_BYTES)
        if reference is None:
            reference = self._states[-1].reference
        else:
            self._switch_reference(reference)
        self.center_frequency = self._controls.common("Frequency")
        since = time.monotonic() + _SETTLING
        self._states.append(_State(self.center_frequency, reference, after, since))
        self._read_back = self._controls.read_back()

    def _set_stages(self, stages: Mapping[str, float]) -> None:
        self._controls.tune(None, replace(self._setup, gain=stages).gain)  # Checks them.

    def _switch_reference(self, on: bool) -> None:
        # On the others the same setting may power an antenna.
        if self._switch:
            key, values = self._switch
            self._controls.write({key: values[not on]}, first_only=True)

    def _correlate(self, *, required: bool) -> None:
        """Find the streams' offsets from a signal that all of them hear."""
        was_on = self._states[-1].reference
        self._switch_reference(True)
        try:
            rows = self._group.sample(time.monotonic() + _SETTLING, self._patience)
        finally:
            self._switch_reference(was_on)
        self._states = deque([replace(self._states[-1], since=time.monotonic() + _SETTLING)])
        self._expected = None
        found = lags(rows)
        peaks = [round(lag.peak_db, 1) for lag in found]
        if min(peaks) >= LEAST_PEAK_DB:
            rough, late = self._group.joiner.offsets or [], [0, *(lag.samples for lag in found)]
            self._group.joiner.offsets = [a - b for a, b in zip(rough, late, strict=True)]
            self._lags.append({"peak_db": peaks, "sharp": [lag.sharp for lag in found]})
            if not all(lag.sharp for lag in found):
                self.notes.append(
                    "The signal that aligned the streams is narrow or echoes, so they may be some "
                    "samples apart and directions wrong; align on a noise source, or calibrate."
                )
            return
        cause = (
            f"the streams share no wideband signal to align them by (a peak of {min(peaks):.0f} "
            f"dB, where {LEAST_PEAK_DB:.0f} is needed); feed them one noise source and name its "
            f"{option('reference_switch')}, or share a clock and give {option('pps', True)}"
        )
        if required:
            raise DeviceError(cause)
        self.notes.append(f"{cause[0].upper()}{cause[1:]}.")
        self._method = "none"

    def _silence(self) -> str:
        if self._method == "time" and self.start_time is None:
            return (
                "the radios sent no samples with the same time; "
                f"set their clocks with {option('pps', True)}, "
                f"or use {option('align', 'correlation')}"
            )
        return super()._silence()


def _parse_switch(text: str | None) -> tuple[str, list[str]] | None:
    """Return the key of ``KEY`` or ``KEY=ON:OFF``, and its values for on and off."""
    if text is None:
        return None
    key, equals, values = text.partition("=")
    states = values.split(":") if equals else ["true", "false"]
    if not key or len(states) != 2:
        raise InputError(f"{option('reference_switch')} must be KEY or KEY=ON:OFF; got {text!r}")
    return key, states
