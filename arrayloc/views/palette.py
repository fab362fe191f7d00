"""The colour of each source, the same in every view."""

# The first six stay apart under the common kinds of colour blindness (Okabe and Ito's set).
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#7a4fb5", "#8c564b", "#8f9a00", "#c2185b"),
)


def colour(number: int) -> str:
    """Return the colour of a source or a track, as ``#rrggbb``."""
    return COLOURS[number % len(COLOURS)]
