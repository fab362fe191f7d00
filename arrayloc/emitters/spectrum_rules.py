"""What the spectrogram alone says of components, where their waveforms cannot.

Noise-like signals have independent parts, and a receiver's own spike has no parent to follow. These
rules are physical assumptions, and docs/method.md lists them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from arrayloc.emitters.basebands import Baseband
from arrayloc.model.component import Component, joint_span
from arrayloc.model.covariance import CovarianceModel
from arrayloc.pursuit.beamformer import MAIN_LOBE
from arrayloc.pursuit.detection import SLIGHT, SURE
from arrayloc.pursuit.merging import same_location
from arrayloc.pursuit.skirts import SKIRT_REACH, SPURIOUS, is_untestable
from arrayloc.pursuit.support import NOTCH
from arrayloc.spectra.bands import SKIRT_POWER, without_skirts
from arrayloc.support.masks import widened
from arrayloc.support.types import Mask

# Bins of the whole recording's DFT, on either side, that hold the power of a steady line, and of
# one that a burst interrupts, or an offset's drift, which is less than the offset itself.
_LINE_BINS, _SPIKE_BINS = 2, 6
_SPIKE_SHARE, _SIGMAS = 0.9, 3.0
_FLICKER_WIDTH = 0.005  # of the spectrum, at most, unless it comes to a cusp at the carrier
_FLICKER_SNR = 10.0
_DRIFT_WIDTH = 0.02
_SETTLING = 0.01  # of a burst's power, at most, that it leaves in the DC correction
_SAME_CHANNEL = 0.7  # of either band, that the other covers
# Without a bearing, bursts in one channel that differ by more are of two emitters. Rayleigh fading
# goes this deep for 1% of the time.
DEEPEST_FADE_DB = 20.0
_WRAPPED_BINS = 32
_SIDELOBE, _SIDELOBE_BINS = 0.01, 4  # the frames' taper puts -21 dB of a line within this reach
_UNFITTED = 0.01  # of the power in its gain and phase errors, that their series may fail to follow
_NULL_DEPTH = 0.02  # of a source's density, under which slight evidence of another is not trusted
_CREST = 10.0  # times its mean, the power that a signal may have at the instant of switching
_BRIEF = 1 / 3  # of the recording, at most, for which a transient lasts
_KEYED = 0.8  # of the time, at most, for which a source is on if its switching is to show anything
# Of a transmitter's power: 43 dB down, which is a usual limit on what it emits far from its band.
_FAR_SPURIOUS = 5e-5
_OUTER_LINE = SKIRT_POWER  # of a comb's power; a line with less lies beyond its occupied band
_COMB_STEPS = 2  # of its spacing, within which a comb's next line lies if one is missed
_PARTLY_ON = 0.1  # of its highest level; less is the taper's spill into the next block
_SAME_LEVEL = 1.25  # 1 dB, which moves a third-order product by 3 dB
_HOP_LEVELS = 2.5  # 4 dB, within which a transmitter's hops are measured to be equally strong
_HOP_WIDTHS = 3.0  # and the ratio within which they are equally wide, clicks and all
_BETWEEN_TEETH = 500.0  # hertz; an echo that makes a wider gap has gone under 0.7 m further
_CLICK_SHARE = 0.01  # of its power, at most


@dataclass(frozen=True)
class Rules:
    """What is known of the recording, and what the user has asked.

    Attributes
    ----------
    real, sound
        Whether the samples are real; and whether they are of a sound that comes and goes.
    rippled
        Whether a room's echoes make a comb of the spectrum, with no array to see through it.
    clipped, offset
        Whether they clip; and the mean square of any DC offset that has been taken out of them.
    spacing
        Hertz within which two centres are one source: the paper's delta f.
    channels
        Whether all that lies between an abrupt rise and the abrupt fall after it is one source.
    """

    real: bool
    sound: bool = False
    rippled: bool = False
    clipped: bool = False
    offset: float = 0.0
    keep_dc: bool = False
    spacing: float = 0.0
    channels: bool = True


def is_spike(model: CovarianceModel, component: Component, band: Baseband, rules: Rules) -> bool:
    """Return whether it is the receiver's DC offset, the flicker noise around that, or drift."""
    snapshots, excerpt, spectrum = model.snapshots, band.excerpt, component.spectrum
    if rules.keep_dc:
        return False
    if rules.real:  # an array tells drift from sound by its coherence
        falling = component.start == 0 and spectrum[:2].max() >= spectrum.max()
        slow = component.core.stop <= _DRIFT_WIDTH * snapshots.bins
        return bool(snapshots.sensors == 1 and falling and slow)
    if not band.start <= excerpt.zero < band.stop:
        return False
    drifting = component.power * snapshots.bin_power < rules.offset
    bins = _LINE_BINS if band.clear.all() and not drifting else _SPIKE_BINS
    reach = round(bins * excerpt.period / np.diff(excerpt.pieces).min())
    spike = band.within(excerpt.zero - reach, excerpt.zero + reach + 1)
    chance = _SIGMAS * float(np.linalg.norm(band.noise))
    if spike.energy > max(_SPIKE_SHARE * band.energy - chance, band.energy / 2):
        return True
    centre = round(
        (excerpt.frequencies[excerpt.zero] - snapshots.frequencies[0]) / snapshots.spacing
    )
    middle = component.spectrum_over(slice(centre - 2, centre + 3)).max()
    snr = spectrum / model.noise.floor[component.span]
    cusp = middle >= max(spectrum.max(), 8 * max(spectrum[[0, -1]]))
    cusp = cusp and np.mean(spectrum > middle / 2) < 0.2 and np.median(snr) < 3
    # Flicker noise goes as 1 / f, where a modulated carrier stands on a plateau.
    offsets = np.abs(np.arange(component.start, component.stop) - centre) / component.width
    inner, outer = (spectrum[np.abs(offsets - at).argmin()] for at in (1 / 16, 1 / 4))
    cusp = cusp and inner > 2 * outer
    narrow = component.width <= max(_FLICKER_WIDTH * snapshots.bins, _SPIKE_BINS)
    return bool(cusp or (rules.offset and narrow and snr.mean() < _FLICKER_SNR))


def is_settling(component: Component, bands: dict[Component, Baseband], rules: Rules) -> bool:
    """Return whether it is the receiver's DC correction, settling after a far stronger burst."""
    band = bands[component]
    # As it settles it may turn, and so lie a little off the carrier.
    reach = _FLICKER_WIDTH * band.excerpt.period * (not component.activity.all())
    if (
        rules.real
        or rules.keep_dc
        or not band.start - reach <= band.excerpt.zero < band.stop + reach
    ):
        return False
    strongest = max(bands, key=lambda each: each.power)
    centred = bands[strongest].start <= band.excerpt.zero < bands[strongest].stop
    core = (component.core.stop - component.core.start) / component.width  # its onset clicks
    narrow = core * band.width <= _DRIFT_WIDTH * band.excerpt.period
    upset = not strongest.activity.all() and component.power < _SETTLING * strongest.power
    return centred and narrow and upset


def is_leakage(model: CovarianceModel, component: Component, stronger: Sequence[Component]) -> bool:
    """Return whether it is what the bins' finite width leaves of a much stronger component.

    That lies round the ends of the spectrum, which meet, and in neighbouring directions, since a
    bin mixes the steering vectors of nearby frequencies. Its fitted errors leave a little too,
    and any imperfection in its null can lift a peak of noise over the threshold.
    """
    bins = model.snapshots.bins
    if min(component.start, bins - component.stop) <= NOTCH * bins:
        end = slice(bins - 2, bins) if component.start < bins - component.stop else slice(0, 2)
        level = np.average(component.spectrum, weights=component.spectrum)  # where its power is
        wrapped = component.width <= min(_WRAPPED_BINS, 2 * NOTCH * bins)
        for each in (each for each in stronger if each.touches(end)):
            skirt = level < each.spectrum_over(end).max()
            if each.power > 20 * component.power and (skirt or wrapped):
                return True
    if model.snapshots.blur and component.width < _SIDELOBE_BINS:
        around = slice(component.stop - _SIDELOBE_BINS - 1, component.start + _SIDELOBE_BINS + 1)
        for line in (each for each in stronger if each.touches(around)):
            own = not line.touches(component.span) or model.correlation(line, component) > MAIN_LOBE
            if (
                own
                and line.activity.all()
                and component.power < _SIDELOBE * line.spectrum_over(around).max()
            ):
                return True
    stronger = [each for each in stronger if each.meets(component)]
    left = sum(
        (4 * model.blurred(each) + _UNFITTED * each.misfit) * each.density_under(component)
        for each in stronger
    )
    if component.margin < SLIGHT:
        over = (each for each in stronger if each.covers(component))
        left += _NULL_DEPTH * sum(each.density_under(component) for each in over)
    return bool(component.power_while_on < left)


def is_brief(component: Component) -> bool:
    """Return whether nearly all its energy comes within a small part of the recording."""
    return len(_loudest_blocks(component)) <= _BRIEF * len(component.activity)


def _is_transient(model: CovarianceModel, component: Component) -> bool:
    """Return whether it is brief and spans an octave, as a clap, a blast or an earthquake does."""
    low, high = model.snapshots.frequencies[[component.core.start, component.core.stop - 1]]
    return bool(0 < 2 * low <= high) and is_brief(component)


def is_coda(model: CovarianceModel, component: Component, first: Component) -> bool:
    """Return whether it comes with a transient, whose scattered waves are too many to match."""
    if component.steady:
        return False
    on, own = _loudest_blocks(first), _loudest_blocks(component)
    return on[0] - 1 <= own[0] <= on[-1] + 1 and _is_transient(model, first)


def is_at_switches(component: Component, keyed: Component) -> bool:
    """Return whether it is on only where the other switches on or off."""
    return not component.activity[~widened(_switches(keyed), 2)].any()


def is_brief_beside(part: Component, leader: Component) -> bool:
    """Return whether it is on for under half as long as the `leader`, as its clicks are."""
    return 2 * part.on.bit_count() < leader.on.bit_count()


def switches_alone(component: Component, others: Sequence[Component]) -> bool:
    """Return whether it is surely on at one time and off at another, with the `others` the same."""
    on, off = ~widened(~_fully_on(component)), ~widened(component.activity > 0)
    levels = np.array([each.activity for each in others])
    one, other = levels[:, on, None], levels[:, None, off]
    same = np.maximum(one, other) <= _SAME_LEVEL * np.minimum(one, other)
    return bool(component.margin > SURE and same.all(axis=0).any())


def is_key_click(model: CovarianceModel, component: Component, keyed: Component) -> bool:
    """Return whether it comes with a step in a stronger signal, and is weak enough to come of that.

    A step in a signal of power ``P`` puts the energy ``P / (2 pi^2 d)`` further than ``d`` cycles
    a sample from it. There is one where the signal switches. Any other, as between two OFDM
    symbols, shows by its splatter: brief, and at least half as wide as it is far from the signal.
    """
    snapshots, on, own = model.snapshots, keyed.activity > 0, component.activity > 0
    middle = (keyed.core.start + keyed.core.stop) / 2
    away = (middle - component.stop) % snapshots.bins, (component.start - middle) % snapshots.bins
    distance = 1 if component.start <= middle <= component.stop else max(min(away), 1)
    if is_at_switches(component, keyed):
        steps = _switches(keyed).sum()
    else:
        wide = 2 * component.effective_width > distance > 1
        steps = own.mean() <= _BRIEF and on[own].all() and wide
    splatter = steps * keyed.power_while_on * snapshots.bins / (2 * np.pi**2 * distance)
    splatter *= min(component.width / distance, 1)  # a narrow one holds only a part
    most = min(_CREST * splatter / np.ptp(snapshots.edges), _CLICK_SHARE * keyed.power)
    return bool(component.power < most)


def is_keyed_skirt(component: Component, keyed: Component) -> bool:
    """Return whether it is far weaker than a keyed one, lies against it, and is on only with it."""
    own, near = component.activity > 0, widened(keyed.activity > 0)
    gap = max(component.start - keyed.stop, keyed.start - component.stop)
    beside = 0 <= gap <= NOTCH * keyed.width and component.power < SPURIOUS * keyed.power
    return bool(beside and own.mean() < _KEYED and not own[~near].any())


def is_spurious(component: Component, keyed: Component, rules: Rules) -> bool:
    """Return whether it is far weaker than a keyed one, and on only when that is.

    It must also keep that one's times, or come of an overdriven receiver.
    """
    on, own = keyed.activity > 0, component.activity > 0
    near = widened(on)
    if own[~near].any() or component.power > _CLICK_SHARE * keyed.power or near.mean() >= _KEYED:
        return False
    inner = on & ~widened(~on, 2)  # the stronger one shows for longer
    alike = own.sum() > _SAME_CHANNEL * on.sum() and (component.margin < SURE or own[inner].all())
    return bool(rules.clipped or (alike and component.power < SPURIOUS * keyed.power))


def is_trace(
    model: CovarianceModel, component: Component, parts: Sequence[Component], power: float
) -> bool:
    """Return whether it may be the far skirt of some `parts` of an emitter of that `power`.

    It may if it continues a comb of them. If it has no waveform to test, its direction alone must
    do; within or just beside their band, where their null bends it, it need only be in their beam.
    """
    if component.margin <= 0 or component.power >= _OUTER_LINE * power:
        return False
    span = joint_span(parts)
    gap, width = (
        max(component.start - span.stop, span.start - component.stop),
        span.stop - span.start,
    )
    lines = sum(not is_brief_beside(each, parts[0]) for each in parts)
    continues = lines > 2 and gap <= _COMB_STEPS * width / lines
    untested = model.manifold.axes and is_untestable(component.margin, model.beam_snr(component))
    edge = model.manifold.axes and gap == 0 and component.width < NOTCH * width
    near = edge or (untested and gap < SKIRT_REACH * width)
    under = near and correlation_at(model, parts[0], component) > MAIN_LOBE
    limit = SPURIOUS if continues or under else _FAR_SPURIOUS * bool(untested)
    if continues and gap <= NOTCH * width and parts[0].power < power / 2:
        limit = _OUTER_LINE
    faint = component.power < limit * power
    return faint and (bool(under) or same_location(model, parts[0], component))


def correlation_at(model: CovarianceModel, other: Component, component: Component) -> float:
    """Return that of their steering vectors, in the middle of the `component`'s band."""
    frequencies = model.snapshots.frequencies[[(component.start + component.stop) // 2]]
    return model.manifold.correlation(frequencies, other.location, component.location)


def takes_turns(model: CovarianceModel, first: Component, second: Component) -> bool:
    """Return whether one begins as the other ends, from one place and alike, as hops do."""
    one, other = _fully_on(first), _fully_on(second)
    inner = [~widened(~np.pad(on, 1))[1:-1] for on in (one, other)]
    if (inner[0] & other).any() or (inner[1] & one).any() or not (one & ~other).any():
        return False
    abut = widened(one) & other
    ratio = first.power_while_on / second.power_while_on
    narrower, wider = sorted(each.core.stop - each.core.start for each in (first, second))
    alike = 1 / _HOP_LEVELS < ratio < _HOP_LEVELS and wider < _HOP_WIDTHS * narrower
    return bool(
        abut.any() and (other & ~one).any() and alike and same_location(model, first, second)
    )


def one_by_shape(
    model: CovarianceModel, components: Sequence[Component], rules: Rules
) -> Iterator[tuple[Component, Component]]:
    """Yield pairs of components from one location that are taken for one source."""
    snapshots = model.snapshots
    cores = np.array([(each.core.start, each.core.stop) for each in components]).reshape(-1, 2)
    (low, high), middles = cores.T, cores.mean(axis=1)
    shared = np.minimum(high, high[:, None]) - np.maximum(low, low[:, None])
    alike = shared > _SAME_CHANNEL * np.maximum(high - low, (high - low)[:, None])
    on = np.array([_fully_on(each) for each in components])
    if not model.manifold.axes:
        levels = 10 * np.log10([each.power_while_on for each in components])
        alike &= (on @ on.T) | (np.abs(levels - levels[:, None]) < DEEPEST_FADE_DB)
    alike |= np.abs(middles - middles[:, None]) * snapshots.spacing < rules.spacing
    for channel in snapshots.outline.channels if rules.channels else []:
        inside = np.flatnonzero((channel.start <= middles) & (middles < channel.stop))
        if len(inside):  # its edges are the strongest's, so its pieces are on only with that one
            owner = max(inside.tolist(), key=lambda i: components[i].power)
            pieces = inside[(on[inside] & on[owner]).sum(1) > _SAME_CHANNEL * on[inside].sum(1)]
            alike[owner, pieces] = alike[pieces, owner] = True
    if rules.rippled:
        steady = np.array([each.steady for each in components])
        alike |= steady & steady[:, None] & (-shared * snapshots.spacing < _BETWEEN_TEETH)
    if rules.sound:
        varying = np.array([not each.steady for each in components])
        alike |= varying & varying[:, None]
    keyed = [each for each in components if not each.activity.all()]
    yield from (pair for pair in combinations(keyed, 2) if takes_turns(model, *pair))
    for i, j in np.argwhere(np.triu(alike, 1)):
        if same_location(model, components[i], components[j]):
            yield components[i], components[j]


def _switches(component: Component) -> Mask:
    """Return the blocks, (blocks,), in or just after which it may switch on or off.

    The spill of its edges may fill a short pause, which then shows only in its level. One that
    switches at all may do so unseen in the first block, or the last.
    """
    states = np.array([component.activity > 0, _fully_on(component)])
    switches = np.diff(states, append=states[:, -1:]).sum(axis=0) > 0
    switches[[0, -1]] |= states[0, [0, -1]] & switches.any()
    return np.asarray(switches)


def _fully_on(component: Component) -> Mask:
    return np.asarray(component.activity > _PARTLY_ON * component.activity.max())


def _loudest_blocks(component: Component) -> range:
    core = without_skirts(component.activity)
    return range(core.start, core.stop)
