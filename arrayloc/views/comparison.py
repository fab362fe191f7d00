"""The sources found in a simulated scene, beside its truth."""

import math
from collections.abc import Sequence
from dataclasses import replace

from arrayloc.arrays.array import angular_difference
from arrayloc.results.result import Source
from arrayloc.simulation.scene import Emitter, Scene
from arrayloc.views.tables import format_table, source_columns, time_columns


def describe_comparison(scene: Scene, sources: Sequence[Source]) -> str:
    """Return a table of each emitter over the source that matches it, then the other sources."""
    unclaimed = dict(enumerate(sources))
    rows: list[tuple[str, Source]] = []
    for emitter in scene.emitters:
        truth = Source(
            emitter.frequency, emitter.bandwidth, math.nan, emitter.snr_db, emitter.azimuth
        )
        truth = replace(truth, start=emitter.start, end=emitter.stop or scene.duration)
        misses = {n: _miss(emitter, source) for n, source in unclaimed.items()}
        number = min(misses, key=misses.__getitem__, default=None)
        if number is None or math.isinf(misses[number]):
            rows.append((f"true {emitter.kind}, MISSED", truth))
        else:
            rows += [(f"true {emitter.kind}", truth), (f"found {number}", unclaimed.pop(number))]
    rows += [(f"FALSE source {number}", source) for number, source in unclaimed.items()]

    listed = [source for _, source in rows]
    columns = source_columns(listed)
    shown = {name: columns[name] for name in ("Frequency", "Bandwidth", "SNR", "Azimuth")}
    return format_table({"": [label for label, _ in rows]} | shown | time_columns(listed))


def _miss(emitter: Emitter, source: Source) -> float:
    """Return the degrees between the two, or infinity if their bands do not overlap."""
    if abs(source.frequency - emitter.frequency) > (source.bandwidth + emitter.bandwidth) / 2:
        return math.inf
    return (
        0.0
        if source.azimuth is None
        else abs(float(angular_difference(emitter.azimuth, source.azimuth)))
    )
