"""The page in headless Chromium, fed by the virtual radio."""

import math
import signal
from functools import partial
from importlib.util import find_spec

import pytest

import arrayloc
from tests.hw.radios.virtual import device, virtual_radio  # noqa: F401
from tests.monitor.browser import programs, set_screen, start_browser
from tests.monitor.running import eventually, started
from tests.tracking.scenes import emitter, scene

HOSTILE = "<img src=x onerror=alert(1)>.h5"
# Each track's colour in the table and on the dial, where its ray points, and the table's words.
TRACKS = """
return [...document.querySelectorAll("tbody tr:not(.silent)")].map((row) => {
  const ray = document.querySelector(`#dial [data-track="${row.dataset.track}"] .ray`);
  return {
    chip: getComputedStyle(row.querySelector(".chip")).backgroundColor,
    ray: ray && getComputedStyle(ray).stroke,
    tip: ray && [ray.x2.baseVal.value, ray.y2.baseVal.value],
    cells: [...row.cells].map((cell) => cell.textContent),
  };
});
"""
# Where across the waterfall, from 0 to 1, the pixels of exactly one colour lie.
MARKS = """
const canvas = document.getElementById("waterfall"), top = Math.round(0.28 * canvas.height);
const { data } = canvas.getContext("2d").getImageData(0, top, canvas.width, canvas.height - top);
const places = [];
for (let i = 0; i < data.length; i += 4) {
  if (`rgb(${data[i]}, ${data[i + 1]}, ${data[i + 2]})` === arguments[0]) {
    places.push(((i / 4) % canvas.width) / canvas.width);
  }
}
return places;
"""
# The outline of the spatial spectrum.
SPATIAL = """
return [...(document.querySelector("#dial .spatial")?.points ?? [])].map(({ x, y }) => [x, y]);
"""
MEASURES = """
return import("./format.js").then(
  ({ measureOf }) => [measureOf(0.8123, 0.004, "m"), measureOf(10, 25, "m")],
);
"""


@pytest.fixture
def browser(require):
    require(find_spec("aiohttp") and find_spec("selenium"), "needs the monitor extra and selenium")
    require(programs(), "needs chromium and chromedriver")
    browser = start_browser()
    yield browser
    browser.quit()


def text(browser, name):
    return browser.execute_script(f"return document.getElementById('{name}').textContent")


def check_bearings(browser, heading):
    tracks = eventually(lambda: len(found := browser.execute_script(TRACKS)) == 2 and found)
    for track, azimuth, place in zip(tracks, [40, 200], [0.25, 0.7], strict=True):
        bearing = (heading - azimuth) % 360
        assert float(track["cells"][1].partition("°")[0]) == pytest.approx(bearing, abs=1)
        right, down = track["tip"]
        assert math.degrees(math.atan2(right, -down)) % 360 == pytest.approx(bearing, abs=1)
        assert track["chip"] == track["ray"]
        marks = eventually(partial(browser.execute_script, MARKS, track["chip"]))
        assert (min(marks) + max(marks)) / 2 == pytest.approx(place, abs=0.05)
    assert tracks[0]["chip"] != tracks[1]["chip"]

    outline = eventually(partial(browser.execute_script, SPATIAL))
    radii = {round(math.degrees(math.atan2(x, -y))) % 360: math.hypot(x, y) for x, y in outline}
    for bearing in [(heading - 40) % 360, (heading - 200) % 360]:
        nearby = [angle for angle in radii if abs(angle - bearing) < 30]
        assert max(nearby, key=radii.get) == pytest.approx(bearing, abs=2)


def test_the_page_follows_a_radio_goes_stale_and_finds_the_next_monitor(browser, tmp_path):
    radio = "--device", device(overflow="100000:5000"), "--sample-rate", "500k"
    with started("monitor", *radio, "--heading", 90) as monitor:
        set_screen(browser, 1400, 850)
        browser.get(monitor.url)
        check_bearings(browser, 90)
        eventually(lambda: text(browser, "state") == "Live" and "%" in text(browser, "analysed"))
        assert (text(browser, "drops"), text(browser, "calibration")) == ("1 (10 ms)", "none")
        assert len(browser.find_elements("css selector", "#dial .sensor")) == 5
        assert len(browser.find_elements("css selector", "#dial .channel")) == 5
        assert browser.execute_script(MEASURES) == ["0.812 m", "over 1.67 m"]
        assert text(browser, "levels").count("dBFS") == 5

        browser.find_elements("css selector", "tbody tr")[1].click()
        assert float(text(browser, "readout-angle")[:-1]) == pytest.approx(250, abs=1)
        set_screen(browser, 360, 740, scheme="light")
        widths = (
            "return ['html', '#tracks'].map((name) => document.querySelector(name).scrollWidth)"
        )
        assert max(browser.execute_script(widths)) <= 360
        # No error, and nothing asked of any other host, which the policy would log.
        assert [
            e for e in browser.get_log("browser") if "willReadFrequently" not in e["message"]
        ] == []

        monitor.process.send_signal(signal.SIGSTOP)
        eventually(lambda: text(browser, "state") in ("Stale", "No connection"))
        assert browser.find_element("id", "alarm").is_displayed()
        assert "s old" in text(browser, "alarm")

    arrayloc.write(tmp_path / HOSTILE, scene(0.3, emitter(10e3, 20e3)))
    with started("monitor", tmp_path / HOSTILE, port=monitor.port):
        eventually(lambda: text(browser, "state") == "Ended")
        [track] = eventually(lambda: browser.execute_script(TRACKS))
        assert track["cells"][1:3] == ["\N{EN DASH} ", "300.010 MHz"]
        assert text(browser, "name") == str(tmp_path / HOSTILE)
        assert not browser.find_elements("tag name", "img")
