"""Sound containers built byte by byte, laid out as ffmpeg and SoX leave them.

Each takes (channels, time) samples and a NumPy type, or "<i3" or ">i3" for 24 bits.
"""

import struct

import numpy as np

from tests.hw.files.writers import fmt, interleaved

RATE = 8000
_RATE_IN_80_BITS = bytes.fromhex("400bfa00000000000000")
_W64_RIFF = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
_W64_TAIL = bytes.fromhex("f3acd3118cd100c04f8edb8a")


def pcm(samples, dtype):
    if dtype[2] != "3":
        return interleaved(samples, dtype)
    wide = np.frombuffer(interleaved(samples, f"{dtype[:2]}4"), "u1").reshape(-1, 4)
    return (wide[:, :3] if dtype[0] == ">" else wide[:, 1:]).tobytes()


def _bits(dtype):
    return 8 * int(dtype[2])


def _in_a_pipe(header, data, pipe):
    """SoX writes its header twice before the samples, and once more after them."""
    return 2 * header + data + header if pipe == "sox" else header + data


def aiff(samples, dtype, pipe=None):
    data, (channels, length) = pcm(samples, dtype), samples.shape
    frame = len(data) // length
    length = {None: length, "ffmpeg": 0, "sox": 0x7F000000 // frame}[pipe]
    code = {">f4": b"fl32", ">f8": b"fl64", "<i2": b"sowt"}.get(dtype, b"")
    common = struct.pack(">HIH", channels, length, _bits(dtype)) + _RATE_IN_80_BITS
    common += code and code + bytes(2)
    body = (b"AIFC" if code else b"AIFF") + struct.pack(">4sI", b"COMM", len(common)) + common
    body += struct.pack(">4s3I", b"SSND", length and 8 + length * frame, 0, 0)
    return struct.pack(">4sI", b"FORM", length and len(body) + length * frame) + body + data


def caf(samples, dtype, pipe=None):
    data, channels = pcm(samples, dtype), len(samples)
    flags = (dtype[1] == "f") + 2 * (dtype[0] == "<")
    layout = flags, channels * _bits(dtype) // 8, 1, channels, _bits(dtype)
    size = {None: 4 + len(data), "ffmpeg": -1, "sox": 4}[pipe]
    header = b"caff\0\1\0\0" + struct.pack(">4sqd4s5I", b"desc", 32, RATE, b"lpcm", *layout)
    return _in_a_pipe(header + struct.pack(">4sqI", b"data", size, 0), data, pipe)


def w64(samples, dtype, pipe=None):
    data = pcm(samples, dtype)
    layout = fmt(len(samples), RATE, _bits(dtype), 3 if dtype[1] == "f" else 1, extensible=True)[8:]
    size = {None: 24 + len(data), "ffmpeg": 2**63 - 1, "sox": 24}[pipe]
    header = _W64_RIFF + struct.pack("<Q", 104 + size) + b"wave" + _W64_TAIL
    header += b"fmt " + _W64_TAIL + struct.pack("<Q", 24 + len(layout)) + layout
    return _in_a_pipe(header + b"data" + _W64_TAIL + struct.pack("<Q", size), data, pipe)


def au(samples, dtype, pipe=None):
    data = pcm(samples, dtype)
    code = {">i1": 2, ">i2": 3, ">i3": 4, ">i4": 5, ">f4": 6, ">f8": 7}[dtype]
    size = 2**32 - 1 if pipe else len(data)
    return struct.pack(">4s5I8x", b".snd", 32, size, code, RATE, len(samples)) + data


def rifx(samples, dtype, pipe=None):
    data, channels, bits = pcm(samples, dtype), len(samples), _bits(dtype)
    frame, size = channels * bits // 8, 0x7FFFF000 if pipe else len(data)
    layout = (
        0xFFFE,
        channels,
        RATE,
        RATE * frame,
        frame,
        bits,
        22,
        bits,
        0,
        1 + 2 * (dtype[1] == "f"),
    )
    header = struct.pack(">4sI4s4sI", b"RIFX", 60 + size, b"WAVE", b"fmt ", 40)
    return header + struct.pack(">2H2I4HIH14x4sI", *layout, b"data", size) + data
