"""MkDocs hooks that add the two pages which are not in docs/: the README and the API reference."""

from pathlib import Path

from mkdocs.structure.files import File

import arrayloc

README = Path(__file__).parents[1] / "README.md"
# Users are handed these records, but have no need to import them.
RETURNED = ["results.result.Ambiguity", "results.result.Spectrum", "lines.finding.Lines"]
PUBLIC = ["lines.find" if name == "lines" else name for name in arrayloc.__all__]
NAMES = sorted(PUBLIC, key=str.lower) + RETURNED
INTRODUCTION = """# API reference

Each example runs as it stands. Units are hertz, metres, seconds and degrees unless a name says
otherwise; see [the conventions](conventions.md). The signatures use these types, which you need not
import:

| Type | Meaning |
|---|---|
| `Floats`, `Complexes`, `Signal` | A NumPy array: real, complex, or whichever the recording is |
| `Samples` | A (sensors, time) NumPy array, or a stand-in that reads from disk when sliced |
| `Interval` | A pair of numbers, `(low, high)` |
| `FilePath`, `ArraySpec` | A path; and an `Array`, a preset or the path of a geometry file |
| `Progress` | A function of a file's name (or None), the windows done, and their total |
| `Method`, `Basis`, `Dictionary`, `SpaceTime`, `Kind`, `ArtefactKind` | One of the listed words |
| `ReferenceLike` | `"splitter"`, an azimuth, or `(azimuth, elevation)` |
| `Entry` | One measurement in a `Calibration`, with [its file's fields](calibration-format.md) |
| `Pattern` | Each channel's gain over azimuth and frequency, as `calibrate` measured it |
"""
# Only `localize` makes a Result, so its constructor, which has private arguments, is not shown.
OPTIONS = {"Result": "    options: { merge_init_into_class: false }\n"}
# Their tables hold sentences, so site.css stacks each row's cells on a narrow screen.
STACKED = ("troubleshooting.md", "glossary.md", "reference.md")


def on_files(files, config):
    """Add both pages."""
    home = README.read_text(encoding="utf-8").replace("](docs/", "](")
    entries = (f"::: arrayloc.{name}\n{OPTIONS.get(name, '')}" for name in NAMES)
    reference = "\n".join([INTRODUCTION, *entries])
    for name, text in [("index.md", home), ("reference.md", reference)]:
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, **_):
    """Point links to the README at the home page."""
    return markdown.replace("](../README.md", "](index.md")


def on_page_content(html, page, **_):
    """Mark the pages whose tables are stacked."""
    return f'<div class="stacked">{html}</div>' if page.file.src_uri in STACKED else html
