"""Uncompressed sound, whichever container holds it."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files.blobs import Blob
from arrayloc_hw.files.encoding import INT24, ByteOrder
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.files.variables import flat_variable, frames
from arrayloc_hw.stored import Samples

UNFINISHED_HEADER = "Its header was left unfinished; read samples to the end of the file."

# The bytes that a value of each kind may take: signed, unsigned, float, and the two G.711 laws.
_WIDTHS = {"i": (1, 2, 3, 4), "u": (1,), "f": (4, 8), "ALAW": (1,), "ULAW": (1,)}
_WAVE_KINDS = {1: "i", 3: "f", 6: "ALAW", 7: "ULAW"}
_EXTENSIBLE = 0xFFFE


@dataclass(frozen=True)
class SoundFormat:
    """How interleaved samples are stored.

    Attributes
    ----------
    rate
        Hertz.
    kind
        ``i``, ``u`` or ``f`` as in NumPy, ``ALAW`` or ``ULAW``; None for anything compressed.
    width
        Bytes a value. Samples with fewer bits than their bytes sit at the top.
    """

    rate: float
    channels: int
    kind: str | None
    width: int
    order: ByteOrder

    @property
    def is_pcm(self) -> bool:
        """Whether `samples` can read it."""
        return self.width in _WIDTHS.get(self.kind or "", ())

    @property
    def frame(self) -> int:
        """The bytes of one instant."""
        return self.channels * self.width

    def samples(self, blob: Blob, offset: int, size: int) -> Samples:
        """Return the whole frames among `size` bytes from `offset`, as (channels, time)."""
        length = size // self.frame
        if self.kind in ("ALAW", "ULAW"):
            return self._expanded(blob, offset, length)
        dtype: np.dtype[Any] = INT24[self.order]
        if self.width != 3:
            dtype = np.dtype(f"{self.kind}{self.width}").newbyteorder(self.order)
        return frames(blob, offset, length, self.channels, dtype)

    def _expanded(self, blob: Blob, offset: int, length: int) -> Samples:
        import soundfile

        every_code = io.BytesIO(bytes(range(256)))
        levels, _ = soundfile.read(
            every_code, dtype="float32", format="RAW", subtype=self.kind, channels=1, samplerate=1
        )
        codes = flat_variable(blob, offset, (length, self.channels), np.dtype(np.uint8))
        return LazySamples(
            (self.channels, length), levels.dtype, lambda *ends: levels[codes.span(0, *ends).T]
        )


def wave_format(body: bytes, order: ByteOrder) -> SoundFormat:
    """Return what the ``fmt`` chunk of a WAV or W64 file says."""

    def number(start: int, size: int = 2) -> int:
        return int.from_bytes(body[start : start + size], order)

    if len(body) < 16:
        raise InputError("it has no fmt chunk, so it is truncated or damaged; copy it again")
    encoding, channels, frame, bits = number(0), number(2), number(12), number(14)
    if encoding == _EXTENSIBLE:
        encoding = number(24) or number(26)  # big-endian writers differ on which half holds it
    kind = _WAVE_KINDS.get(encoding)
    width, spare = divmod(frame, channels or frame + 1)
    if kind and (spare or not 0 < bits <= 8 * width):
        raise InputError(
            f"its header is damaged: {channels} channels of {bits} bits in {frame} bytes"
        )
    kind = "u" if (kind, width) == ("i", 1) else kind
    return SoundFormat(number(4, 4), channels, kind, width, order)


def truncation_note(promised: int, present: int, *, salvage: bool) -> str:
    """Return the note on a file with fewer bytes of samples than promised, or else refuse it."""
    if not salvage:
        raise InputError(
            f"it is truncated: its header promises {promised} bytes of samples and {present} are "
            f"there; copy it again, or give {option('salvage', True)} to read those"
        )
    return f"It is truncated: {present} of {promised} bytes of samples are there."
