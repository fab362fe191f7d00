"""What `localize` does with bad, odd and damaged input."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import arrayloc
from tests import scenes
from tests.pursuit.checks import match, warned

BANDS = [scenes.Band(scenes.CARRIER + 3e5, 1e5, 20, 40)]


@pytest.fixture(params=[2048, 60_000], ids=["window", "one pass"])
def recording(request):
    return scenes.render(BANDS, positions=scenes.ring(5, 0.26), length=request.param)[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *[({"n_sources": count}, "whole number") for count in (0, -1, 2.5, 65, True, "2")],
        ({"method": "music"}, "omp or cosamp"),
        ({"dictionary": "wavelet"}, "slepian or fourier"),
        ({"model": "joint"}, "coupled or separable"),
        ({"band": (1e5, 2e5)}, "outside the recording"),
        ({"band": (434e6, 433e6)}, "low to high"),
        ({"band": (434e6, 434e6 + 1)}, "too few"),
        ({"band": 434e6}, "pair of numbers"),
        ({"azimuth": (10, 10)}, "azimuth"),
        ({"elevation": (0, 91)}, "elevation"),
        ({"false_alarm": 0}, "false_alarm"),
        ({"ridge": -1}, "ridge"),
        ({"resolution": 1e9}, "resolution"),
    ],
)
def test_bad_options_are_named(options, cause):
    recording = scenes.render(BANDS, positions=scenes.ring(5, 0.26), length=512)[0]
    with pytest.raises(arrayloc.InputError, match=cause):
        arrayloc.localize(recording, **options)


@pytest.mark.parametrize(
    ("argument", "options", "cause"),
    [
        (np.ones(100), {}, "takes a Recording"),
        (arrayloc.Recording(np.ones(20), 1), {}, "too short"),
        (arrayloc.Recording(np.ones(99), 1, observed=np.arange(99) < 9), {}, "only 9 samples"),
        (arrayloc.Recording(np.ones(99), 1), {"azimuth": (0, 90)}, "needs an array"),
        (arrayloc.Recording(np.ones((300, 300)), 1), {}, "limit of 256"),
    ],
)
def test_what_cannot_be_analysed_is_refused(argument, options, cause):
    with pytest.raises(arrayloc.InputError, match=cause):
        arrayloc.localize(argument, **options)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_sample_that_is_not_finite_is_pointed_out(recording, value):
    recording.samples[3, -700] = value
    index = recording.samples.shape[1] - 700
    with pytest.raises(arrayloc.InputError, match=f"sample {index} of channel 3"):
        arrayloc.localize(recording)


@pytest.mark.parametrize("constant", [0, 1 - 1j])
def test_constant_samples_hold_no_source(recording, constant):
    result = arrayloc.localize(replace(recording, samples=0 * recording.samples + constant), 2)
    assert result.sources == []
    assert np.all(result.residual == constant)


def test_a_dead_channel_is_left_out(recording):
    recording.samples[1] = 0
    result = arrayloc.localize(recording)
    match(result, BANDS, degrees=0.3)
    assert warned(result, "Channel 1 is dead")


def test_clipping_is_reported(recording):
    assert not arrayloc.localize(recording).warnings
    np.clip(recording.samples[2].real, -3, 3, out=recording.samples[2].real)
    np.clip(recording.samples[2].imag, -3, 3, out=recording.samples[2].imag)
    assert warned(arrayloc.localize(recording), "Channel 2 is clipped")


@pytest.mark.parametrize("scale", [1e-22, 1e22])
def test_the_scale_of_single_precision_samples_does_not_matter(recording, scale):
    (plain,) = arrayloc.localize(recording).sources
    (source,) = arrayloc.localize(
        replace(recording, samples=(scale * recording.samples).astype("F"))
    ).sources
    assert source.azimuth == pytest.approx(plain.azimuth, abs=1e-3)
    assert source.power_db == pytest.approx(plain.power_db + 20 * np.log10(scale), abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("snr_db", [60, 250])
def test_a_made_up_signal_with_little_or_no_noise(snr_db, seed):
    loud = [band._replace(snr_db=snr_db) for band in BANDS]
    recording = scenes.render(loud, positions=scenes.ring(5, 0.26), length=2048, seed=seed)[0]
    match(arrayloc.localize(recording), BANDS, degrees=0.01, width=0.03)


def test_samples_are_untouched_and_threads_agree(recording):
    recording.samples.flags.writeable = False
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(arrayloc.localize, [recording] * 3)
    assert all(other.sources == first.sources for other in others)


def test_pyfftw_is_whole_when_imported_afterwards():
    code = "import arrayloc.spectra.fft, pyfftw; print(pyfftw.interfaces.numpy_fft.fft([1, 1])[0])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert complex(done.stdout) == 2


def test_a_strong_signal_that_fits_no_direction_is_not_passed_over_in_silence():
    recording = scenes.render(BANDS, positions=scenes.ring(5, 0.26), length=2048)[0]
    wrong = replace(recording, array=arrayloc.Array(scenes.ring(5, 0.005)))
    assert warned(arrayloc.localize(wrong), "matches no direction")


def test_a_click_at_the_end_of_a_window_does_not_inflate_a_band():
    recording, (waveform,) = scenes.render([scenes.Band(scenes.CARRIER + 1e5, 1.8e6, 90)])
    recording.samples[0, [0, -1]] = 0
    source = arrayloc.localize(recording).sources[0]
    assert source.power_db == pytest.approx(10 * np.log10(np.var(waveform)), abs=0.5)
