from pathlib import Path

import pytest

from arrayloc.simulation.scene import Echo, Emitter
from arrayloc.simulation.scene_file import DEMO, load_scene
from arrayloc.support.errors import InputError

EXAMPLES = sorted((Path(__file__).parents[2] / "data/scenes").glob("*.toml"))
HEAD = 'sample_rate = "1 MHz"\nduration = "10 ms"\n'
TONE = '[[emitter]]\nkind = "tone"\nfrequency = 1000\n'
LINE = 'array = "ula:2:1"\nreal = true\n'


@pytest.fixture
def load(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "scene.toml").write_text(text, encoding)
        return load_scene(tmp_path / "scene.toml")

    return saved


@pytest.mark.parametrize("path", [DEMO, *EXAMPLES], ids=lambda path: path.stem)
def test_the_examples_load(path):
    assert len(load_scene(path).emitters) == path.read_text().count("[[emitter]]")


def test_units_are_read(load):
    emitter = '[[emitter]]\nkind = "FM"\nfrequency = "-20k"\nbandwidth = 5e3\nstop = "2ms"\n'
    scene = load(HEAD + emitter, "utf-16")
    assert (scene.sample_rate, scene.length, scene.array) == (1e6, 10_000, None)
    assert scene.emitters == [Emitter(-20e3, 5e3, kind="fm", stop=0.002)]


def test_keying_distance_speed_echoes_and_ambient_noise_are_read(load):
    more = 'period = "2 ms"\nduty = 0.25\ndistance = "80 cm"\nspeed = "1.5 km/s"\n'
    echo = '[[emitter.echo]]\ndelay = "1 ms"\ngain_db = -3\nazimuth = 10\n'
    scene = load(HEAD + LINE + "ambient_db = 6\n" + TONE + more + echo)
    placed = {"distance": 0.8, "speed": 1500, "echoes": [Echo(0.001, gain_db=-3, azimuth=10)]}
    assert scene.emitters == [Emitter(1000, kind="tone", period=0.002, duty=0.25, **placed)]
    assert scene.ambient_db == 6


@pytest.mark.parametrize(
    ("lines", "speed"),
    [
        ('array = "ula:2:1"\ncenter_frequency = 1e8', 299_792_458),
        ('array = "ula:2:1"\nreal = true', 343),
        ('array = "ula:2:1"\nreal = true\nspeed = 1500', 1500),
        ("[array]\npositions = [[0, 0], [1, 0]]\nspeed = 5000", 5000),
    ],
)
def test_the_speed_follows_the_kind_of_samples_unless_stated(load, lines, speed):
    assert load(HEAD + lines).array.speed == speed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duration = 1", "sample_rate is missing"),
        ("sample_rate = 1e9\nduration = 1e9", "shorten the duration"),
        ("sample_rate = 1e3\nduration = -1", "must be positive"),
        ("sample_rate = nan\nduration = 1", "sample_rate: 'nan'"),
        (HEAD + "centre_frequency = 1", "did you mean 'center_frequency'"),
        (HEAD + "seed = -1", "seed cannot be negative"),
        (HEAD + "real = true\ncenter_frequency = 1e6", "real samples have no"),
        (HEAD + 'array = "ula:2:1"', "needs a center_frequency"),
        (HEAD + 'array = "absent.csv"', "array: there is no geometry file"),
        (HEAD + 'array = "ula:2:1"\nspeed = 1e-6', "check its speed"),
        (HEAD + "speed = 343", "no array"),
        (HEAD + "center_frequency = 1e8\n" + TONE, "emitter 0: .*frequencies are absolute"),
        (HEAD + TONE + TONE + "snr = 3", "emitter 1: unknown key 'snr'; did you mean 'snr_db'"),
        (HEAD + TONE + "snr_db = 1e4", "in decibels"),
        (HEAD + TONE + "bandwidth = 10", "a tone has no bandwidth"),
        (HEAD + TONE + "azimuth = 10", "no array"),
        (HEAD + TONE + "start = 1", "starts after"),
        (HEAD + TONE + "start = 0.002\nstop = 0.001", "stop must come after"),
        (HEAD + TONE + "duty = 0.2", "no effect without a period"),
        (HEAD + TONE + "period = 1\nduty = 25", "between 0 and 1"),
        (HEAD + TONE + 'period = "1 us"', "less than a sample"),
        (HEAD + TONE + "distance = 2", "no array"),
        (HEAD + LINE + TONE + "distance = 0.5", "lies on a sensor"),
        (HEAD + LINE + TONE + "speed = 1e-6", "check its speed"),
        (HEAD + TONE + "[[emitter.echo]]\ngain_db = -3", "delay is missing"),
        (HEAD + TONE + "[[emitter.echo]]\ndelay = 5", "longer than the scene"),
        (HEAD + TONE.replace("tone", "am"), "kind must be one of"),
        (HEAD + TONE.replace("tone", "fm"), "needs a bandwidth"),
    ],
)
def test_a_faulty_scene_is_refused_with_its_cause(load, text, message):
    with pytest.raises(InputError, match=f"scene.toml: .*{message}"):
        load(text)
