"""`find`: from samples to their spectral lines."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from arrayloc.lines.atoms import Dictionary
from arrayloc.lines.convex import atomic, l1
from arrayloc.lines.greedy import cosamp, omp
from arrayloc.lines.music import music, nulled_music
from arrayloc.support.errors import InputError
from arrayloc.support.threads import single_threaded_blas
from arrayloc.support.types import Complexes, Floats, Signal

Method = Literal["omp", "cosamp", "l1", "atomic", "music", "nulled-music"]
Basis = Literal["dft", "kernel"]

_ON_A_GRID = {"omp": omp, "cosamp": cosamp, "l1": l1}
_SUBSPACE = {"music": music, "nulled-music": nulled_music}
_SOLVERS = _ON_A_GRID | {"atomic": atomic} | _SUBSPACE

_MOST_LINES = 32
_SAMPLES_A_LINE = 8  # room for CoSaMP's and the convex methods' three candidates to a line
_MOST_OVERSAMPLING = 64
# Each of these keeps a call to seconds, and to a few hundred megabytes.
_MOST_ATOM_SAMPLES = 2**18  # samples times lines
_MOST_SLIDING_SAMPLES = 2**16
_MOST_WINDOWED_SAMPLES = 2**12
_MOST_REALISED_SAMPLES = 2**22


@dataclass(frozen=True, eq=False)
class Lines:
    """Sinusoids, strongest first.

    Attributes
    ----------
    frequencies
        (lines,) absolute hertz.
    amplitudes
        (lines,), or (realisations, lines) for 2-D samples: the least-squares peak amplitude and
        the phase at the first sample. Real samples are the real part of the lines' sum.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc.lines import find
    >>> tone = 2j * np.exp(2j * np.pi * 0.125 * np.arange(1000))
    >>> lines = find(tone, 1, sample_rate=8000)
    >>> lines.frequencies.round(), abs(lines.amplitudes).round(), np.angle(lines.amplitudes, True)
    (array([1000.]), array([2.]), array([90.]))
    """

    frequencies: Floats
    amplitudes: Complexes


@single_threaded_blas()
def find(
    samples: ArrayLike,
    n_lines: int,
    *,
    sample_rate: float,
    center_frequency: float = 0.0,
    method: Method = "omp",
    basis: Basis = "dft",
    oversampling: int = 10,
    spacing: float | None = None,
) -> Lines:
    """Estimate the frequencies and amplitudes of a sum of sinusoids.

    Parameters
    ----------
    samples
        (time,), real or complex. MUSIC also takes (realisations, time), in which the lines keep
        their frequencies and change their amplitudes.
    n_lines
        How many to report. There are fewer only if the samples have no more peaks.
    sample_rate
        Hertz.
    center_frequency
        The absolute frequency, in hertz, that 0 Hz in the samples stands for.
    method
        ``"omp"`` and ``"cosamp"`` are greedy, and give frequencies of the grid. ``"l1"`` is convex,
        and gives the centre of each cluster of atoms on the grid; ``"atomic"`` needs no grid.
        ``"music"`` picks all its peaks at once; ``"nulled-music"`` nulls each before the next.
    basis
        For OMP, CoSaMP and l1: ``"dft"``, plain sinusoids, or ``"kernel"``, sinusoids shaped by
        the first Slepian sequence of time-bandwidth product 1.
    oversampling
        Points of the grid to a DFT bin. Methods without a grid begin their search on it.
    spacing
        Hertz within which two peaks are one line. The default is one DFT bin.

    Returns
    -------
    Lines
        Their frequencies in hertz, and their complex amplitudes.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc.lines import find
    >>> time = np.arange(1000) / 8000
    >>> chord = np.cos(2 * np.pi * 440 * time) + 0.5 * np.sin(2 * np.pi * 554.37 * time)
    >>> lines = find(chord, 2, sample_rate=8000, method="atomic")
    >>> lines.frequencies.round(2), abs(lines.amplitudes).round(3)
    (array([440.  , 554.37]), array([1. , 0.5]))
    """
    values = np.asarray(samples)
    _check_choices(method, basis)
    _check_whole("n_lines", n_lines, 1, _MOST_LINES)
    _check_whole("oversampling", oversampling, 2, _MOST_OVERSAMPLING)
    _check_hertz(sample_rate, center_frequency, spacing)
    real = values.dtype.kind != "c"
    count = n_lines * (2 if real else 1)  # a real sinusoid is two complex ones
    _check_samples(values, count, method)

    length = values.shape[-1]
    bin_width = sample_rate / length
    plain = Dictionary(length, oversampling, spacing / bin_width if spacing else 1.0)
    values = values.astype(complex)
    if not (scale := np.abs(values).max()):
        return Lines(np.zeros(0), values[..., :0])
    rows = np.atleast_2d(values) if method in _SUBSPACE else values
    bins = _SOLVERS[method](rows / scale, count, replace(plain, smoothed=basis == "kernel"))
    bins = plain.offsets(bins, 0.0)
    if real:
        bins = np.abs(bins)
        bins = bins[plain.strongest(bins, -np.arange(float(len(bins))), len(bins))]
    amplitudes = _amplitudes(values, bins, plain, real)
    order = np.argsort(-np.linalg.norm(np.atleast_2d(amplitudes / scale), axis=0))[:n_lines]
    return Lines(center_frequency + bins[order] * bin_width, amplitudes[..., order])


def _amplitudes(values: Complexes, bins: Floats, plain: Dictionary, real: bool) -> Complexes:
    if not real:
        return np.asarray(plain.fit(values, bins)[0] * plain.envelope[0])
    # A line this near to 0 or to Nyquist is its own mirror image.
    mirrored = np.abs(plain.offsets(bins, -bins)) >= plain.spacing / 2
    weights = plain.fit(values, np.append(bins, -bins[mirrored]))[0]
    return np.asarray(weights[..., : len(bins)] * (1 + mirrored) * plain.envelope[0])


def _check_choices(method: str, basis: str) -> None:
    if method not in list(_SOLVERS):
        raise InputError(f"method must be one of {', '.join(_SOLVERS)}; got {method!r}")
    if basis not in ("dft", "kernel"):
        raise InputError(f"basis must be dft or kernel; got {basis!r}")
    if basis == "kernel" and method not in _ON_A_GRID:
        raise InputError(f"{method} has no kernel basis; use one of {', '.join(_ON_A_GRID)}")


def _check_whole(name: str, value: object, least: int, most: int) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value not in range(least, most + 1):
        raise InputError(f"{name} must be a whole number from {least} to {most}; got {value!r}")


def _check_hertz(sample_rate: object, center_frequency: object, spacing: object) -> None:
    positive = {"sample_rate": sample_rate} | ({} if spacing is None else {"spacing": spacing})
    for name, value in positive.items():
        if not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise InputError(f"{name} must be a number of hertz above 0; got {value!r}")
    if not (isinstance(center_frequency, Real) and np.isfinite(float(center_frequency))):
        raise InputError(f"center_frequency must be a number of hertz; got {center_frequency!r}")


def _check_samples(values: Signal, count: int, method: str) -> None:
    if values.dtype.kind not in "iufc" or not values.size:
        raise InputError("samples must be an array of numbers, and not an empty one")
    if values.ndim != 1 and (values.ndim != 2 or method not in _SUBSPACE):
        raise InputError(
            f"samples must be (time,), or for MUSIC (realisations, time); got shape {values.shape}"
        )
    length = values.shape[-1]
    if length < _SAMPLES_A_LINE * count:
        raise InputError(
            f"{length} samples are too few for that many lines, which need "
            f"{_SAMPLES_A_LINE * count}; time is the last axis"
        )
    _check_size(values, count, method)
    if not np.isfinite(values).all():
        raise InputError("samples hold NaN or infinite values; remove or replace them")


def _check_size(values: Signal, count: int, method: str) -> None:
    rows, length = np.atleast_2d(values).shape
    budget = _MOST_SLIDING_SAMPLES if method == "atomic" else _MOST_ATOM_SAMPLES
    longest, reason = budget // count, "fits every line to every sample at each step"
    if method in _SUBSPACE and rows <= count:
        longest = _MOST_WINDOWED_SAMPLES // rows
        reason = "takes the eigenvectors of a matrix half as wide as the samples are long"
    elif method in _SUBSPACE and _MOST_REALISED_SAMPLES // rows < longest:
        longest, reason = _MOST_REALISED_SAMPLES // rows, "takes the eigenvectors of all the rows"
    if length > longest:
        raise InputError(
            f"{length} samples are too many: {method} {reason}, and here takes at most {longest}; "
            "decimate, analyse a shorter stretch, or use arrayloc.localize"
        )
