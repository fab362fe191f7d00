"""MkDocs hooks that add the two pages which are not in docs/: the README and the API reference."""

from pathlib import Path

from mkdocs.structure.files import File

import arrayloc

README = Path(__file__).parents[1] / "README.md"
# Users are handed these records, but have no need to import them.
RETURNED = ["results.result.Ambiguity", "results.result.Spectrum", "lines.finding.Lines"]


def on_files(files, config):
    """Add both pages."""
    home = README.read_text(encoding="utf-8").replace("](docs/", "](")
    names = ["lines.find" if name == "lines" else name for name in arrayloc.__all__]
    names = sorted(names, key=str.lower) + RETURNED
    entries = (f"::: arrayloc.{name}\n" for name in names)
    reference = "\n".join(["# API reference\n", *entries])
    for name, text in [("index.md", home), ("reference.md", reference)]:
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, **_):
    """Point links to the README at the home page."""
    return markdown.replace("](../README.md", "](index.md")
