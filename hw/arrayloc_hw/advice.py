"""Names options in messages as the user would type them: keywords in Python, flags in a shell."""

from collections.abc import Iterator
from contextlib import contextmanager

# The other flags are their keywords, with hyphens.
_FLAGS = {"n_sources": "--sources", "settings": "--setting"}

# One process serves one kind of user, and its threads must all agree, so this is no ContextVar.
_on_command_line = False


def option(keyword: str, value: str | float | bool | None = None) -> str:
    """Return an option, with a `value` if one is given.

    >>> option("sample_rate"), option("unobserved", "nan"), option("keep_dc", True)
    ('sample_rate=...', "unobserved='nan'", 'keep_dc=True')
    >>> with naming_flags():
    ...     option("sample_rate"), option("unobserved", "nan"), option("keep_dc", True)
    ('--sample-rate', '--unobserved nan', '--keep-dc')
    """
    if not _on_command_line:
        return f"{keyword}={'...' if value is None else repr(value)}"
    flag = _FLAGS.get(keyword, f"--{keyword.replace('_', '-')}")
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    return flag if value is None else f"{flag} {value}"


def on_command_line() -> bool:
    """Return whether options are named as flags."""
    return _on_command_line


@contextmanager
def naming_flags(flags: bool = True) -> Iterator[None]:
    """Name options as flags, or else as keywords, within the block."""
    global _on_command_line
    before, _on_command_line = _on_command_line, flags
    try:
        yield
    finally:
        _on_command_line = before
