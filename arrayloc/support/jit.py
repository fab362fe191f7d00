"""How every Numba kernel is compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., object])

# Fast-math assumes finite values: samples are checked before they reach a kernel.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile `function` when it is first called, and keep the result on disk.

    Numba keeps it beside the source, or else in the user's cache folder. Where it can write to
    neither, each process compiles its own.
    """
    try:
        return cast(F, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, njit(**_OPTIONS)(function))
