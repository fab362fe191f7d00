"""Time arrayloc against fixed yardsticks in the same run, and show how it scales.

    python -m tools.benchmark [NAME ...] [--talker FILE.wav ARRAY.csv]

Needs the `peers` extra. Each time is the median of several, taken in turn with its yardstick.
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft

import arrayloc
import arrayloc_hw
from tests import reference, scenes
from tests.emitters import signals
from tests.emitters.site import Site

SCENES = 15
# NormMUSIC has no default. The bar is at the first, with which it is most accurate on microphones.
FFT_SIZES = (128, 64, 256, 512)


def medians(*jobs, rounds=9):
    """Return each job's median seconds, after one run to warm up."""
    seconds = np.zeros((rounds + 1, len(jobs)))
    for row in seconds:
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            row[i] = time.perf_counter() - start
    return np.median(seconds[1:], axis=0)


def report(work, ours, yardstick, theirs, most):
    """Print one row; `most` is the bar on our time over the yardstick's."""
    ratio = ours / theirs
    shown = (
        f"{ratio:.2f} times (bar {most:g})"
        if most >= 1
        else f"1/{1 / ratio:.1f} (bar 1/{1 / most:g})"
    )
    verdict = "ok" if ratio <= most else "SHORT"
    print(
        f"{verdict:6}{work:24}{1e3 * ours:8.1f} ms  {yardstick:26}{1e3 * theirs:9.3f} ms  {shown}"
    )
    return ratio <= most


def ten_bands(_):
    """Time the paper's scenes at 24 dB, against one FFT and against its OMP as printed."""
    seconds = []
    for seed in range(SCENES):
        recording, _ = scenes.render(scenes.spread(10, 24, seed=seed), length=2**14, seed=seed)
        samples = recording.samples[0]
        transforms = partial(lambda values: [scipy.fft.fft(values)[0] for _ in range(100)], samples)
        seconds.append(medians(partial(arrayloc.localize, recording, 10), transforms))
    ours, ffts = np.median(seconds, axis=0)
    ratios = 100 * np.divide(*np.transpose(seconds))
    print(f"{'':6}{ratios.min():.0f} to {ratios.max():.0f} FFTs scene by scene")
    start = time.perf_counter()
    reference.omp(samples, 10)
    literal = time.perf_counter() - start
    yield report("ten bands", ours, "one scipy.fft.fft", ffts / 100, 150)
    yield report("ten bands", ours, "the literal OMP", literal, 1 / 200)


def radio_recording(*, seconds=1.0, sensors=5, sources=4):
    """Return single-precision samples of a ring of antennas at 2.4 MS/s."""
    emitters = [
        arrayloc.Emitter(band.frequency, band.bandwidth, snr_db=15, azimuth=band.azimuth)
        for band in scenes.spread(sources, 15, occupied=0.12)
    ]
    array = arrayloc.Array(scenes.ring(sensors, 0.052 * sensors))
    return arrayloc.simulate(
        arrayloc.Scene(
            emitters,
            sample_rate=scenes.RATE,
            center_frequency=scenes.CARRIER,
            duration=seconds,
            array=array,
        )
    )


def radio(_):
    """Time one second of five channels, count unknown."""
    recording = radio_recording()
    assert recording.samples.dtype == np.complex64
    assert len(arrayloc.localize(recording).sources) == 4
    ours, theirs = medians(partial(arrayloc.localize, recording), fft_pass(recording))
    yield report("a clean second", ours, "its 4096-point FFTs", theirs, 3)


def fft_pass(recording):
    """Return the job of transforming all its samples once, in blocks of 4096."""
    samples = recording.samples
    blocks = samples[:, : samples.shape[1] // 4096 * 4096].reshape(len(samples), -1, 4096)
    return partial(scipy.fft.fft, blocks)


def field_recording(length, seed=0, *, sensors=5, copies=1):
    """Return four emitters, two keyed, with echoes and ambient noise, through a cheap receiver.

    Further `copies` of the four lie 55 kHz apart, so that the wide ones overlap.
    """
    ring = scenes.ring(sensors, 0.052 * sensors)
    site = Site(seed, ring, length=length, rate=scenes.RATE, carrier=scenes.CARRIER)
    seconds, rng = length / site.rate, site.rng
    chirps = partial(signals.fmcw, width=125e3)
    for modulation, offset, width in [
        (signals.fm_voice, -800e3, 12e3),
        (signals.keyed(chirps, (0.2 * seconds, 0.6 * seconds)), -300e3, 125e3),
        (signals.keyed(signals.ook, (0.45 * seconds, 0.8 * seconds)), 250e3, 20e3),
        (signals.wide_fsk, 700e3, 100e3),
    ]:
        for shift in 55e3 * (np.arange(copies) - (copies - 1) / 2):
            sent = site.send(modulation, offset + shift, 30 + 10 * np.log10(width / site.rate))
            for _ in range(3):  # together 15 dB down
                site.reflect(sent, -19.8, rng.uniform(0, 3e-6), rng.uniform(0, 360))
    site.surround(0)

    def cheap_receiver(samples):
        mismatch, image, offset = scenes.noise(rng, 3, len(samples), 1)
        samples = samples * np.exp(0.05 * mismatch)
        droop = 10 ** (-8 * (2 * site.offsets / site.rate) ** 4 / 20)
        spectra = scipy.fft.fft(samples + 0.018 * image * samples.conj()) * droop
        steps = np.floor((2 * (scipy.fft.ifft(spectra) + offset)).view(float))
        return (steps / 2).view(complex).astype(np.complex64)

    return site.record(cheap_receiver)


def field(_):
    """Time a second of that scene, and 32768 samples of it against 262144."""
    second, short, longer = map(field_recording, (int(scenes.RATE), 2**15, 2**18))
    print(f"{'':6}{len(arrayloc.localize(second).sources)} rows for the 4 emitters")
    # In turn with the search, the FFTs would wait for fresh memory, and seem several times slower.
    (ours,), (theirs,) = medians(partial(arrayloc.localize, second)), medians(fft_pass(second))
    yield report("a second in the field", ours, "its 4096-point FFTs", theirs, 8)
    times = medians(*(partial(arrayloc.localize, each) for each in (short, longer)), rounds=5)
    yield report("32768 samples of it", times[0], "262144 samples", times[1], 1.5)


def music(arguments):
    """Time sources that share a band, against NormMUSIC, which is told the band."""
    middles = np.random.default_rng(0).uniform(60, 120, SCENES)
    sixes = [
        scenes.shared_band(middle + 9 * (np.arange(6) - 2.5), [10] * 6, seed)[1]
        for seed, middle in enumerate(middles)
    ]
    rings = [scenes.microphones(seed)[1] for seed in range(SCENES)]
    yield against_music("8 microphones", rings, 3, (300, 6000), step=0.25)
    # A line cannot tell its two sides apart, so NormMUSIC has only one to search.
    yield against_music("six in one band", sixes, 6, (8e8, 12e8), step=0.25, sector=(0, 180))
    if arguments.talker:
        talker = arrayloc.read(arguments.talker[0], array=arguments.talker[1])
        yield against_music("one talker", [talker] * SCENES, 1, (500, 4000), step=1)
        (ours,), duration = (
            medians(partial(arrayloc.scan, talker)),
            talker.time_at(talker.samples.shape[1]),
        )
        yield report("scan of that talker", ours, "its duration", duration, 1 / 4)


def against_music(work, recordings, count, band, **grid):
    """Report the medians over `recordings`. The peer's time depends on its FFT size."""
    from tools import peers

    seconds = []
    for recording in recordings:
        ours = partial(arrayloc.localize, recording, count)
        peer = partial(peers.azimuths, "NormMUSIC", recording, band, count, **grid)
        theirs = peer(size=FFT_SIZES[0])
        assert all(scenes.apart(each.azimuth, theirs).min() < 3 for each in ours().sources)
        seconds.append([medians(ours, partial(peer, size=size), rounds=5) for size in FFT_SIZES])
    ratios = np.divide(*np.transpose(seconds, (2, 0, 1)))
    ours, theirs = np.median(seconds, axis=0)[0]
    held = report(work, ours, f"NormMUSIC, FFT of {FFT_SIZES[0]}", theirs, 1)
    others = zip(np.median(ratios, axis=0)[1:], FFT_SIZES[1:], strict=True)
    print(
        f"{'':6}{ratios[:, 0].min():.2f} to {ratios[:, 0].max():.2f} scene by scene;",
        ", ".join(f"{ratio:.2f} at an FFT of {size}" for ratio, size in others),
    )
    return held


def multitaper(_):
    """Time N = 16384 and NW = 64, against the same tapers one by one."""
    from mne.time_frequency import psd_array_multitaper
    from scipy.signal.windows import dpss

    samples = np.random.default_rng(0).normal(size=2**14)
    tapers, concentrations = dpss(2**14, 64, 128, return_ratios=True)
    tapers = tapers[concentrations > 0.999]
    ours, direct, mne = medians(
        partial(arrayloc.multitaper, samples, sample_rate=2**14, bandwidth=128),
        lambda: np.mean(np.abs(scipy.fft.rfft(samples * tapers)) ** 2, axis=0),
        partial(psd_array_multitaper, samples, 2**14, bandwidth=128, verbose=False),
        rounds=5,
    )
    yield report("multitaper", ours, "scipy.fft, tapers given", direct, 1 / 4)
    yield report("multitaper", ours, "MNE", mne, 1 / 10)


def startup(_):
    """Time the whole command on a small file, against importing its libraries."""
    run = partial(subprocess.run, check=True, capture_output=True)
    # The libraries have their bytecode from pip; a checkout may not.
    for package in (arrayloc, arrayloc_hw):
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "small.h5"
        arrayloc.write(path, radio_recording(seconds=4096 / scenes.RATE))
        ours, theirs = medians(
            partial(run, [sys.executable, "-m", "arrayloc", "localize", path]),
            partial(run, [sys.executable, "-c", "import numpy, scipy.linalg, numba, h5py"]),
        )
    yield report("arrayloc localize", ours, "importing four libraries", theirs, 2)


def scaling(_):
    """Time and memory beside the samples' own, at ten times each dimension of the field scene."""
    base = {"length": 240_000, "sensors": 5, "copies": 1}
    for name in (None, *base):
        job = base | ({name: 10 * base[name]} if name else {})
        recording = field_recording(**job)
        (seconds,) = medians(partial(arrayloc.localize, recording), rounds=3)
        tracemalloc.start()
        rows, emitters = len(arrayloc.localize(recording).sources), 4 * job["copies"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"      {job}: {seconds:.2f} s, {peak / 1e6:.0f} MB, {rows} rows for {emitters}")
        yield rows == emitters


def main():
    """Run the benchmarks named, or all; exit 1 if one misses its bar."""
    jobs = {
        job.__name__: job for job in (ten_bands, radio, field, music, multitaper, startup, scaling)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(jobs))
    parser.add_argument(
        "--talker", nargs=2, metavar=("WAV", "ARRAY"), help="a recording of one talker"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(jobs):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    outcomes = [held for name in arguments.names or jobs for held in jobs[name](arguments)]
    return not all(outcomes)


if __name__ == "__main__":
    sys.exit(main())
