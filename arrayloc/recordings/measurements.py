"""Compressed measurements: inner products of the samples, in place of the samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arrayloc.arrays.array import Array
from arrayloc.recordings.recording import Recording
from arrayloc.spectra.sensing import Operator
from arrayloc.support.errors import InputError
from arrayloc.support.types import Signal


@dataclass(frozen=True, eq=False, init=False)
class Measurements:
    """``values = sensing @ samples.ravel() + noise``, for `localize` in place of a `Recording`.

    Parameters
    ----------
    values
        (measurements,). Real values of a real `sensing` are of real, passband samples.
    sensing
        A dense or sparse matrix or a SciPy ``LinearOperator``, (measurements, sensors * time),
        on the samples one sensor after another. Or (measurements, sensors, time): matrices
        ``A`` whose inner products ``sum(conj(A) * samples)`` were measured. Its rows should be
        roughly orthogonal and of like size, as random ones are.
    sample_rate
        Of the samples, in hertz.
    center_frequency
        The absolute frequency, in hertz, that 0 Hz in the samples stands for.
    array
        The sensors, in the order of the channels. None is one sensor.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import Emitter, Measurements, Scene, localize, simulate
    >>> scene = Scene([Emitter(100e3, 20e3, snr_db=30)], sample_rate=1e6, duration=512e-6)
    >>> sensing = np.random.default_rng(0).normal(size=(128, 512))
    >>> measured = Measurements(sensing @ simulate(scene).samples[0], sensing, sample_rate=1e6)
    >>> round(localize(measured, 1).sources[0].frequency, -4)
    100000.0
    """

    values: Signal
    sample_rate: float
    center_frequency: float
    array: Array | None
    _operator: Operator

    def __init__(
        self,
        values: ArrayLike,
        sensing: Any,
        *,
        sample_rate: float,
        center_frequency: float = 0.0,
        array: Array | None = None,
    ) -> None:
        measured = np.asarray(values)
        if measured.dtype.kind not in "iufc" or measured.ndim != 1 or not measured.size:
            raise InputError(f"values must be a 1-D array of numbers; got shape {measured.shape}")
        if not np.isfinite(measured).all():
            raise InputError("values hold NaN or infinity; drop them, and their rows of sensing")
        sensors = len(array) if isinstance(array, Array) else 1
        operator = _as_operator(sensing, sensors)
        rows, columns = operator.shape
        if rows != len(measured) or columns % sensors:
            raise InputError(
                f"sensing is {rows} by {columns}; it needs a row for each of {len(measured)} "
                f"values, and a column for each sample of {sensors} sensor{'s' * (sensors > 1)}"
            )
        real = measured.dtype.kind != "c" and operator.dtype.kind != "c"
        shape = (sensors, columns // sensors)
        checked = Recording(np.zeros(shape), sample_rate, center_frequency, array)
        vars(self).update(
            values=measured.astype(float if real else complex),
            sample_rate=checked.sample_rate,
            center_frequency=checked.center_frequency,
            array=array,
            _operator=Operator(operator, shape, 1 / _row_norm(operator), real),
        )


def _as_operator(sensing: Any, sensors: int) -> Any:
    from scipy.sparse import issparse
    from scipy.sparse.linalg import LinearOperator, aslinearoperator

    if isinstance(sensing, LinearOperator) or issparse(sensing):
        return aslinearoperator(sensing)
    matrix = np.asarray(sensing)
    if matrix.ndim == 3 and matrix.shape[1] == sensors:
        matrix = matrix.reshape(len(matrix), -1).conj()
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise InputError(
            f"sensing must be (measurements, samples), (measurements, {sensors}, time) or a "
            f"LinearOperator; got shape {matrix.shape}"
        )
    matrix = matrix.astype(np.result_type(matrix, float), copy=False)

    def product(left: Signal, right: Signal) -> Signal:
        """Multiply without letting NumPy copy a real matrix to make it complex."""
        if np.iscomplexobj(left) or not np.iscomplexobj(right):
            return np.asarray(left @ right)
        return np.asarray(left @ right.real + 1j * (left @ right.imag))

    return LinearOperator(
        matrix.shape,
        matvec=lambda samples: product(matrix, samples),
        rmatvec=lambda values: product(matrix.T, values.conj()).conj(),
        dtype=matrix.dtype,
    )


def _row_norm(operator: Any) -> float:
    """Return the rms norm of the rows, from the adjoint's effect on a few random signs."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, operator.shape[0]))
    try:
        energy = sum(np.sum(np.abs(operator.rmatvec(row)) ** 2) for row in signs)
    except NotImplementedError:
        raise InputError("the sensing operator needs its adjoint; give it an rmatvec") from None
    if not 0 < energy < np.inf:
        raise InputError("sensing is all zero, or holds NaN or infinity")
    return float(np.sqrt(energy / signs.size))
