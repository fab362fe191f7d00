"""Finds and loads the SoapySDR library, and declares the part of its C API that we call."""

import ctypes
import ctypes.util
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from ctypes import (
    POINTER,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p,
)
from functools import cache
from pathlib import Path
from typing import Any

from arrayloc_hw.errors import DeviceError

LIBRARY_VARIABLE = "ARRAYLOC_SOAPY_LIBRARY"
RX = 1
HAS_TIME = 4
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
_LOG_WARNING, _LOG_STREAM_STATUS = 4, 9

_INSTALL = {
    "linux": "`sudo apt install libsoapysdr0.8` (Fedora: `dnf install SoapySDR`) and your radio's "
    "module, such as soapysdr-module-uhd",
    "darwin": "`brew install soapysdr` and your radio's module, such as soapyrtlsdr",
    "win32": "the PothosSDR bundle, or `conda install -c conda-forge soapysdr` and your radio's "
    "module",
}

# The latest warnings and errors that drivers logged. Some report a failure in no other way.
logged: deque[str] = deque(maxlen=20)
_this_thread = threading.local()


class Kwargs(ctypes.Structure):
    """SoapySDRKwargs."""

    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))

    @classmethod
    def of(cls, pairs: Mapping[str, str]) -> "Kwargs":
        """Return these pairs, in memory that Python owns."""
        strings = c_char_p * len(pairs)
        keys, values = (strings(*map(os.fsencode, each)) for each in (pairs, pairs.values()))
        return cls(len(pairs), keys, values)

    def pairs(self) -> dict[str, str]:
        """Return a copy."""
        return {decoded(self.keys[i]): decoded(self.values[i]) for i in range(self.size)}


class SoapyRange(ctypes.Structure):
    """SoapySDRRange."""

    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


_DEVICE = (c_void_p,)
_CHANNEL = (c_void_p, c_int, c_size_t)
_STREAM = (c_void_p, c_void_p)
_LENGTH = POINTER(c_size_t)
_STRINGS = POINTER(c_char_p)
# A string that the caller must free. ctypes would copy a c_char_p and lose its address.
OWNED = POINTER(ctypes.c_char)

# Result and arguments of each function whose name starts with SoapySDRDevice_.
_PROTOTYPES: dict[str, tuple[Any, ...]] = {
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
    "enumerate": (POINTER(Kwargs), POINTER(Kwargs), _LENGTH),
    "make": (c_void_p, POINTER(Kwargs)),
    "unmake": (c_int, *_DEVICE),
    "getNumChannels": (c_size_t, *_DEVICE, c_int),
    "getHardwareInfo": (Kwargs, *_DEVICE),
    "getChannelInfo": (Kwargs, *_CHANNEL),
    **dict.fromkeys(["getHardwareKey", "getClockSource", "getTimeSource"], (OWNED, *_DEVICE)),
    **dict.fromkeys(["setClockSource", "setTimeSource"], (c_int, *_DEVICE, c_char_p)),
    **dict.fromkeys(
        ["listClockSources", "listTimeSources", "listSensors"], (_STRINGS, *_DEVICE, _LENGTH)
    ),
    **dict.fromkeys(["readSensor", "readSetting"], (OWNED, *_DEVICE, c_char_p)),
    "writeSetting": (c_int, *_DEVICE, c_char_p, c_char_p),
    "hasHardwareTime": (c_bool, *_DEVICE, c_char_p),
    "getHardwareTime": (c_longlong, *_DEVICE, c_char_p),
    "setHardwareTime": (c_int, *_DEVICE, c_longlong, c_char_p),
    **dict.fromkeys(["setSampleRate", "setBandwidth", "setGain"], (c_int, *_CHANNEL, c_double)),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(Kwargs)),
    **dict.fromkeys(
        ["getSampleRate", "getBandwidth", "getGain", "getFrequency"], (c_double, *_CHANNEL)
    ),
    **dict.fromkeys(
        ["getSampleRateRange", "getBandwidthRange", "getFrequencyRange"],
        (POINTER(SoapyRange), *_CHANNEL, _LENGTH),
    ),
    "setFrequencyComponent": (c_int, *_CHANNEL, c_char_p, c_double, POINTER(Kwargs)),
    "getGainRange": (SoapyRange, *_CHANNEL),
    "setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "getGainElement": (c_double, *_CHANNEL, c_char_p),
    "getGainElementRange": (SoapyRange, *_CHANNEL, c_char_p),
    **{
        f"{verb}{mode}Mode": (c_bool, *_CHANNEL)
        for verb in ("has", "get")
        for mode in ("Gain", "DCOffset", "IQBalance")
    },
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    **dict.fromkeys(
        ["listAntennas", "listGains", "listChannelSensors"], (_STRINGS, *_CHANNEL, _LENGTH)
    ),
    "getAntenna": (OWNED, *_CHANNEL),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "readChannelSensor": (OWNED, *_CHANNEL, c_char_p),
    "getNativeStreamFormat": (OWNED, *_CHANNEL, POINTER(c_double)),
    "setupStream": (c_void_p, *_DEVICE, c_int, c_char_p, _LENGTH, c_size_t, POINTER(Kwargs)),
    "closeStream": (c_int, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "readStream": (
        c_int,
        *_STREAM,
        c_void_p,
        c_size_t,
        POINTER(c_int),
        POINTER(c_longlong),
        c_long,
    ),
}


def decoded(text: bytes | None) -> str:
    """Return a driver's text, whatever bytes it holds."""
    return (text or b"").decode(errors="replace")


@cache
def library() -> ctypes.CDLL:
    """Return the library, or raise DeviceError with how to install it."""
    found = _load()
    found.SoapySDR_getABIVersion.restype = found.SoapySDR_errToStr.restype = c_char_p
    version = decoded(found.SoapySDR_getABIVersion())
    if version.partition("-")[0] != "0.8":
        raise DeviceError(f"SoapySDR {version} is installed, but 0.8 is needed; {_advice()}")
    for name, (result, *arguments) in _PROTOTYPES.items():
        function = getattr(found, f"SoapySDRDevice_{name}")
        function.restype, function.argtypes = result, arguments
    found.SoapySDR_registerLogHandler(_LOG_HANDLER)
    return found


def call(name: str, *arguments: Any) -> Any:
    """Call SoapySDRDevice_`name`, with Python's strings and mappings in place of C's.

    The length of a list is left out of the arguments. An exception in the driver raises
    DeviceError with its text.
    """
    soapy = library()
    function = getattr(soapy, f"SoapySDRDevice_{name}")
    length = c_size_t()
    lists = function.argtypes[-1] is _LENGTH
    result = function(*map(_to_c, arguments), *[length] * lists)
    if soapy.SoapySDRDevice_lastStatus():
        raise DeviceError(decoded(soapy.SoapySDRDevice_lastError()))
    return _take_list(result, length) if lists else _take(result)


def missed_datagrams() -> bool:
    """Return whether SoapyRemote has missed any in this thread's reads since it last asked.

    That driver returns no error for them. It logs an "S", within the read that follows the gap.
    """
    return bool(vars(_this_thread).pop("missed", False))


def _to_c(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Kwargs.of(value)
    return os.fsencode(value) if isinstance(value, str) else value


def _take(result: Any) -> Any:
    """Return a result as a Python value, and free what the library allocated for it."""
    value = result
    if isinstance(result, Kwargs):
        value = result.pairs()
        library().SoapySDRKwargs_clear(ctypes.byref(result))
    elif isinstance(result, SoapyRange):
        value = (result.minimum, result.maximum)
    elif isinstance(result, OWNED):
        value = decoded(ctypes.cast(result, c_char_p).value)
        library().SoapySDR_free(result)
    return value


def _take_list(result: Any, length: c_size_t) -> list[Any]:
    if isinstance(result, _STRINGS):
        names = [decoded(result[i]) for i in range(length.value)]
        library().SoapySDRStrings_clear(ctypes.byref(result), length)
        return names
    values = [_take(result[i]) for i in range(length.value)]
    library().SoapySDR_free(result)
    return values


def _log(level: int, message: bytes | None) -> None:
    if level <= _LOG_WARNING:
        logged.append(decoded(message).strip())
    elif level == _LOG_STREAM_STATUS and message == b"S":
        _this_thread.missed = True


_LOG_HANDLER = ctypes.CFUNCTYPE(None, c_int, c_char_p)(_log)


def _load() -> ctypes.CDLL:
    for name in _candidates():
        try:
            found = ctypes.CDLL(name)
        except OSError:
            continue
        if hasattr(found, "SoapySDR_getABIVersion"):
            return found
    named = os.environ.get(LIBRARY_VARIABLE)
    place = f" at {named}, which {LIBRARY_VARIABLE} names" if named else ""
    raise DeviceError(f"the SoapySDR library was not found{place}; {_advice()}")


def _advice() -> str:
    return f"install {_INSTALL.get(sys.platform, _INSTALL['linux'])}"


def _candidates() -> Iterator[str]:
    if named := os.environ.get(LIBRARY_VARIABLE):
        yield named
        return
    yield from _within(sys.prefix, os.environ.get("CONDA_PREFIX", sys.base_prefix))
    yield from ("libSoapySDR.so.0.8-3", "libSoapySDR.so.0.8")
    yield from filter(None, [ctypes.util.find_library("SoapySDR")])
    yield from _within("/opt/homebrew", "/usr/local", "C:/Program Files/PothosSDR")


def _within(*prefixes: str) -> Iterator[str]:
    for prefix in prefixes:
        for pattern in ("lib/libSoapySDR.*", "Library/bin/SoapySDR.dll", "bin/SoapySDR.dll"):
            yield from map(str, sorted(Path(prefix).glob(pattern)))
