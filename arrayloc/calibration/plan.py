"""A scripted calibration, as its TOML file describes it. docs/calibration-plans.md has the keys."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from arrayloc.arrays.presets import is_preset
from arrayloc.calibration.combining import MOST_DIRECTIONS
from arrayloc.calibration.reference_band import LEAST_COHERENCE
from arrayloc.corrections.entries import SPLITTER, Reference, as_reference, describe_reference
from arrayloc.support.errors import InputError
from arrayloc.support.text_files import Section, naming, parse_toml, read_text
from arrayloc.support.types import Interval
from arrayloc.support.units import Unit, parse_quantity
from arrayloc_hw.radios.setup import Setup

MOST_STEPS = 2000
_MOST_RETRIES, _LONGEST_WAIT = 100, 3600.0
_RADIO_TEXTS = ("clock_source", "time_source", "align", "reference_switch")
_RADIO_QUANTITIES: dict[str, Unit] = {"sample_rate": "Hz", "bandwidth": "Hz", "timeout": "s"}
_RADIO_TABLES = ("settings", "stream_args", "tune_args")
_KEYS = (
    *("device", "array", "frequencies", "gains", "duration", "reference"),
    *("retries", "min_coherence", "max_residual"),
    *("channels", "antenna", "pps", *_RADIO_TEXTS, *_RADIO_QUANTITIES, *_RADIO_TABLES),
)
_STAGE_KEYS = (
    "splitter",
    "azimuth",
    "elevation",
    "band",
    "offset_band",
    "settings",
    "prompt",
    "wait",
)


@dataclass(frozen=True)
class Stage:
    """One reference, and how to bring it about.

    Attributes
    ----------
    band, offset_band
        Where it lies: in absolute hertz, or in hertz from the carrier.
    settings, prompt, wait
        What to write to the device, what to ask of a person, and the seconds to let pass then.
    """

    reference: Reference
    band: Interval | None = None
    offset_band: Interval | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    prompt: str | None = None
    wait: float = 0.0

    def band_at(self, carrier: float) -> Interval | None:
        """Return the reference's band in absolute hertz."""
        if self.offset_band is None:
            return self.band
        return carrier + self.offset_band[0], carrier + self.offset_band[1]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Every stage at every gain at every frequency. None leaves a setting as the device has it.

    Attributes
    ----------
    duration
        Seconds of each reference.
    retries
        Further attempts at a step that fails its checks.
    min_coherence, max_residual
        The checks, on the worst channel; the residual is in degrees. A coherence below the default
        lets a survey of many directions pass through the sensors' nulls.
    """

    stages: tuple[Stage, ...]
    devices: tuple[str, ...] = ()
    setup: Setup = field(default_factory=Setup)
    array: str | None = None
    frequencies: tuple[float | None, ...] = (None,)
    gains: tuple[float | None, ...] = (None,)
    duration: float | None = None
    retries: int = 2
    min_coherence: float = LEAST_COHERENCE
    max_residual: float = 5.0

    def __post_init__(self) -> None:
        references = [stage.reference for stage in self.stages]
        for name, values in [
            ("references", references),
            ("frequencies", self.frequencies),
            ("gains", self.gains),
        ]:
            if not 0 < len(values) == len(set(values)):
                raise InputError(f"list one or more {name}, and each only once")
        steps = len(references) * len(self.frequencies) * len(self.gains)
        if steps > MOST_STEPS or len(references) > MOST_DIRECTIONS + 1:
            raise InputError(
                f"a plan has at most {MOST_STEPS} steps and {MOST_DIRECTIONS} directions; this has "
                f"{steps} steps, so divide it"
            )
        if not 0 <= self.retries <= _MOST_RETRIES:
            raise InputError(f"retries must be from 0 to {_MOST_RETRIES}; got {self.retries}")
        if not 0 <= self.min_coherence <= 1:
            raise InputError("min_coherence must be from 0 to 1")
        for name in ("frequencies", "duration", "max_residual"):
            values = self.frequencies if name == "frequencies" else [getattr(self, name)]
            if any(value is not None and value <= 0 for value in values):
                raise InputError(f"{name} must be above 0")

    def prompt_for(self, stage: Stage) -> str | None:
        """Return what to ask before a stage: its own prompt, or one if nothing else switches it."""
        switched = stage.reference == SPLITTER and self.setup.reference_switch
        if stage.prompt or stage.settings or switched:
            return stage.prompt
        unswitched = [
            each
            for each in self.stages
            if not (each.reference == SPLITTER and self.setup.reference_switch)
        ]
        if len(unswitched) == 1:  # there is nothing to change, so it is taken to be in place
            return None
        if stage.reference == SPLITTER:
            return "Connect the reference to every channel"
        return (
            f"With the antennas connected, put the emitter at {describe_reference(stage.reference)}"
        )


def load_plan(path: Path) -> Plan:
    """Return the plan in a TOML file. A geometry file that it names is sought beside it."""
    text = read_text(path)
    with naming(path):
        section = Section(parse_toml(text), keys=_KEYS)
        stages = []
        for number, table in enumerate(section.tables("reference"), 1):
            with naming(f"reference {number}"):
                stages += _stages(Section(table, keys=_STAGE_KEYS))
        if not stages:
            raise InputError("it has no [[reference]]; add one with splitter = true, or an azimuth")
        more: dict[str, Any] = {}
        units: dict[str, Unit] = {"frequencies": "Hz", "gains": "dB"}
        more |= {key: _quantities(section, key, units[key]) for key in units if key in section}
        units = {"duration": "s", "max_residual": "deg"}
        more |= {key: section.quantity(key, units[key]) for key in units if key in section}
        if "min_coherence" in section:
            more["min_coherence"] = _share(section.values["min_coherence"])
        if "retries" in section:
            more["retries"] = section.integer("retries")
        if "array" in section:
            spec = section.text("array")
            more["array"] = spec if is_preset(spec) else str(path.parent / spec)
        return Plan(
            stages=tuple(stages),
            devices=tuple(_texts(section, "device")),
            setup=_setup(section),
            **more,
        )


def _setup(section: Section) -> Setup:
    values: dict[str, Any] = {key: section.text(key) for key in _RADIO_TEXTS if key in section}
    for key, unit in _RADIO_QUANTITIES.items():
        if key in section:
            values[key] = section.quantity(key, unit)
    if "channels" in section:
        values["channels"] = _listed(section, "channels")
        if not all(type(channel) is int for channel in values["channels"]):
            raise InputError("channels must be a list of whole numbers, such as [0, 1, 2]")
    return Setup(
        antenna=_texts(section, "antenna") or None,
        pps="pps" in section and section.flag("pps"),
        **{key: _pairs(section, key) or None for key in _RADIO_TABLES},  # type: ignore[arg-type]
        **values,
    )


def _stages(section: Section) -> list[Stage]:
    splitter = "splitter" in section and section.flag("splitter")
    if splitter == ("azimuth" in section) or (splitter and "elevation" in section):
        raise InputError("give either splitter = true, or an azimuth")
    if "band" in section and "offset_band" in section:
        raise InputError("give either band or offset_band")
    references: list[Reference] = [SPLITTER]
    if not splitter:
        elevation = section.quantity("elevation", "deg") if "elevation" in section else 0.0
        azimuths = _quantities(section, "azimuth", "deg")
        references = [as_reference((azimuth, elevation)) for azimuth in azimuths]
    wait = section.quantity("wait", "s") if "wait" in section else 0.0
    if not 0 <= wait <= _LONGEST_WAIT:
        raise InputError(f"wait must be from 0 to {_LONGEST_WAIT:g} s")
    prompt, settings = (
        section.text("prompt") if "prompt" in section else "",
        _pairs(section, "settings"),
    )
    return [
        Stage(
            reference,
            _band(section, "band"),
            _band(section, "offset_band"),
            {key: _filled(value, reference) for key, value in settings.items()},
            _filled(prompt, reference) or None,
            wait,
        )
        for reference in references
    ]


def _filled(text: str, reference: Reference) -> str:
    if reference == SPLITTER:
        return text
    return text.replace("{azimuth}", f"{reference[0]:g}").replace(
        "{elevation}", f"{reference[1]:g}"
    )


def _band(section: Section, key: str) -> Interval | None:
    if key not in section:
        return None
    edges = _quantities(section, key, "Hz")
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise InputError(f'{key} must be [low, high], such as ["100 kHz", "200 kHz"]')
    return edges[0], edges[1]


def _share(value: object) -> float:
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise InputError(f"min_coherence must be a number, such as 0.9; got {value!r:.60}")
    return value


def _listed(section: Section, key: str) -> list[Any]:
    value = section.values.get(key, [])
    return value if isinstance(value, list) else [value]


def _quantities(section: Section, key: str, unit: Unit) -> tuple[float, ...]:
    with naming(key):
        if not (values := _listed(section, key)):
            raise InputError("the list is empty")
        return tuple(parse_quantity(str(value), unit) for value in values)


def _texts(section: Section, key: str) -> list[str]:
    if not all(isinstance(value, str) for value in _listed(section, key)):
        raise InputError(f"{key} must be text in quotes, or a list of such")
    return [value.strip() for value in _listed(section, key)]


def _pairs(section: Section, key: str) -> dict[str, str]:
    table = section.values.get(key, {})
    if not isinstance(table, dict) or any(isinstance(x, dict | list) for x in table.values()):
        raise InputError(f'{key} must be a table, such as {{ name = "value" }}')
    return {k: str(v).lower() if isinstance(v, bool) else str(v) for k, v in table.items()}
