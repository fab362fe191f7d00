"""Gathers the commands, and turns every failure that a user can correct into a short message."""

import atexit
import gc
import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from arrayloc.cli import commands
from arrayloc.cli.terminal import tell, warn
from arrayloc.support.errors import ArraylocError
from arrayloc.support.version import version
from arrayloc_hw.advice import naming_flags

_ORDER = (
    *("demo", "simulate", "localize", "info", "convert", "extract"),
    *("scan", "devices", "capture", "calibrate", "monitor"),
)
# The shell's custom: 128 plus the number of the signal.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, by default that of this process, and exit."""
    if arguments is None:
        arguments = sys.argv[1:]
        # Numba's import makes some 300 000 lasting objects. Searching them for cycles, as they are
        # made and again at exit, would be a quarter of a short command's time.
        gc.set_threshold(400_000)
        atexit.register(gc.freeze)
    with warnings.catch_warnings(), naming_flags():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        _guarded(build)(arguments[0] if arguments else None)(arguments, prog_name="arrayloc")


def build(only: str | None = None) -> typer.Typer:
    """Return the application. If `only` names a command, the others are not even imported."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        cls=_Group,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [only] if only in names else sorted(names, key=_ORDER.index):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        app.command(name, cls=_Command)(_guarded(getattr(module, name)))
    return app


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_switches(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_switches(super().get_params(ctx))


def _with_bare_switches(params: list[Any]) -> list[Any]:
    """Show a switch without a type, or it would seem to take a value."""
    for switch in (each for each in params if getattr(each, "is_flag", False)):
        switch.metavar = ""
    return params


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"arrayloc {version()}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the broadband sources in a recording: how many, their bands, their directions.

    Start with `arrayloc demo`, which needs no file. A warning ends with a code in brackets, which
    the manual's troubleshooting page explains.
    """


def _guarded(command: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a command so that failures end it with a message, before Typer sees them."""

    @wraps(command)
    def run(*args: Any, **kwargs: Any) -> Any:
        try:
            returned = command(*args, **kwargs)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader has all it wants. Python would complain again as it flushed at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(_PIPE_CLOSED)
        except ArraylocError as error:
            _fail(str(error))
        except OSError as error:
            cause = error.strerror or str(error)
            _fail(f"{error.filename}: {cause}" if error.filename else cause)
        except MemoryError:
            _fail("out of memory; take a shorter stretch with --start and --duration")
        except KeyboardInterrupt:
            tell("Interrupted.")
            sys.exit(_INTERRUPTED)
        return returned

    return run


def _fail(cause: str) -> NoReturn:
    tell(f"Error: {cause}")
    sys.exit(1)
