"""Scenes described in TOML. The keys are the fields of `Scene`, `Emitter` and `Echo`."""

from os import PathLike
from pathlib import Path
from typing import Any

from arrayloc.arrays.array import SPEED_OF_LIGHT, SPEED_OF_SOUND, Array
from arrayloc.arrays.geometry_file import load_geometry, parse_geometry
from arrayloc.arrays.presets import is_preset
from arrayloc.simulation.scene import Echo, Emitter, Scene
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import Section, naming, parse_toml, read_text
from arrayloc.support.units import Unit

DEMO = Path(__file__).with_name("demo.toml")

_SCENE_UNITS: dict[str, Unit] = {
    "sample_rate": "Hz",
    "center_frequency": "Hz",
    "duration": "s",
    "noise_db": "dB",
    "droop_db": "dB",
    "gain_error_db": "dB",
    "phase_error": "deg",
    "ambient_db": "dB",
}
_EMITTER_UNITS: dict[str, Unit] = {
    "frequency": "Hz",
    "bandwidth": "Hz",
    "snr_db": "dB",
    "azimuth": "deg",
    "elevation": "deg",
    "azimuth_rate": "deg/s",
    "start": "s",
    "stop": "s",
    "period": "s",
    "distance": "m",
    "speed": "m/s",
}
_ECHO_UNITS: dict[str, Unit] = {
    "delay": "s",
    "gain_db": "dB",
    "azimuth": "deg",
    "elevation": "deg",
    "distance": "m",
}


def load_scene(path: str | PathLike[str]) -> Scene:
    """Return the scene in a TOML file. A geometry file that it names is sought beside it."""
    text = read_text(path)
    with naming(path):
        section = Section(
            parse_toml(text),
            keys=[*_SCENE_UNITS, "array", "speed", "real", "seed", "emitter"],
            required=["sample_rate", "duration"],
        )
        real = "real" in section and section.flag("real")
        return Scene(
            [_emitter(number, table) for number, table in enumerate(section.tables("emitter"))],
            array=_array(section, Path(path).parent, real=real),
            real=real,
            seed=section.integer("seed") if "seed" in section else 0,
            **_quantities(section, _SCENE_UNITS),
        )


def _emitter(number: int, table: dict[str, Any]) -> Emitter:
    with naming(f"emitter {number}"):
        section = Section(
            table, keys=["kind", "duty", "echo", *_EMITTER_UNITS], required=["frequency"]
        )
        values = _quantities(section, _EMITTER_UNITS)
        if "kind" in section:
            values["kind"] = section.text("kind").lower()
        if "duty" in section:
            values["duty"] = section.values["duty"]
            if type(values["duty"]) not in (int, float):
                raise InputError("duty must be a plain number between 0 and 1, such as 0.25")
        echoes = [Section(e, keys=_ECHO_UNITS, required=["delay"]) for e in section.tables("echo")]
        return Emitter(**values, echoes=[Echo(**_quantities(e, _ECHO_UNITS)) for e in echoes])


def _quantities(section: Section, units: dict[str, Unit]) -> dict[str, Any]:
    return {key: section.quantity(key, unit) for key, unit in units.items() if key in section}


def _array(section: Section, folder: Path, *, real: bool) -> Array | None:
    """Return the array that the scene gives as a preset, a file or a table of its own."""
    if "array" not in section:
        if "speed" in section:
            raise InputError("it has a speed but no array; add one")
        return None
    with naming("array"):
        if isinstance(section.values["array"], dict):
            geometry = parse_geometry(section.values["array"])
        else:
            spec = section.text("array")
            geometry = load_geometry(spec if is_preset(spec) else folder / spec)
    if "speed" in section:
        return Array(geometry.positions, section.quantity("speed", "m/s"))
    if not (real or geometry.speed or "center_frequency" in section):
        raise InputError("an array needs a center_frequency for radio, or real = true for sound")
    return Array(geometry.positions, geometry.speed or (SPEED_OF_SOUND if real else SPEED_OF_LIGHT))
