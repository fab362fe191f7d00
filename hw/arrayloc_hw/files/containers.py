"""Finds the samples among the named arrays of an HDF5, MATLAB or .npz file."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

from arrayloc_hw.advice import option
from arrayloc_hw.errors import InputError
from arrayloc_hw.files import facts
from arrayloc_hw.files.attributes import interpreted, marks_missing, unused_scales
from arrayloc_hw.files.axes import oriented
from arrayloc_hw.files.encoding import PART_NAMES, decoded_type, is_numeric
from arrayloc_hw.files.fact_names import key
from arrayloc_hw.files.lazy import stacked
from arrayloc_hw.files.missing import nan_as_unobserved
from arrayloc_hw.files.names import listed, natural_order
from arrayloc_hw.files.read_options import ReadOptions
from arrayloc_hw.files.variables import Variable, joined_parts
from arrayloc_hw.stored import Samples, Stored

# Acoular's own layout, and that of the array benchmarks it reads, put time first.
_TIME_FIRST = {"timedata", "microphonedatapa"}
_SAMPLES = {"samples", "data", "iq", "iqdata", "rfdata", "signal", "signals", "audio", *_TIME_FIRST}
_NOT_SAMPLES = re.compile(r"f|freqs?|frequenc(y|ies)|tacho.*")
# Numbered arrays are channels if the word before the number says so: run1 and run2 are not.
_CHANNEL_NUMBER = re.compile(
    r"(?:^|/|(?<![a-z])(?:ch|chan|channel|rx|ant|antenna|mic|microphone|sensor|element|adc|ai)"
    r"[ _-]?)(\d+)",
    re.IGNORECASE,
)
# An array this many times larger than every other is the samples, whatever its name.
_DOMINANT = 10


def from_container(
    variables: Mapping[str, Variable], attributes: Mapping[str, Variable], options: ReadOptions
) -> Stored:
    """Return the samples among `variables`, with what the others and the `attributes` say of them.

    Names are paths joined by ``/``; an attribute's lies below its owner's.
    """
    everything = {**attributes, **variables}
    arrays = {
        name: interpreted(name, variable, everything, samples=True)
        for name, variable in variables.items()
        if is_numeric(variable.dtype)
    }
    arrays |= _complex_pairs(arrays)
    if options.dataset is None:
        label, names, notes = _likeliest(arrays)
    else:
        label, names, notes = options.dataset, _named(arrays, options.dataset), []
    if len(names) > 1:
        notes.append(f"Took the channels from {listed(names)}, in that order.")
        options = replace(options, sensors=None)
    if key(names[0]) in _TIME_FIRST and options.time_axis is None:
        shape = arrays[names[0]].shape
        options = replace(options, time_axis=0 if len(shape) == 2 and shape[0] > 1 else None)
    # What is attached to another array describes that one.
    owners = {part for name in names for part in name.split("+")}
    others = arrays.keys() - owners
    about = {name: value for name, value in attributes.items() if _parent(name) not in others}
    about |= {name: value for name, value in variables.items() if name not in owners}
    about = {n: interpreted(n, value, everything, samples=False) for n, value in about.items()}

    parts = [
        oriented(arrays[name], options, has_carrier=facts.states_carrier(about, name))
        for name in names
    ]
    _check_alike(label, [part.samples for part in parts])
    notes += [note for part in parts for note in part.notes]
    notes += unused_scales(min(owners), attributes)
    notes += [f"The samples are in {unit[:40]}." for name in names if (unit := arrays[name].unit)]
    samples = stacked([part.samples for part in parts])
    stored = Stored(samples, segments=parts[0].segments, notes=tuple(notes))
    if any(marks_missing(name, attributes) for name in owners):
        stored = nan_as_unobserved(stored)
    return facts.described(stored, about, names)


def _parent(name: str) -> str:
    return name.rpartition("/")[0]


def _complex_pairs(arrays: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return, as ``I+Q``, each pair of real arrays that are the parts of a complex one."""
    real = {name.lower(): name for name, v in arrays.items() if decoded_type(v.dtype).kind == "f"}
    pairs = {}
    for lower, name in real.items():
        for first, second in PART_NAMES:
            other = real.get(re.sub(rf"(?<![a-z]){first}$", second, lower), name)
            if other != name and arrays[other].shape == arrays[name].shape:
                pairs[f"{name}+{other}"] = joined_parts(arrays[name], arrays[other])
    return pairs


def _choices(arrays: Mapping[str, Variable]) -> dict[str, list[str]]:
    """Return what could be the samples, as `dataset` would name it, with its arrays in order."""
    halves = {part for name in arrays if "+" in name for part in name.split("+")}
    groups = defaultdict(list)
    for name in sorted(arrays.keys() - halves, key=natural_order):
        if arrays[name].size > 1 and not (_NOT_SAMPLES.fullmatch(key(name)) or facts.is_fact(name)):
            pattern = _CHANNEL_NUMBER.sub(lambda found: found[0].removesuffix(found[1]) + "*", name)
            groups[pattern].append(name)
    choices: dict[str, list[str]] = {}
    for pattern, names in groups.items():
        single = all(_is_one_channel(arrays[name]) for name in names)
        choices |= {pattern: names} if single and names[1:] else {name: [name] for name in names}
    return choices


def _is_one_channel(variable: Variable) -> bool:
    longest = max(variable.shape)
    return variable.size == longest or (variable.size == 2 * longest and variable.shape[-1] == 2)


def _likeliest(arrays: Mapping[str, Variable]) -> tuple[str, list[str], list[str]]:
    """Return the one choice that stands out, its arrays, and a note; or list them all."""
    choices = _choices(arrays)
    if not choices:
        others = f", only {_with_shapes(arrays)}; {option('dataset')} reads any of those"
        raise InputError("it holds no array of sensor samples" + others * bool(arrays))
    sizes = {label: sum(arrays[name].size for name in names) for label, names in choices.items()}
    best, *rest = sorted(choices, key=lambda label: (-sizes[label], key(label) not in _SAMPLES))
    rivals = [label for label in rest if sizes[label] * _DOMINANT > sizes[best]]
    if rivals and (key(best) not in _SAMPLES or any(key(label) in _SAMPLES for label in rivals)):
        shown = {label: arrays[choices[label][0]] for label in [best, *rest]}
        raise InputError(
            f"several arrays could be the samples: {_with_shapes(shown)}; choose one with "
            f"{option('dataset')}, or several as channels with a pattern or commas"
        )
    remedy = f"; {option('dataset')} chooses another" * bool(rest)
    note = f"Took the samples from {best}{remedy}."
    return best, choices[best], [note] if rest or len(choices[best]) == 1 else []


def _named(arrays: Mapping[str, Variable], wanted: str) -> list[str]:
    """Return the arrays that a name, a group, a pattern or a list of these stands for."""
    names = []
    for item in [wanted] if wanted in arrays else wanted.split(","):
        item = item.strip().strip("/")
        spellings = {item, item.replace(".", "/")}  # MATLAB writes a struct's field as s.x
        found = [name for name in arrays if name in spellings]
        if not found:
            inside = {name: v for name, v in arrays.items() if name.startswith(f"{item}/")}
            found = _likeliest(inside)[1] if inside else _matching(arrays, item)
        if not found:
            there = _with_shapes(arrays) or "none"
            raise InputError(
                f"it has no numeric array {item!r}; {option('dataset')} may name: {there}"
            )
        names += found
    return names


def _matching(arrays: Mapping[str, Variable], pattern: str) -> list[str]:
    """Return the arrays that match, leaving out the scalars beside them and halves of pairs."""
    found = {name for name in arrays if fnmatchcase(name, pattern) and arrays[name].size > 1}
    found -= {part for name in found if "+" in name for part in name.split("+")}
    return sorted(found, key=natural_order)


def _check_alike(label: str, parts: list[Samples]) -> None:
    lengths = sorted({part.shape[1] for part in parts})
    if len(lengths) > 1:
        raise InputError(
            f"the arrays {label} hold from {lengths[0]} to {lengths[-1]} samples, so they are not "
            f"channels of one recording; name those that are with {option('dataset')}"
        )
    if len({part.dtype.kind for part in parts}) > 1:
        raise InputError(f"of the arrays {label} some are real and some complex; name one kind")


def _with_shapes(arrays: Mapping[str, Variable]) -> str:
    largest_first = sorted(arrays.items(), key=lambda item: -item[1].size)
    return listed([f"{name} {variable.shape}" for name, variable in largest_first])
