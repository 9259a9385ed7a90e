"""Printing. Results go to stdout, all else to stderr, and users' text is never markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import typer

from cvaropt._base.text import printable


def say(text: str = "") -> None:
    """Print a line of the result."""
    typer.echo(printable(text))


def note(text: str) -> None:
    """Print a line about the run."""
    typer.echo(printable(text), err=True)


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1
) -> None:
    """Print a table whose first `left` columns are text and the rest figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, name in enumerate(header):
        grid.add_column(Text(printable(name)), justify="left" if place < left else "right")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    # A narrow terminal may wrap the lines, but no figure is ever cut short.
    console = Console(width=10_000)
    console.print(Text(printable(title), style="bold"), grid, "", sep="")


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
