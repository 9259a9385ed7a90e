"""The command line. Each command parses, calls the library and prints.

Command modules import NumPy, pandas and the library inside their functions, so that
``--help`` answers at once.
"""

import io
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from cvaropt.cli.command import as_command

_COMMANDS = (
    "demo",
    "optimize",
    "check",
    "frontier",
    "risk",
    "backtest",
    "walk-forward",
    "stress",
    "inspect",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"cvaropt {version('cvaropt')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """CVaR portfolio construction and risk. New here? Run: cvaropt demo"""


def _build() -> typer.Typer:
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, rich_markup_mode=None
    )
    for name in _COMMANDS:
        module = import_module(f"cvaropt.cli.commands.{name.replace('-', '_')}")
        app.command(name)(as_command(module.run))
    return app


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # spell out what its encoding has no letter for
            stream.reconfigure(errors="backslashreplace")
    _build()(prog_name="cvaropt")
