"""The flags that steer the search, declared once for every command that localizes.

A command gains them all like this::

    @with_search_options
    def localize(search: SearchOptions, ...) -> None:
        result = search.localize(recording)
"""

from dataclasses import dataclass, replace
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from arrayloc.cli.compiling import announce_compiling
from arrayloc.cli.option_groups import Command, flag_group, option
from arrayloc.cli.quantities import Range, degrees_range, hertz, hertz_range, metres_range
from arrayloc.cli.spinner import spinner

if TYPE_CHECKING:
    from arrayloc.recordings.recording import Recording
    from arrayloc.results.result import Result

_search = partial(option, panel="Searching")
_tuning = partial(
    option, panel="Tuning the method (seldom needed; all but --method assume steady sources)"
)


@dataclass(frozen=True)
class SearchOptions:
    """The flags' values. Each is the keyword of `arrayloc.localize` with the same name."""

    n_sources: Annotated[
        int | None, _search("N", "How many sources there are, if you know.", "--sources")
    ] = None
    band: Annotated[
        Range | None,
        _search("LO:HI", "Absolute frequencies to search: `433.8M:434M`.", parser=hertz_range),
    ] = None
    azimuth: Annotated[
        Range | None,
        _search("LO:HI", "Azimuths to list, counter-clockwise from +x.", parser=degrees_range),
    ] = None
    elevation: Annotated[
        Range | None,
        _search("LO:HI", "Elevations to search; otherwise held at 0.", parser=degrees_range),
    ] = None
    distance: Annotated[
        Range | None,
        _search("LO:HI", "Metres to search; otherwise sources are far away.", parser=metres_range),
    ] = None
    calibration: Annotated[
        Path | None, _search("FILE", "A file from `arrayloc calibrate` to apply.")
    ] = None
    false_alarm: Annotated[
        float, _search("P", "Accepted chance of finding a source in noise alone.")
    ] = 0.01
    keep_dc: Annotated[
        bool, _search(None, "List a DC spike, drift or a filled passband as a source.", "--keep-dc")
    ] = False
    method: Annotated[Literal["omp", "cosamp"], _tuning(None, "The greedy pursuit.")] = "omp"
    dictionary: Annotated[
        Literal["slepian", "fourier"], _tuning(None, "What a band is nulled with.")
    ] = "slepian"
    model: Annotated[
        Literal["coupled", "separable"], _tuning(None, "How space and time are modelled.")
    ] = "coupled"
    resolution: Annotated[
        float | None, _tuning("HZ", "The narrowest band looked for.", parser=hertz)
    ] = None
    spacing: Annotated[
        float | None, _tuning("HZ", "Nearer sources from one direction are one.", parser=hertz)
    ] = None
    leakage: Annotated[
        float | None, _tuning("SHARE", "Most energy that a taper may have outside its band.")
    ] = None
    ridge: Annotated[float | None, _tuning("RATIO", "Regularisation of the least-squares fit.")] = (
        None
    )
    speed: Range | None = None  # no flag of its own, since the reader has --speed

    def keywords(self) -> dict[str, Any]:
        """Return the keywords for `arrayloc.localize`."""
        return {name: value for name, value in vars(self).items() if value or name != "speed"}

    def localize(self, recording: "Recording") -> "Result":
        """Search a recording as the flags say."""
        from arrayloc.localization.analysis import localize

        announce_compiling()
        with spinner("Searching; Ctrl-C stops"):
            return localize(recording, **self.keywords())


def with_search_options(command: Command) -> Command:
    """Add the flags to a command that has the reader's, from which it takes a range of speeds."""

    @wraps(command)
    def run(search: SearchOptions, **arguments: Any) -> None:
        if isinstance(speeds := arguments.get("speed"), Range):
            from arrayloc.localization.options import Options
            from arrayloc.recordings.placement import nominal_speed

            Options(speed=speeds)  # refuses a bad range before it is used
            search, arguments["speed"] = replace(search, speed=speeds), nominal_speed(speeds)
        command(search=search, **arguments)

    return flag_group("search", SearchOptions, without=["speed"])(run)
