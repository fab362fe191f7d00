"""Heimdall's two TCP ports: frames on one, and commands on the other."""

import atexit
import socket
import struct
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import DeviceError, InputError
from arrayloc_hw.files.heimdall_frames import HEADER_BYTES, Header, parse_header
from arrayloc_hw.radios.setup import parse_pairs

DATA_PORT = 5000
V2_PORT = 8091
_V2_MAGIC = b"MCHQ"
_MESSAGE_BYTES = 128
_CONNECT_WAIT = 5.0
# Heimdall's double buffer keeps this many frames from whenever its last client left.
_HELD_FRAMES = 2
# Seconds by which Heimdall's stamps may be late.
_STAMP_ERROR = 1.0
# Seconds to wait, after the goodbye, for Heimdall to hang up.
_GOODBYE_WAIT = 3.0

Frame = tuple[Header, NDArray[np.complex64]]


class Link:
    """A connection to ``HOST[:PORT][,control=PORT]``. It waits `patience` seconds for data."""

    def __init__(self, address: str, patience: float) -> None:
        self._host, self._port, self._control_port = _parse_address(address)
        self._patience = patience
        self._where = f"{self._host} port {self._port}"
        self._connected = time.monotonic()
        try:
            self._socket = socket.create_connection((self._host, self._port), _CONNECT_WAIT)
        except OSError as error:
            raise DeviceError(self._unreachable(error)) from None
        self._socket.settimeout(patience)
        self._received = 0  # frames
        self._greeting = b"streaming"  # until it is sent
        self._leaving = False
        self._exchanging = threading.Lock()  # Held from each request to the end of its frame.
        atexit.register(self.close)

    def frames(self) -> Iterator[Frame]:
        """Yield the frames, less any that Heimdall had held since before we connected."""
        frames = self._download()
        held: list[Frame] = []
        try:
            held.extend(islice(frames, _HELD_FRAMES + 1))
        except DeviceError:
            yield from held
            raise
        if self._leaving:
            return
        oldest = held[-1][0].stamp - (time.monotonic() - self._connected) - _STAMP_ERROR
        held = [
            (header, samples)
            for header, samples in held
            if header.stamp >= oldest or held[-1][0].frame_index - header.frame_index < len(held)
        ]
        while held:
            yield held.pop(0)
        yield from frames

    def command(self, center_frequency: int | None, gains: Sequence[int] | None) -> None:
        """Ask for a carrier in hertz, and a gain for every channel in tenths of a decibel."""
        messages = [b"INIT"]
        if center_frequency is not None:
            messages.append(struct.pack("<4sQ", b"FREQ", center_frequency))
        if gains is not None:
            messages.append(struct.pack(f"<4s{len(gains)}I", b"GAIN", *gains))
        try:
            with socket.create_connection((self._host, self._control_port), self._patience) as link:
                for message in messages:
                    link.sendall(message.ljust(_MESSAGE_BYTES, b"\0"))
                    if not _receive(link, _MESSAGE_BYTES).startswith(b"FNSD"):
                        raise OSError("its answer is not Heimdall's")
                link.sendall(b"EXIT".ljust(_MESSAGE_BYTES, b"\0"))
        except OSError as error:
            raise DeviceError(
                f"Heimdall's control port {self._control_port} failed ({_reason(error)}); it takes "
                "one client, so stop the KrakenSDR's own DoA program"
            ) from None

    def close(self) -> None:
        """Take the frame that is on its way, say goodbye, and let Heimdall hang up first.

        Its server dies of SIGPIPE if it sends to a client that has gone.
        """
        if self._leaving:
            return
        self._leaving = True
        atexit.unregister(self.close)
        with self._socket, suppress(OSError):
            if not self._exchanging.acquire(timeout=self._patience):
                return
            try:
                # Before any frame, a goodbye could run into the greeting, which must come alone.
                self._socket.sendall(b"q" if self._received else self._greeting)
                self._socket.shutdown(socket.SHUT_WR)
                self._await_hangup()
            finally:
                self._exchanging.release()

    def _await_hangup(self) -> None:
        """Read to the end, in case a frame was late or was given up halfway."""
        wait = min(self._patience, _GOODBYE_WAIT)
        deadline = time.monotonic() + wait
        self._socket.settimeout(wait)
        while time.monotonic() < deadline and self._socket.recv(2**20):
            continue

    def _exchange(self) -> Frame | None:
        """Ask for a frame and return it; or None once the link is closed."""
        with self._exchanging:
            if self._leaving:
                return None
            request, self._greeting = self._greeting or b"IQDownload", b""
            self._socket.sendall(request)
            if (magic := _receive(self._socket, len(_V2_MAGIC))) == _V2_MAGIC:
                raise DeviceError(self._is_v2())
            header = parse_header(magic + _receive(self._socket, HEADER_BYTES - len(magic)))
            samples = np.empty((header.channels, header.length), np.complex64)
            _receive_into(self._socket, samples.reshape(-1).view(np.uint8).data)
            self._received += 1
            return header, samples

    def _download(self) -> Iterator[Frame]:
        try:
            yield from iter(self._exchange, None)
        except InputError as error:
            raise DeviceError(f"{self._where} does not send Heimdall's frames: {error}") from None
        except OSError as error:
            if self._received:
                cause = f"the KrakenSDR stalled or went away ({_reason(error)})"
                raise DeviceError(f"{cause}; check its power and its network") from None
            raise DeviceError(
                f"{self._where} accepted the connection but sent no data ({_reason(error)}); "
                "Heimdall serves one client, so stop the others, and check in its logs that it runs"
            ) from None

    def _unreachable(self, error: OSError) -> str:
        cause = f"cannot reach Heimdall at {self._where} ({_reason(error)})"
        if not isinstance(error, ConnectionRefusedError):
            return f"{cause}; check the address and the network"
        if self._port == DATA_PORT:
            with suppress(OSError), socket.create_connection((self._host, V2_PORT), 1) as probe:
                if _receive(probe, len(_V2_MAGIC)) == _V2_MAGIC:
                    return self._is_v2()
        return f"{cause}; set out_data_iface_type = eth in its daq_chain_config.ini, and start it"

    def _is_v2(self) -> str:
        return (
            f"{self._host} runs Heimdall v2, whose protocol is different and cannot show lost "
            "frames; run the first Heimdall (heimdall_daq_fw)"
        )


def _parse_address(address: str) -> tuple[str, int, int]:
    place, _, rest = address.partition(",")
    options = parse_pairs(rest)
    with suppress(ValueError):
        parts = urlsplit(f"//{place}")
        port = parts.port or DATA_PORT
        control = int(options.pop("control", port + 1))
        if parts.hostname and parts.netloc == place and 0 < control <= 2**16 and not options:
            return parts.hostname.encode("idna").decode(), port, control
    raise InputError(f"kraken:{address} must be written kraken:HOST[:PORT][,control=PORT]")


def _receive(link: socket.socket, count: int) -> bytes:
    data = bytearray(count)
    _receive_into(link, memoryview(data))
    return bytes(data)


def _receive_into(link: socket.socket, rest: memoryview) -> None:
    while rest:
        if not (count := link.recv_into(rest)):
            raise OSError("it closed the connection")
        rest = rest[count:]


def _reason(error: OSError) -> str:
    return error.strerror or str(error)
