"""What every command has in common: option groups, notes on stderr, errors without tracebacks."""

import dataclasses
import inspect
import os
import warnings
from collections.abc import Callable
from typing import Any

import typer

from cvaropt._base.errors import CvaroptError, InfeasibleError, InputError, UnboundedError
from cvaropt.cli.console import note

_EXIT_CODES = {InputError: 2, InfeasibleError: 3, UnboundedError: 4}


def as_command(run: Callable[..., None]) -> Callable[..., None]:
    """Wrap `run` for Typer. A parameter annotated with a dataclass becomes one option a field."""
    own = inspect.signature(run).parameters
    groups = {
        name: inspect.signature(parameter.annotation).parameters
        for name, parameter in own.items()
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)
    }
    flat = [
        member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in own.items()
        for member in groups.get(name, {name: parameter}).values()
    ]

    def call(options: dict[str, Any]) -> None:
        built = {
            name: own[name].annotation(**{field: options.pop(field) for field in fields})
            for name, fields in groups.items()
        }
        run(**options, **built)

    def command(**options: Any) -> None:
        _guarded(lambda: call(options))

    command.__doc__ = run.__doc__
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return command


def _guarded(work: Callable[[], None]) -> None:
    told: set[str] = set()

    def tell(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            note(f"Note: {message}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = tell
            work()
    except CvaroptError as error:
        note(f"Error: {error}")
        raise typer.Exit(_EXIT_CODES.get(type(error), 1)) from None
    except KeyboardInterrupt:
        note("Interrupted.")
        raise typer.Exit(130) from None
    except (typer.Exit, typer.BadParameter, BrokenPipeError):
        raise
    except Exception as error:
        if os.environ.get("CVAROPT_DEBUG"):
            raise
        note(
            f"Error: cvaropt failed unexpectedly ({type(error).__name__}: {error}). "
            "Set CVAROPT_DEBUG=1 for the details, and please report it."
        )
        raise typer.Exit(1) from None
