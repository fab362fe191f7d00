"""Tells the kind of a file from its content, including kinds that must first be converted."""

import json
import re
import struct
from dataclasses import dataclass
from pathlib import Path

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.audio import CONVERT
from arrayloc_hw.files.blobs import Blob


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes
    ----------
    module, options
        Its reader, and the options that apply to it.
    together
        Whether that reader takes several files at once, because they may follow in time.
    """

    name: str
    module: str
    options: tuple[str, ...] = ()
    together: bool = False


_CONTAINER = ("dataset", "time_axis")
RAW = Format("raw", "raw", ("format", "interleaved"))
SIGMF = Format("SigMF", "sigmf_reader", ("dataset",))
DIGITAL_RF = Format("Digital RF", "digital_rf", ("dataset",))
TEXT = Format("text", "text_samples", ("time_axis",))
MATLAB_4 = Format("MATLAB 4", "matlab4", _CONTAINER)
# The module of each is the standard library's, which unpacks it.
COMPRESSED = {
    rb"\x1f\x8b\x08[\0-\x1f]": Format("gzip", "gzip"),
    rb"BZh[1-9]1AY&SY": Format("bzip2", "bz2"),
    rb"\xfd7zXZ\0": Format("xz", "lzma"),
}
# A miniSEED record opens with its number, its quality and its codes. A SAC header has a version
# number, and further on a mark for each name that was left out.
_MINISEED = rb"[\d \0]{6}([DRQM][ \0][ -~\0]{12}(.[\x07\x08]|[\x07\x08])|V 0\d\d)"
_SAC = rb".{304}([\x06\x07]\0\0\0|\0\0\0[\x06\x07]).{132,324}-12345"

# What the first bytes of each format match, in the order tried.
_READ = {
    rb"(RIFF|RIFX|RF64|BW64)....WAVE": Format("WAV", "wav"),
    rb"fLaC": Format("FLAC", "audio"),
    rb"FORM....AIF[FC]|riff\x2e\x91|caff\0|\.snd\0|dns\..\0": Format("sound", "sound_headers"),
    rb"OggS\0": Format("sound", "ogg"),
    rb"ID3[\x02-\x04]\0": Format("sound", "audio"),
    rb"\x93NUMPY": Format("NumPy", "npy", ("time_axis",)),
    rb"MATLAB 7\.\d MAT-file": Format("MATLAB 7.3", "hdf5", _CONTAINER),
    rb"MATLAB 5\.0 MAT-file": Format("MATLAB 5", "matlab", _CONTAINER),
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n": Format("HDF5", "hdf5", _CONTAINER),
    rb"CDF[\x01\x02]": Format("netCDF 3", "netcdf3", _CONTAINER),
    rb"PK\x03\x04.{26}[^\0]*?\.npy": Format("NumPy archive", "npz", _CONTAINER),
    rb"PK\x03\x04(?!.*(xl/|_Types]\.xml))|.{257}ustar": SIGMF,
    rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations|collection)"': SIGMF,
    rb"\x5a\xb9\xf7\x2b": Format("Heimdall frames", "heimdall", together=True),
    rb"BLUE(EEEI|IEEE)": Format("BLUE", "blue"),
    _MINISEED: Format("miniSEED", "seismic", ("dataset",), together=True),
    _SAC: Format("SAC", "seismic", ("dataset",), together=True),
    **COMPRESSED,
}
_VITA_49 = (
    "VITA 49 packets, with headers among the samples; save the payloads as SigMF or raw IQ with "
    "the receiver's software"
)
# What the others are, and what to do with them.
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "compressed with zstd; unpack it with `zstd -d`",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; unpack it with `lz4 -d`",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7-Zip or RAR archive; unpack it first",
    rb"TDS[mh]": "TDMS; convert it with npTDMS: `TdmsFile.read(FILE).as_hdf('new.h5')`",
    rb"CDF\x05": "netCDF 3 with 64-bit data; convert it with `nccopy -k nc4 FILE new.nc`",
    rb"\x0e\x03\x13\x01": "HDF4; convert it with `h4toh5`",
    rb"[\x07\x09]\x07\x02\0.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)": (
        "from GNU Radio's File Meta Sink, with headers among the samples; play it from a File "
        "Meta Source into a plain File Sink"
    ),
    rb"VRLP": _VITA_49,
    rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2[\xc3\x3c][\xd4\x4d]|\n\r\r\n.{4}(M<\+|\x1a\+<)": (
        "a capture of network packets (pcap), such as VITA 49's; save the payloads as SigMF or "
        "raw IQ with the receiver's software"
    ),
    rb"MS\x03[\0-\x07].{4}.[\x07\x08]": "miniSEED 3; convert it with `mseedconvert -F 2`",
    rb"Octave-1-[LB]|# Created by Octave": "in Octave's own format; save it with `save -v7`",
    rb"\x80[\x04\x05]\x95.{4}\0{4}|\x80[\x02\x03]cnumpy": (
        "a pickle, which is never loaded; save the array with `np.save`"
    ),
    rb"PAR1\x15|PK\x03\x04|\xd0\xcf\x11\xe0": "a spreadsheet or a Parquet table; save it as CSV",
    rb"....ftyp|\x1a\x45\xdf\xa3|wvpk": f"MP4, Matroska or WavPack; {CONVERT}",
}
_HEAD_BYTES = 4096
_PACKETS_TRIED = 32


def recognise(blob: Blob, suffix: str) -> Format:
    """Return the format that a file's content shows, or raw. Refuse one that is not read."""
    head = blob.head(_HEAD_BYTES)
    for start, kind in _READ.items():
        if re.match(start, head, re.DOTALL):
            return kind
    for start, what in _NOT_READ.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"it is {what}")
    if _is_matlab_4(head):
        return MATLAB_4
    if _is_table(head, suffix):
        return TEXT
    if _is_vita_49(blob, ">") or _is_vita_49(blob, "<"):
        raise InputError(f"it is {_VITA_49}")
    return RAW


def is_digital_rf_channel(folder: Path) -> bool:
    """Return whether a folder is a channel of Digital RF, whose first version has no properties."""
    return (folder / "drf_properties.h5").exists() or any(folder.glob("????-??-??T*/rf@*.h5"))


def text_encoding(head: bytes) -> str:
    """Return the kind of Unicode that a text's first bytes show; UTF-8 if they show none."""
    return json.detect_encoding(head)


def _is_table(head: bytes, suffix: str) -> bool:
    text = head.decode(text_encoding(head), "replace")
    if re.search(r"[\0-\x08\x0e-\x1f]", text):
        return False
    words = text[-1024:].split()
    figures = sum(len(re.findall(r"[\d.,;eE+-]", word)) for word in words)
    numeric = re.search(r"\d[,;\s)ij]", text) and figures > 0.7 * sum(map(len, words))
    return bool(numeric) or suffix in (".csv", ".tsv", ".txt")


def _is_matlab_4(head: bytes) -> bool:
    """Return whether it opens with a matrix's type, shape, complex flag and name."""
    if not (name := re.match(rb"[A-Za-z]\w*\0", head[20:])):
        return False
    for order, machine in [("<", 0), (">", 1000)]:
        kind, rows, columns, is_complex, letters = struct.unpack_from(f"{order}5i", head)
        known = kind - machine in range(53) and kind % 10 < 3 and is_complex in (0, 1)
        if known and letters == name.end() and min(rows, columns) >= 0:
            return True
    return False


def _is_vita_49(blob: Blob, order: str) -> bool:
    """Return whether it is a chain of packets whose counters run on. They have no signature."""
    counters: dict[tuple[int, int], int] = {}
    start = seen = counted = 0
    while seen < _PACKETS_TRIED and start + 8 <= blob.size:
        header, stream = struct.unpack(f"{order}2I", blob.read(start, 8))
        kind, counter, words = header >> 28, header >> 16 & 15, header & 0xFFFF
        if kind > 7 or words < 2:
            return False
        key = header & 0xFFF0FFFF, 0 if kind in (0, 2) else stream  # those two have no stream ID
        counted += counters.get(key) == (counter - 1) % 16
        counters[key], start, seen = counter, start + 4 * words, seen + 1
    return counted > seen // 4
