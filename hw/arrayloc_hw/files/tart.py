"""Raw observations of the TART radio telescope, whose bytes each hold eight 1-bit samples."""

import json
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.facts import parse_time
from arrayloc_hw.files.lazy import LazySamples
from arrayloc_hw.stored import Stored


def configuration(file: h5py.File) -> dict[str, Any] | None:
    """Return the telescope's settings, or None if the file is not TART's."""
    text = file.get("config")
    if not (isinstance(text, h5py.Dataset) and text.shape == (1,)):
        return None
    try:
        config = json.loads(text[0])
    except (TypeError, ValueError):
        return None
    return config if isinstance(config, dict) and "num_antenna" in config else None


def unpacked(file: h5py.File, config: dict[str, Any]) -> Stored:
    """Return real samples of +1 and -1 at the intermediate frequency, above the oscillator's."""
    data = file.get("data")
    if not (isinstance(data, h5py.Dataset) and data.ndim == 2 and data.dtype == np.uint8):
        raise InputError("it is a TART file without raw samples; visibilities cannot be analysed")

    def read(start: int, stop: int) -> NDArray[Any]:
        bits = np.unpackbits(data[:, start // 8 : -(-stop // 8)], axis=1)
        return bits[:, start % 8 :][:, : stop - start] * np.float32(2) - 1

    return Stored(
        LazySamples((data.shape[0], 8 * data.shape[1]), np.dtype(np.float32), read),
        float(config["sampling_frequency"]),
        float(config.get("L0_frequency", 0)),
        start_time=parse_time(file["timestamp"][0]) if "timestamp" in file else None,
        settings=config,
        notes=("Unpacked TART's 1-bit samples. Their phases are not calibrated.",),
    )
