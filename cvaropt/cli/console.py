"""Printing. Results go to stdout, all else to stderr, and users' text is never markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from cvaropt._base.text import printable


def say(text: str = "") -> None:
    """Print a line of the result."""
    typer.echo(printable(text))


def note(text: str) -> None:
    """Print a line about the run."""
    typer.echo(printable(text), err=True)


@contextmanager
def progress(task: str) -> Iterator[Callable[[int, int], None]]:
    """Show progress on a terminal's stderr; yield a ``callback(done, total)`` that advances it."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    with Progress(
        *Progress.get_default_columns()[:3],
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        row = bar.add_task(escape(printable(task)), total=None)
        yield lambda done, total: bar.update(row, completed=done, total=total)
