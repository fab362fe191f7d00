"""Heimdall's frames, packed offset by offset, and a server of them on loopback."""

import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np

LENGTH, RATE, CARRIER = 1024, 1_024_000, 433_920_000
EPOCH_MS = 1_700_000_000_000


def payload(index, length=LENGTH):
    counts = index * LENGTH + np.arange(length)
    return ((counts + 1j * np.arange(5)[:, None]) / 2**20).astype("<c8")


def frame(
    index, *, kind=0, synchronized=(1, 1), noise=0, carrier=CARRIER, gains=(157,) * 5, **more
):
    """Return the frame with this number. Each lasts 1 ms and four USB blocks."""
    length = {1: 0, 3: 256}.get(kind, LENGTH)
    header = bytearray(1024)
    for offset, layout, *values in [
        (0, "II", 0x2BF7B95A, kind),
        (8, "16s", b"kraken5"),
        (28, "I", 5),
        (40, "QQQ", carrier, RATE, RATE),
        (64, "I", length),
        (72, "Q", more.get("stamp", EPOCH_MS + index + 1)),
        (80, "II", more.get("block", 4 * index) % 2**32, more.get("number", index) % 2**32),
        (96, "III", 3, 32, more.get("overdrive", 0)),
        (108, "5I", *gains),
        (236, "IIII", *synchronized, 6, noise),
        (1020, "I", more.get("version", 7)),
    ]:
        struct.pack_into(f"<{layout}", header, offset, *values)
    return bytes(header) + payload(index, length).tobytes()


@contextmanager
def serving(handle):
    """Yield a loopback port at which `handle` is given each connection in turn."""
    listener, done = socket.create_server(("127.0.0.1", 0)), threading.Event()
    listener.settimeout(0.02)

    def serve():
        while not done.is_set():
            with suppress(OSError), listener.accept()[0] as connection:
                handle(connection)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    with listener:
        try:
            yield listener.getsockname()[1]
        finally:
            done.set()
            thread.join(5)


@contextmanager
def heimdall(frames, commands=None, *, then_close=False, endings=None, pause=0):
    """Yield the --device of a server of `frames`, which adds what it is told to `commands`.

    Like Heimdall's, it answers a request whether or not the client is still there, after `pause`
    seconds. To `endings` it adds the client's last word, or the signal that would have killed it.
    """
    endings = [] if endings is None else endings

    def data(connection):
        expected = b"streaming"
        for each in frames:
            if (word := connection.recv(1024)) != expected:
                return endings.append(word)
            try:
                for part in (each[:700], each[700:1024], each[1024:]):  # A header may be split.
                    time.sleep(pause / 3)
                    connection.sendall(part)
            except ConnectionError:
                return endings.append("SIGPIPE")
            expected = b"IQDownload"
        while connection.recv(1024) not in (b"q", b"") and not then_close:
            continue
        return None

    def control(connection):
        while len(message := connection.recv(128)) == 128 and not message.startswith(b"EXIT"):
            commands.append(message)
            connection.sendall(b"FNSD" + bytes(124))

    with serving(data) as port, serving(control) as control_port:
        yield f"kraken:127.0.0.1:{port},control={control_port}"
