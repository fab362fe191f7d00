"""Declares flags, and lets commands share a group of them as the fields of a dataclass."""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any

import typer

Command = Callable[..., None]


def option(
    metavar: str | None, help: str, *names: str, panel: str | None = None, **more: Any
) -> Any:
    """Return a flag for an ``Annotated`` parameter, which the help lists under `panel`."""
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel, **more)


def flag_group(
    name: str, group: type, without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Return a decorator that shows Typer the fields of `group` for the parameter `name`."""
    flags = {k: v for k, v in inspect.signature(group).parameters.items() if k not in without}

    def decorate(command: Command) -> Command:
        own = [each for each in inspect.signature(command).parameters.values() if each.name != name]
        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in [*own, *flags.values()]]

        @wraps(command)
        def run(**arguments: Any) -> None:
            values = group(**{flag: arguments.pop(flag) for flag in flags})
            command(**{name: values}, **arguments)

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate
