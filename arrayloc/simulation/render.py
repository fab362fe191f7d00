"""Turns a scene into samples: each emitter is delayed to each sensor, frequency by frequency."""

import math
from os import PathLike

import numpy as np
from numpy.random import Generator

from arrayloc.recordings.recording import Recording
from arrayloc.simulation.modulations import envelope
from arrayloc.simulation.scene import Emitter, Scene
from arrayloc.simulation.scene_file import load_scene
from arrayloc.spectra.fft import fast_length, fft, ifft
from arrayloc.support.types import Complexes, Floats

# Samples over which a signal fades in before the recording and out after it, so that no edge
# rings into it when delayed by a fraction of a sample.
_FADE = 256
# An emitter keys on and off over this many periods of its bandwidth, as real ones do, and over at
# most this share of its time on the air.
_KEYING_PERIODS, _KEYING_SHARE = 4, 0.02
# Degrees between the directions that a moving emitter is faded across, and the fewest samples.
_TURN_STEP, _SHORTEST_STEP = 0.25, 64


def simulate(scene: Scene | str | PathLike[str]) -> Recording:
    """Return the recording of a scene, or of the TOML file that describes one.

    Examples
    --------
    >>> scene = Scene([Emitter(100e3, 20e3, kind="qpsk")], sample_rate=1e6, duration=0.01)
    >>> simulate(scene).samples.shape
    (1, 10000)
    """
    if not isinstance(scene, Scene):
        scene = load_scene(scene)
    # Separate streams, so that adding an emitter changes nothing else.
    receiver, *streams = np.random.default_rng(scene.seed).spawn(1 + len(scene.emitters))
    margin = _margin(scene)
    length = fast_length(scene.length + 2 * margin)

    gains = 10 ** (receiver.normal(0, scene.gain_error_db, scene.channels) / 20)
    errors = gains * np.exp(1j * np.radians(receiver.normal(0, scene.phase_error, scene.channels)))
    heard = receiver.standard_normal((scene.channels, 2 * length)).view(complex) / np.sqrt(2)
    for emitter, stream in zip(scene.emitters, streams, strict=True):
        _add_arrival(heard, _sent(scene, emitter, length, stream), scene, emitter)

    response = 10 ** ((scene.noise_db - scene.droop_db * (2 * np.fft.fftfreq(length)) ** 4) / 20)
    samples = np.empty((scene.channels, scene.length), np.float32 if scene.real else np.complex64)
    for channel, error in enumerate(errors):
        received = ifft(fft(heard[channel]) * response * error)[margin : margin + scene.length]
        samples[channel] = np.sqrt(2) * received.real if scene.real else received
    return Recording(
        samples,
        sample_rate=scene.sample_rate,
        center_frequency=scene.center_frequency,
        array=scene.array,
    )


def _margin(scene: Scene) -> int:
    """Return the samples needed at each end: the longest delay, and the fade."""
    if scene.array is None:
        return _FADE
    delay = float(np.linalg.norm(scene.array.positions, axis=1).max()) / scene.array.speed
    return _FADE + math.ceil(delay * scene.sample_rate)


def _sent(scene: Scene, emitter: Emitter, length: int, random: Generator) -> Complexes:
    """Return an emitter as heard at the origin, margins included, over noise of mean square 1."""
    low, high = scene.band
    share = 1.0 if emitter.kind == "tone" else emitter.bandwidth / (high - low)
    amplitude = np.sqrt(share * 10 ** (emitter.snr_db / 10))
    index = np.arange(length, dtype=float)
    times = (index - _margin(scene)) / scene.sample_rate
    level = amplitude * _rise(index / _FADE) * _rise(index[::-1] / _FADE)

    stop = scene.duration if emitter.stop is None else emitter.stop
    keying = _KEYING_SHARE * (stop - emitter.start)
    if emitter.bandwidth:
        keying = min(keying, _KEYING_PERIODS / emitter.bandwidth)
    if emitter.start:
        level *= _rise((times - emitter.start) / keying)
    if emitter.stop is not None:
        level *= _rise((stop - times) / keying)

    carrier = np.exp(2j * np.pi * (emitter.frequency - scene.center_frequency) * times)
    width = emitter.bandwidth / scene.sample_rate
    return np.asarray(level * carrier * envelope(emitter.kind, length, width, random))


def _rise(progress: Floats) -> Floats:
    """Return a smooth step from 0 to 1 as `progress` goes from 0 to 1."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2)


def _add_arrival(heard: Complexes, sent: Complexes, scene: Scene, emitter: Emitter) -> None:
    """Add an emitter to every channel. One that moves is cut into pieces that fade across."""
    length, margin = len(sent), _margin(scene)
    if not emitter.azimuth_rate:
        _add_steered(heard, sent, scene, emitter.azimuth, emitter.elevation)
        return
    step = _TURN_STEP / abs(emitter.azimuth_rate) * scene.sample_rate
    step = int(np.clip(step, _SHORTEST_STEP, length))
    for middle in range(0, length + step, step):
        first, last = max(middle - step - margin, 0), min(middle + step + margin, length)
        piece = sent[first:last] * np.maximum(1 - np.abs(np.arange(first, last) - middle) / step, 0)
        azimuth = emitter.azimuth + emitter.azimuth_rate * (middle - margin) / scene.sample_rate
        _add_steered(heard[:, first:last], piece, scene, azimuth, emitter.elevation)


def _add_steered(
    heard: Complexes, sent: Complexes, scene: Scene, azimuth: float, elevation: float
) -> None:
    if scene.array is None:
        heard += sent
        return
    length = fast_length(len(sent))
    frequencies = scene.center_frequency + np.fft.fftfreq(length, 1 / scene.sample_rate)
    responses = scene.array.response(frequencies, azimuth, elevation)
    spectrum = fft(sent, length)
    for channel, response in zip(heard, responses.T, strict=True):
        channel += ifft(spectrum * response)[: len(sent)]
