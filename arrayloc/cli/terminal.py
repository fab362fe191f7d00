"""Words for the person at the terminal. Results go to standard output, all else to stderr."""

import sys


def printable(text: str) -> str:
    r"""Return text with its control characters spelled out, so that none can steer a terminal.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return "".join(
        letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text
    )


def tell(message: str) -> None:
    """Print a message to standard error, as plain text."""
    print(printable(message), file=sys.stderr)


def warn(message: str, code: str = "") -> None:
    """Print a warning to standard error, with any `code` by which the manual lists it."""
    tell(f"Warning: {message}" + f" [{code}]" * bool(code))


def show(text: str) -> None:
    """Print a result to standard output, as plain text and ahead of any later warning."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding), flush=True)
