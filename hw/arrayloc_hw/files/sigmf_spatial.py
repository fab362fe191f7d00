"""What SigMF's ``spatial`` extension says of the array: where its antennas are, and how it faces.

Its x, y and z are right-handed with z up, as ours are; only its azimuth runs the other way.
"""

import numpy as np
from numpy.typing import NDArray

from arrayloc_hw.errors import InputError
from arrayloc_hw.files.sigmf_fields import Fields

_GEOMETRY = "spatial:element_geometry"


def positions(
    header: Fields, captures: list[Fields], collection: Fields | None, count: int, notes: list[str]
) -> NDArray[np.float64] | None:
    """Return (count, 3) metres for a recording's antennas, and add to `notes` what is left out."""
    elements = header.count("spatial:num_elements") or 0
    if elements > count and collection is None:
        notes.append(f"Its array has {elements} elements, spread over more than one file.")
    own = [capture for capture in captures if _GEOMETRY in capture]
    if any(capture.values[_GEOMETRY] != own[0].values[_GEOMETRY] for capture in own[1:]):
        notes.append(f"Its {_GEOMETRY} changes between captures; took the first.")
    holder = own[0] if own else collection or header
    points = [point.list("point") for point in holder.objects(_GEOMETRY)]
    if not points:
        return None
    # The list is of this recording's antennas alone, or of the whole array.
    first = 0 if len(points) == count else header.count("spatial:channel_index") or 0
    if len(points) < first + count:
        raise InputError(f"its {_GEOMETRY} has no place for channel {len(points)}")
    points = points[first : first + count]
    if not all(points):
        notes.append(f"Left the positions unset, since its {_GEOMETRY} marks some as unknown.")
        return None
    for point in points:
        if len(point) != 3 or not all(type(x) in (int, float) and abs(x) < 1e100 for x in point):
            raise InputError(f"each point of its {_GEOMETRY} must be [x, y, z]")
    return np.array(points, float)


def heading(captures: list[Fields], notes: list[str]) -> float | None:
    """Return the degrees east of north of the +x axis, if the array is level and keeps still."""
    headings, tilts = set(), {}
    for capture in captures:
        bearing = capture.object("spatial:aperture_bearing")
        stated = bearing.number("azimuth"), capture.number("spatial:aperture_azimuth")
        headings |= {degrees % 360 for degrees in stated if degrees is not None}
        if elevation := bearing.number("elevation"):
            tilts["spatial:aperture_bearing has an elevation of"] = elevation
        if rotation := (capture.number("spatial:aperture_rotation") or 0) % 360:
            tilts["spatial:aperture_rotation is"] = rotation
    notes += [
        f"Its {what} {degrees:g}°, so the array is not level. Directions are in the array's own "
        "axes, and compass bearings from a heading alone would be wrong."
        for what, degrees in tilts.items()
    ]
    if len(headings) > 1:
        notes.append(
            "Its spatial:aperture_azimuth or aperture_bearing gives more than one heading, so "
            "none was used. Directions are in the array's own axes, which turn with it."
        )
    return headings.pop() if len(headings) == 1 and not tilts else None
