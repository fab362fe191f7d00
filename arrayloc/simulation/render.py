"""Turns a scene into samples: each emitter is delayed to each sensor, frequency by frequency."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayloc.arrays.array import toward
from arrayloc.recordings.recording import Recording
from arrayloc.simulation.ambient import ambient_noise
from arrayloc.simulation.emission import emission, random_stream, rise
from arrayloc.simulation.scene import NEAREST, Echo, Emitter, Scene
from arrayloc.simulation.scene_file import load_scene
from arrayloc.spectra.fft import fast_length, fft, ifft
from arrayloc.support.types import Complexes
from arrayloc_hw.files.lazy import LazySamples

# A scene is made in blocks of this many samples over all channels.
_BLOCK_VALUES = 2**21
# Samples over which a signal fades in before a block and out after it, so that no edge rings into
# the block when delayed by a fraction of a sample.
_FADE = 256
# Degrees between the directions that a moving emitter is faded across, and the fewest samples.
_TURN_STEP, _SHORTEST_STEP = 0.25, 64


def simulate(scene: Scene | str | PathLike[str]) -> Recording:
    """Return the recording of a scene, or of the TOML file that describes one.

    Parameters
    ----------
    scene
        A `Scene`, or the path of its file.

    Returns
    -------
    Recording
        Its samples are (sensors, time), and it carries the array.

    Examples
    --------
    >>> from arrayloc import Emitter, Scene, simulate
    >>> scene = Scene([Emitter(100e3, 20e3, kind="qpsk")], sample_rate=1e6, duration=0.01)
    >>> simulate(scene).samples.shape
    (1, 10000)
    """
    recording = simulate_lazily(scene if isinstance(scene, Scene) else load_scene(scene))
    return replace(recording, samples=np.asarray(recording.samples))


def simulate_lazily(scene: Scene) -> Recording:
    """Return a recording whose samples, if they are many, are made only as they are sliced."""
    size = _block_length(scene)
    block = lru_cache(maxsize=1)(partial(_block, scene))

    def read(start: int, stop: int) -> NDArray[Any]:
        numbers = range(start // size, math.ceil(stop / size))
        return np.hstack([block(n)[:, max(start - n * size, 0) : stop - n * size] for n in numbers])

    dtype = np.dtype(np.float32 if scene.real else np.complex64)
    return Recording(
        LazySamples((scene.channels, scene.length), dtype, read),
        sample_rate=scene.sample_rate,
        center_frequency=scene.center_frequency,
        array=scene.array,
    )


def _margin(scene: Scene) -> int:
    """Return the samples needed at each end of a block: the longest delay, and the fade."""
    return _FADE + math.ceil(scene.crossing * scene.sample_rate)


def _block_length(scene: Scene) -> int:
    return min(max(_BLOCK_VALUES // scene.channels, _margin(scene)), scene.length)


def _block(scene: Scene, number: int) -> NDArray[Any]:
    """Return the (channels, time) samples of one block. The last may run past the scene's end."""
    size, margin = _block_length(scene), _margin(scene)
    length = fast_length(size + 2 * margin)
    received = np.zeros((scene.channels, length), complex)
    for emitter in range(len(scene.emitters)):
        _add_emitter(received, scene, emitter, number * size - margin)
    if scene.ambient_db is not None:
        field = ambient_noise(scene, length, random_stream(scene, 0, number, 0))
        received += 10 ** (scene.ambient_db / 20) * field
    if scene.array is not None and scene.array.coupling is not None:
        received = scene.array.coupling @ received

    receiver = random_stream(scene, 0)
    gains = 10 ** (receiver.normal(0, scene.gain_error_db, scene.channels) / 20)
    errors = gains * np.exp(1j * np.radians(receiver.normal(0, scene.phase_error, scene.channels)))
    random = random_stream(scene, 0, number) if number else receiver
    response = 10 ** ((scene.noise_db - scene.droop_db * (2 * np.fft.fftfreq(length)) ** 4) / 20)
    samples = np.empty((scene.channels, size), np.float32 if scene.real else np.complex64)
    for channel, error in enumerate(errors):
        noisy = received[channel] + random.standard_normal(2 * length).view(complex) / np.sqrt(2)
        filtered = ifft(fft(noisy) * response * error)[margin : margin + size]
        samples[channel] = np.sqrt(2) * filtered.real if scene.real else filtered
    return samples


def _add_emitter(received: Complexes, scene: Scene, number: int, first: int) -> None:
    """Add an emitter and its echoes to (channels, time), which begins at the sample `first`."""
    emitter, length, size = scene.emitters[number], received.shape[1], _block_length(scene)
    lags = [round(echo.delay * scene.sample_rate) for echo in emitter.echoes]
    last = (scene.length - 1) // size * size - _margin(scene)
    extent = range(-_margin(scene) - max(lags, default=0), last + length)
    edges = rise(np.arange(length) / _FADE) * rise(np.arange(length)[::-1] / _FADE)

    def sent(lag: int) -> Complexes:
        return edges * emission(scene, number, range(first - lag, first - lag + length), extent)

    if emitter.azimuth_rate:
        _add_moving(received, sent(0), scene, emitter, first)
    else:
        _add_wave(received, sent(0), scene, emitter, emitter.speed)
    for echo, lag in zip(emitter.echoes, lags, strict=True):
        # Whole samples of the delay are a shift, which leaves out the carrier's share of the phase.
        turn = np.exp(-2j * np.pi * scene.center_frequency * lag / scene.sample_rate)
        copy = 10 ** (echo.gain_db / 20) * turn * sent(lag)
        _add_wave(received, copy, scene, echo, emitter.speed, echo.delay - lag / scene.sample_rate)


def _add_moving(
    received: Complexes, sent: Complexes, scene: Scene, emitter: Emitter, first: int
) -> None:
    """Add an emitter that moves, cut into pieces that fade across."""
    length, margin = len(sent), _margin(scene)
    step = _TURN_STEP / abs(emitter.azimuth_rate) * scene.sample_rate
    step = int(np.clip(step, _SHORTEST_STEP, length))
    for middle in range(0, length + step, step):
        low, high = max(middle - step - margin, 0), min(middle + step + margin, length)
        piece = sent[low:high] * np.maximum(1 - np.abs(np.arange(low, high) - middle) / step, 0)
        azimuth = emitter.azimuth + emitter.azimuth_rate * (first + middle) / scene.sample_rate
        _add_wave(
            received[:, low:high], piece, scene, replace(emitter, azimuth=azimuth), emitter.speed
        )


def _add_wave(
    received: Complexes,
    sent: Complexes,
    scene: Scene,
    source: Echo | Emitter,
    speed: float | None,
    delay: float = 0.0,
) -> None:
    """Add to each channel what is `sent` from where `source` is, a further `delay` seconds late."""
    gains, delays = np.ones(scene.channels), np.full(scene.channels, delay)
    if scene.array is not None:
        positions = scene.array.positions
        nearer = positions @ toward(source.azimuth, source.elevation)
        if distance := source.distance:
            # distance - range, in a form that keeps its precision however far the source is.
            squares = 2 * distance * nearer - (positions**2).sum(1)
            ranges = np.sqrt(np.maximum(distance**2 - squares, (NEAREST * distance) ** 2))
            gains, nearer = distance / ranges, squares / (distance + ranges)
        delays -= nearer / (speed or scene.array.speed)
    length = fast_length(len(sent))
    frequencies = scene.center_frequency + np.fft.fftfreq(length, 1 / scene.sample_rate)
    spectrum = fft(sent, length)
    if scene.array is not None and (pattern := scene.array.pattern):
        gains = gains[:, None] * pattern.with_derivative(frequencies, source.azimuth)[0]
    for channel, gain, late in zip(received, gains, delays, strict=True):
        channel += ifft(gain * spectrum * np.exp(-2j * np.pi * late * frequencies))[: len(sent)]
