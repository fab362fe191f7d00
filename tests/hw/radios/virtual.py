"""The virtual radio, built from source and loaded by the real SoapySDR library.

A test module imports the `virtual_radio` fixture, which then applies to all its tests.
"""

import atexit
import ctypes.util
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from arrayloc_hw.radios.soapy.library import library

ROOT = Path(__file__).parents[3]
RAMP_PERIOD = 2**23


@cache
def _load():
    folder = tempfile.mkdtemp(prefix="virtual-radio-")
    atexit.register(shutil.rmtree, folder)
    subprocess.run([ROOT / "hw/virtual_radio/build", folder], check=True, capture_output=True)
    # With its root here the library loads no installed driver, so none can search the network.
    os.environ.update(SOAPY_SDR_PLUGIN_PATH=folder, SOAPY_SDR_ROOT=folder)
    library().SoapySDR_loadModules()


def load_virtual_radio(require):
    require(
        shutil.which("c++") and ctypes.util.find_library("SoapySDR"),
        "the virtual radio needs a C++ compiler and libsoapysdr-dev",
    )
    _load()


@pytest.fixture(autouse=True)
def virtual_radio(require):
    load_virtual_radio(require)


def device(**arguments):
    """Return the --device of a virtual radio whose buffer outlasts a busy machine's pauses."""
    pairs = {"driver": "virtual", "buffer": 60, **arguments}
    return "soapy:" + ",".join(f"{key}={value}" for key, value in pairs.items())


def ramp(**arguments):
    """Return one that plays, flat out, samples that spell their own index and element."""
    return device(**{"signal": "ramp", "paced": "false", **arguments})


def level(recording):
    return 10 * np.log10(np.mean(abs(np.asarray(recording.samples)) ** 2))


def decode(samples):
    """Return the index and the element that each sample of a ramp spells."""
    values = np.asarray(samples) * 32768
    low, high = values.real.astype(int), values.imag.astype(int)
    assert np.array_equal(low + 1j * high, values)
    return high // 32 * 16384 + low, high % 32


def runs_of(recording, elements=None):
    """Check every sample of a ramp. Return each segment's first index (from 0) and its length."""
    index, element = decode(recording.samples)
    expected = range(len(element)) if elements is None else elements
    assert (element == np.array(expected)[:, None]).all()
    assert (index == index[0]).all(), "the channels are not aligned"
    index = (index[0] - index[0, 0]) % RAMP_PERIOD
    for run in recording.segments:
        assert (np.diff(index[run.start : run.start + run.length]) % RAMP_PERIOD == 1).all()
    return [(int(index[run.start]), run.length) for run in recording.segments]
