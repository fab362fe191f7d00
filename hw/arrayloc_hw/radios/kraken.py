"""A KrakenSDR, through its Heimdall firmware."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from arrayloc_hw.advice import option
from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.files.heimdall_frames import HEADER_BYTES, Header, Sequencer
from arrayloc_hw.radios.heimdall_link import Frame, Link
from arrayloc_hw.radios.pump import Pump
from arrayloc_hw.radios.receiver import POLL, Block, Receiver
from arrayloc_hw.radios.setup import Setup, per_channel

# Seconds to wait for any frame, and for a usable one: Heimdall calibrates after each tune.
_FRAME_WAIT = 10.0
_CALIBRATION_WAIT = 60.0
# The tuner's gains in tenths of a decibel, and its carriers in hertz. Heimdall takes no others.
_GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)
_LOWEST, _HIGHEST = 24e6, 1766e6


class KrakenReceiver(Receiver):
    """Connects to `address`, and waits until the frames are synchronized and tuned as asked."""

    # The frames are filtered and corrected, so only their own flags show clipping.
    clip_level = float("inf")

    def __init__(self, address: str, setup: Setup) -> None:
        allowed = ("channels", "sample_rate", "center_frequency", "gain", "timeout")
        setup.refuse_all_but(allowed, "a KrakenSDR")
        super().__init__(setup.timeout or _CALIBRATION_WAIT)
        self._address = address
        self._sequencer = Sequencer()
        self._wanted_carrier: int | None = None
        self._wanted_gains: tuple[float, ...] | None = None
        self._reference = self._changed = False
        self._skipped: Header | None = None
        self._pump: Pump[Frame] = Pump(lambda frame: HEADER_BYTES + frame[1].nbytes)
        self._link = Link(address, setup.timeout or _FRAME_WAIT)
        try:
            self._pump.start(self._link.frames())
            self._begin(setup)
        except BaseException:
            self.close()
            raise

    def settings(self) -> dict[str, Any]:
        """Return what the frames say of the receiver."""
        return {
            "device": f"kraken:{self._address}",
            **self._sequencer.settings(),
            "channels": [{"channel": channel} for channel in self._chosen],
            "gain_db": [self._latest.gain_db[channel] for channel in self._chosen],
        }

    def close(self) -> None:
        """Disconnect, leaving Heimdall running."""
        self._link.close()
        self._pump.stop()

    def _begin(self, setup: Setup) -> None:
        # Only a frame can tell how many gains to send. The link gives up if none comes.
        while not (frame := self._pump.get(POLL)):
            continue
        self._latest = frame[0]
        self._chosen = setup.chosen_channels(self._latest.channels)
        self.channels = len(self._chosen)
        gain = setup.gain
        if isinstance(gain, Mapping):
            self._set_stages(gain)  # Refuses them.
            gain = None
        self._ask(setup.center_frequency, gain)
        block, deadline = self._block(frame), time.monotonic() + self._patience
        while block is None:
            if time.monotonic() > deadline:
                raise DeviceError(self._silence())
            block = self._next()
        self._rest = block
        self.start_time = self._sequencer.start_time
        self.center_frequency = block.center_frequency
        self.sample_rate = float(self._latest.sample_rate)
        if setup.sample_rate not in (None, self.sample_rate):
            self.notes.append(
                f"The rate is {self.sample_rate:.12g} Hz, not the {setup.sample_rate:.12g} "
                "Hz asked for; Heimdall takes it from its daq_chain_config.ini."
            )

    def _ask(self, center_frequency: float | None, gain: Sequence[float] | None) -> None:
        """Send Heimdall whatever differs from what it has; a tune restarts its calibration."""
        carrier = None if center_frequency is None else round(center_frequency)
        if carrier is not None and not _LOWEST <= carrier <= _HIGHEST:
            raise InputError(f"a KrakenSDR tunes from 24 to 1766 MHz, not to {carrier} Hz")
        tenths = None if gain is None else self._nearest_gains(gain)
        tuned = self._wanted_carrier or self._latest.center_frequency
        if tenths or carrier not in (None, tuned):
            self._link.command(None if carrier == tuned else carrier, tenths)
        self._wanted_carrier = carrier or self._wanted_carrier
        self._wanted_gains = tuple(each / 10 for each in tenths) if tenths else self._wanted_gains

    def _nearest_gains(self, gain: Sequence[float]) -> list[int]:
        """Return tenths of a decibel for all its channels; those not chosen follow the first."""
        wanted = per_channel("gain", gain, self.channels)
        nearest = [min(_GAINS, key=lambda tenths: abs(tenths - 10 * each)) for each in wanted]
        self.notes += dict.fromkeys(
            f"The gain is {tenths / 10:g} dB, not the {each:g} dB asked for."
            for tenths, each in zip(nearest, wanted, strict=True)
            if tenths != round(10 * each)
        )
        by_channel = dict(zip(self._chosen, nearest, strict=True))
        return [by_channel.get(channel, nearest[0]) for channel in range(self._latest.channels)]

    def _next(self) -> Block | None:
        return self._pump.first(self._block, POLL)

    def _block(self, frame: Frame) -> Block | None:
        header, samples = frame
        as_asked = self._wanted_carrier in (None, header.center_frequency) and (
            self._wanted_gains in (None, header.gain_db)
        )
        try:
            place = self._sequencer.place(replace(header, usable=header.usable and as_asked))
        except InputError as error:
            raise DeviceError(f"{error}; start again") from None
        if place is None:
            self._skipped = header
            return None
        self._latest, changed, self._changed = header, self._changed, False
        everything = self._chosen == list(range(header.channels))
        return Block(
            samples if everything else samples[self._chosen],
            place.time,
            float(header.center_frequency),
            place.continuous and not changed,
            None if changed else place.loss,
            self._reference,
            tuple(row for row, channel in enumerate(self._chosen) if channel in header.overdriven),
        )

    def _change(
        self,
        center_frequency: float | None,
        gain: Sequence[float] | None,
        settings: Mapping[str, str] | None,
        reference: bool | None,
        keep_backlog: bool,
    ) -> None:
        if settings or keep_backlog:
            raise InputError(
                "a KrakenSDR can change only its carrier and its gains, and not during a recording"
            )
        Setup(center_frequency=center_frequency, gain=gain)  # Checks them.
        self._ask(center_frequency, gain)
        while frame := self._pump.get(0):
            self._block(frame)
        self.center_frequency = float(self._wanted_carrier or self.center_frequency)
        self._reference = self._reference if reference is None else reference
        self._changed = True

    def _silence(self) -> str:
        if (frame := self._skipped) and frame.usable:
            return (
                f"Heimdall did not take the settings in {self._patience:g} s: it is at "
                f"{frame.center_frequency} Hz with gains of {list(frame.gain_db)} dB; see its logs"
            )
        return (
            f"Heimdall sent no synchronized data frame in {self._patience:g} s, so its calibration "
            "is failing; check its logs and the KrakenSDR's power supply, "
            f"or raise {option('timeout')}"
        )
