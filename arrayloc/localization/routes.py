"""Takes the samples to snapshots by the route that suits them, and runs the stages on those.

| Route | Taken for | Snapshots |
|---|---|---|
| Speech | Sound on an array, in bursts over an octave | The coherent bins of the STFT |
| Exact window | A short, steady recording; missing samples; measurements | Every DFT bin |
| Frames | All else | The STFT, in blocks of time unless it is steady or reverberant |
"""

from dataclasses import replace

import numpy as np

from arrayloc.emitters import excerpt
from arrayloc.emitters.basebands import NARROW_BINS
from arrayloc.emitters.separation import FrameWaveforms, Silence, WindowWaveforms
from arrayloc.emitters.spectrum_rules import is_brief
from arrayloc.localization.background import Background, background_of
from arrayloc.localization.imbalance import balanced, removed_images
from arrayloc.localization.speech import search_speech
from arrayloc.localization.stages import Fit, Outcome, Task, fit_components, outcome_of
from arrayloc.model.burstiness import bursty_snapshots, loud_pauses, speech_length
from arrayloc.model.exact_window import TAPER_BINS, TAPER_LEAKAGE, ExactWindow
from arrayloc.model.framing import Framing, frame_length, timing_length
from arrayloc.model.room import (
    LIVELY_SECONDS,
    ROOM_SECONDS,
    counted_in_a_room,
    is_reverberant,
    ripple_length,
    room_length,
)
from arrayloc.model.snapshots import Snapshots
from arrayloc.model.stationarity import LEAKAGE, change_margin
from arrayloc.pursuit.beamformer import MAIN_LOBE
from arrayloc.pursuit.detection import SLIGHT, SURE
from arrayloc.recordings.recording import Recording
from arrayloc.recordings.screening import FEWEST_SAMPLES, Screened, screen
from arrayloc.results.diagnostics import Diagnostic, diagnostic
from arrayloc.results.result import Spectrum
from arrayloc.spectra.sensing import Everything, Subset
from arrayloc.spectra.slepian import OVERSAMPLING, FourierFrame, Sensing
from arrayloc.spectra.stft import TIME_BANDWIDTH, Stft
from arrayloc.support.errors import InputError
from arrayloc.support.types import Floats, Signal

# Past these the frames are as accurate, and much faster.
LONGEST_WINDOW = 2**15
LARGEST_WINDOW = 2**18  # samples of all the sensors
# Missing samples can be solved for only in a window, which is then worth its cost for longer.
LARGEST_GAPPY_WINDOW = 2**19
LOWEST_SPEECH_RATE = 4000  # hertz; what is sampled more slowly is infrasound, or seismic
_FEWEST_BLOCKS = 4  # that can show a change in time
# Of a wave's power, that frames may lose because its delays put different samples into each
# sensor's. More would bias the delays toward zero.
_MOST_BLURRED = 0.05
_FADING = (
    5.0  # nats over the threshold for a change, which chance reaches a hundred times less often
)
_LEAKING = 1e4  # an SNR from which the frames' taper leaks more than the noise, several bins away
_RIPPLE_TAPER = 1.5  # time-bandwidth; a ripple needs resolution more than range
_OFFSET = 30.0  # times its mean square in noise; under a taper, a chance of one in a million
_ROUNDING = 1e-9  # of a constant's power: all that is left of it in single precision


def search_samples(screened: Screened, task: Task) -> Outcome:
    """Find the emitters in a recording."""
    if screened.real and screened.recording.observed is None and not task.options.by_the_paper:
        framing = _framing(screened, speech_length(screened.length, task.crossing), TIME_BANDWIDTH)
        bursty = bursty_snapshots(framing, task.options.band)
        audible, spatial = task.sample_rate >= LOWEST_SPEECH_RATE, bool(task.manifold.axes)
        if bursty and audible and spatial:
            background = _search_pauses(screened, bursty, task)
            if outcome := search_speech(framing, bursty, task, background):
                return outcome
        rippled = audible and _is_reverberant(screened)
        rules = replace(task.rules, sound=bursty is not None, rippled=rippled and not spatial)
        task = replace(task, rules=rules)
        # In a narrow band, the usual room leaves too few snapshots to find anything.
        for room in (ROOM_SECONDS, LIVELY_SECONDS) * (rippled and spatial):
            outcome = _search_frames(screened, replace(task, room=room), short=False)
            if outcome.findings:
                return outcome

    (start, stop), sensors = screened.runs[0], len(screened.channels)
    size = (stop - start) * sensors
    exact = len(screened.runs) == 1 and size <= LARGEST_GAPPY_WINDOW
    if exact and (observed := screened.observed(start, stop)) is not None:
        if observed.sum() < FEWEST_SAMPLES:
            raise InputError(
                f"only {observed.sum()} samples are observed; {FEWEST_SAMPLES} are needed"
            )
        return search_exactly(_samples(screened), Subset(observed), stop - start, task, start)
    short = exact and stop - start <= LONGEST_WINDOW and size <= LARGEST_WINDOW
    whole = screened.between_gaps() if short else balanced(screened.between_gaps())
    outcome = _search_frames(whole, task, short=short)
    return replace(outcome, artefacts=outcome.artefacts + removed_images(whole, outcome.findings))


def holds_speech_or_room(recording: Recording) -> bool:
    """Return whether these samples are sound in bursts over an octave, or in a reverberant room."""
    if recording.samples.dtype.kind == "c" or recording.observed is not None:
        return False
    screened = screen(recording)
    framing = _framing(screened, speech_length(screened.length, 0), TIME_BANDWIDTH)
    return bursty_snapshots(framing, None) is not None or _is_reverberant(screened)


def search_exactly(
    values: Signal, sensing: Sensing, length: int, task: Task, start: int = 0
) -> Outcome:
    """Find the emitters in measurements of `length` samples, of which the first is `start`."""
    options, rate = task.options, task.sample_rate
    oversampling = OVERSAMPLING if options.dictionary == "slepian" else 1
    frame = FourierFrame(length, not np.iscomplexobj(values), oversampling)
    taper_bins = max(options.resolution * length / rate, 2) if options.resolution else TAPER_BINS
    # Narrow tapers cannot leak as little as wide ones.
    leakage = options.leakage or float(
        np.clip(300 * np.exp(-np.pi * taper_bins), TAPER_LEAKAGE, 0.3)
    )
    spatial, carrier = task.manifold.sensors > 1, task.center_frequency
    window = ExactWindow(
        values, sensing, frame, rate, carrier, spatial, taper_bins, leakage, options.ridge, start
    )
    offset = 0.0
    if not options.keep_dc and not sensing.white:
        window, offset = window.without_offset()
    task = replace(task, offset=offset)
    if np.abs(window.measurements).max() <= 1e-13 * np.abs(values).max():
        shape = window.eigenspectra.shape[1], length
        return _silence(window.frequencies(window.bins), shape, task, start)
    window = window.with_noise()
    fit = fit_components(window.snapshots(), task, window.refit)
    outcome, emitters = outcome_of(
        fit,
        excerpt.of_window(fit.model.snapshots, carrier),
        task,
        window.noise_share(fit.model, fit.components),
    )
    waveforms = WindowWaveforms(window, fit.model, fit.components, emitters)
    return replace(outcome, waveforms=waveforms, start=start)


def _search_pauses(screened: Screened, bursty: Snapshots, task: Task) -> Background | None:
    """Find the steady sounds in the pauses between talkers."""
    if not (pauses := loud_pauses(bursty)):
        return None
    between = replace(screened, runs=pauses.runs)
    task = replace(task, options=replace(task.options, n_sources=None), length=between.length)
    task = replace(task, room=ROOM_SECONDS * _is_reverberant(screened))
    heard = _search_frames(between, task, short=False, steady=True)
    return background_of(heard, pauses, screened, task)


def _search_frames(screened: Screened, task: Task, *, short: bool, steady: bool = False) -> Outcome:
    """Search the STFT, with a time axis if it needs one; or if `short` and steady, a window.

    If it is known to be `steady`, that is not tested.
    """
    options, (start, stop) = task.options, screened.runs[0]
    # A first Slepian taper leaks about exp(3.3 - 2 pi NW).
    taper = (3.3 - np.log(options.leakage)) / (2 * np.pi) if options.leakage else TIME_BANDWIDTH
    wanted = 2 * taper * task.sample_rate / options.resolution if options.resolution else None
    lengths = np.sort([stop - start for start, stop in screened.runs])
    typical = int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 10)])
    length = frame_length(typical, screened.length, len(screened.channels), task.crossing, wanted)
    taper *= options.dictionary == "slepian"
    if task.room:
        length = min(length, room_length(task.sample_rate, task.crossing))

    brief = length if wanted else timing_length(length, screened.length, task.crossing)
    framing, snapshots, change = _framing(screened, brief, taper), None, 0.0
    if framing.most_blocks >= _FEWEST_BLOCKS and not (steady or options.by_the_paper):
        snapshots, offset = _snapshots(framing, framing.most_blocks, task)
        change = change_margin(snapshots, task.searched(snapshots.frequencies, check=False))
        if change <= 0:
            snapshots = (snapshots.finer or snapshots.averaged) if brief == length else None
    task = replace(task, steady=change <= 0)
    if short and task.steady:
        return search_exactly(_samples(screened), Everything(), stop - start, task, start)
    if snapshots is None or task.room:
        framing = _framing(screened, length, taper)
        snapshots, offset = _snapshots(framing, 1, task)
        snapshots = counted_in_a_room(snapshots, task.room) if task.room else snapshots

    total, sensors = screened.recording.samples.shape[1], framing.stft.sensors
    middle = np.argmin(np.abs(snapshots.frequencies - task.center_frequency))
    beside = snapshots.energies[middle].mean() / snapshots.count
    spike = not screened.real and _is_offset(offset / sensors, beside / snapshots.sensors, screened)
    window_task, task = task, replace(task, offset=offset / sensors * spike)
    if snapshots.energies.sum() / snapshots.count / snapshots.blocks <= _ROUNDING * offset + 1e-200:
        return _silence(framing.frequencies, (sensors, total), task, 0)
    fit = fit_components(snapshots, task, None)
    if not task.steady and _changes_by_chance(fit, change):
        return _search_frames(screened, window_task, short=short, steady=True)
    if short and (_is_blurred(fit) or (change < SLIGHT and _leaks_in_vain(fit))):
        return search_exactly(_samples(screened), Everything(), stop - start, window_task, start)
    spectrum = fit.components and excerpt.of_frames(
        framing, snapshots, fit.components, keep_offset=options.keep_dc
    )
    outcome, emitters = outcome_of(fit, spectrum or None, task)
    waveforms = FrameWaveforms(framing, fit.model, fit.components, emitters, total, options.ridge)
    skipped = int(lengths[lengths < framing.stft.length].sum())
    notes = [diagnostic("short_segments", samples=skipped, shortest=framing.stft.length)] * bool(
        skipped
    )
    return replace(
        outcome,
        waveforms=waveforms,
        diagnostics=[*screened.diagnostics, *notes, *outcome.diagnostics],
    )


def _is_reverberant(screened: Screened) -> bool:
    rate, array = screened.recording.sample_rate, screened.recording.array
    framing = _framing(screened, ripple_length(rate, screened.length), _RIPPLE_TAPER)
    return is_reverberant(framing, array if len(screened.channels) > 1 else None)


def _is_blurred(fit: Fit) -> bool:
    lasting = [each for each in fit.components[:1] if not is_brief(each)]
    return any(fit.model.blurred(each) > _MOST_BLURRED for each in lasting)


def _changes_by_chance(fit: Fit, change: float) -> bool:
    """Return whether a `change` of so few nats shows nothing but clear, narrow bands that fade.

    One steady recording in a thousand seems to change, which costs such bands their resolution. A
    clear source that paused would gain more.
    """
    model, clear = fit.model, [each for each in fit.components if each.margin > SURE]
    if change > _FADING or model.noise.varies or not clear:
        return False
    return all(
        each.width <= NARROW_BINS and any(model.correlation(c, each) > MAIN_LOBE for c in clear)
        for each in fit.components
        if not each.steady
    )


def _leaks_in_vain(fit: Fit) -> bool:
    """Return whether the frames' leakage could hide a source, though they show no change in time.

    The leakage itself always changes.
    """
    noise, snrs = fit.model.noise, {each: fit.model.snr(each).max() for each in fit.components}
    strongest = max(snrs.values(), default=0.0)
    changing = [snr for each, snr in snrs.items() if not each.steady]
    changing += [1.0] * noise.varies
    return bool(strongest > _LEAKING and max(changing, default=0.0) < LEAKAGE * strongest)


def _is_offset(mean_square: float, density: float, screened: Screened) -> bool:
    """Return whether the samples' mean is more than noise of the `density` beside it would have."""
    return mean_square * screened.length > _OFFSET * density


def _silence(frequencies: Floats, shape: tuple[int, int], task: Task, start: int) -> Outcome:
    """Return the outcome for samples that are all zero, but perhaps for a DC offset."""
    nothing = np.zeros(len(frequencies))
    diagnostics = [] if task.offset else [Diagnostic("silence")]
    spectrum = Spectrum(frequencies, nothing, nothing)
    return Outcome([], task.spike(), diagnostics, spectrum, Silence(shape), start)


def _framing(screened: Screened, length: int, taper: float) -> Framing:
    sensors, recording = len(screened.channels), screened.recording
    shape, level = (sensors, length, screened.real), screened.level
    stft = Stft(screened.read, screened.runs, *shape, taper, level, screened.imbalance)
    return Framing(stft, recording.sample_rate, recording.center_frequency)


def _snapshots(framing: Framing, blocks: int, task: Task) -> tuple[Snapshots, float]:
    snapshots, offset = framing.snapshots(blocks, keep_offset=task.options.keep_dc)
    return snapshots if task.manifold.axes else snapshots.as_one_sensor(), offset


def _samples(screened: Screened) -> Signal:
    return screened.read(*screened.runs[0]).astype(float if screened.real else complex)
