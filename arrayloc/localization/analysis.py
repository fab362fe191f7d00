"""`localize`: from a recording to its sources."""

from os import PathLike

from arrayloc.corrections.apply import calibrated
from arrayloc.corrections.calibration_file import Calibration
from arrayloc.localization.dispatch import from_measurements, from_recording
from arrayloc.localization.options import Dictionary, Options, SpaceTime
from arrayloc.pursuit.loop import Method
from arrayloc.recordings.measurements import Measurements
from arrayloc.recordings.recording import Recording
from arrayloc.results.result import Result
from arrayloc.support.errors import InputError
from arrayloc.support.threads import single_threaded_blas
from arrayloc.support.types import Interval


@single_threaded_blas()
def localize(
    recording: Recording | Measurements,
    n_sources: int | None = None,
    *,
    method: Method = "omp",
    dictionary: Dictionary = "slepian",
    model: SpaceTime = "coupled",
    band: Interval | None = None,
    azimuth: Interval | None = None,
    elevation: Interval | None = None,
    distance: Interval | None = None,
    speed: Interval | None = None,
    calibration: Calibration | str | PathLike[str] | None = None,
    false_alarm: float = 0.01,
    keep_dc: bool = False,
    resolution: float | None = None,
    leakage: float | None = None,
    ridge: float | None = None,
    spacing: float | None = None,
) -> Result:
    """Find the sources in a recording: their bands and, with an array, their directions.

    Parameters
    ----------
    recording
        The samples, with their rate, carrier and array; or compressed `Measurements` of them.
    n_sources
        How many to report, the strongest first. None finds the count.
    method
        ``"omp"`` adds the best peak, and any sure to come next; ``"cosamp"`` adds many and prunes.
    dictionary
        ``"slepian"`` nulls a band to any depth. ``"fourier"`` uses DFT bins, which leak.
    model
        ``"coupled"`` uses the steering vector at each frequency. ``"separable"`` is the
        paper's: one spatial subspace for a source's whole band.
    band
        (low, high) absolute hertz in which to look.
    azimuth
        (low, high) degrees in which to list sources. It may run through 0, as in (350, 10).
    elevation
        (low, high) degrees in which to look; equal ends hold it there. By default it is 0.
    distance
        (low, high) metres from the array's origin, within which to search spherical waves.
        By default sources are far away.
    speed
        (low, high) metres a second, within which to search each wave's speed. By default it is
        the array's own.
    calibration
        A `Calibration` or the path of one. By default, any that the recording carries.
    false_alarm
        The chance that noise alone is reported as a source.
    keep_dc
        Treat a line at the centre frequency as a source, not as the receiver's DC offset.
    resolution
        The narrowest band looked for, in hertz, which is the tapers' width: the paper's 2W′.
    leakage
        The share of its energy that a taper may have outside that width: the paper's epsilon_c.
    ridge
        The least squares' regulariser, the paper's γ. By default, noise over source density.
    spacing
        Sources from one direction with centres nearer than this, in hertz, are one: delta f.

    Returns
    -------
    Result
        The sources, strongest first, in absolute hertz, seconds and degrees.

    Examples
    --------
    >>> import numpy as np
    >>> from arrayloc import Recording, localize
    >>> time = np.arange(4096) / 1e6
    >>> noise = np.random.default_rng(0).normal(size=(2, 4096)) / 10
    >>> samples = np.exp(2j * np.pi * 125e3 * time) + noise[0] + 1j * noise[1]
    >>> result = localize(Recording(samples, sample_rate=1e6, center_frequency=100e6))
    >>> [round(source.frequency / 1e6, 3) for source in result.sources]
    [100.125]
    """
    options = Options(
        n_sources, method, dictionary, model, band, azimuth, elevation,
        false_alarm, keep_dc, resolution, leakage, ridge, spacing, distance, speed,
    )  # fmt: skip
    if isinstance(recording, Measurements):
        if calibration is not None:
            raise InputError("a calibration corrects samples; fold it into the sensing matrix")
        return from_measurements(recording, options)
    if not isinstance(recording, Recording):
        raise InputError(
            f"localize takes a Recording, not {type(recording).__name__}; make one with "
            "arrayloc.Recording(samples, sample_rate=...) or arrayloc.read(path)"
        )
    corrected, diagnostics = calibrated(recording, calibration, band=options.band)
    return from_recording(corrected, options, diagnostics, calibrated=corrected is not recording)
