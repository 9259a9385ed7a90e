"""``cvaropt inspect``: what the reader understood of a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.errors import InputError
from cvaropt.cli.console import say
from cvaropt.cli.inputs import FileOptions, Files
from cvaropt.cli.options import Json

if TYPE_CHECKING:
    from cvaropt.report.tables import Table

_FREQUENCIES = {"day": "daily", None: "not regular, or undated"}


def run(
    files: Files,
    reading: FileOptions,
    as_json: Json = False,
    output: Annotated[
        Path | None,
        typer.Option(help="Write the returns to .csv or .xlsx, or this description to .json."),
    ] = None,
) -> None:
    """Show how FILE is read: kind, frequency, dates, assets, and what is dropped and why."""
    import pandas as pd

    from cvaropt.data.export import check_output, to_json, write_output
    from cvaropt.data.inspection import inspect_files
    from cvaropt.data.options import Options

    check_output(output, [*files, *reading.sources()])
    found, returns = inspect_files(
        files, reading.kind, reading.units, reading.missing, Options(**reading.common())
    )
    if as_json:
        typer.echo(to_json(found))
    else:
        _show(found)
    if returns is None:
        raise InputError(found["problem"])
    if output is not None:
        assets = _assets(found).data
        notes = pd.DataFrame({"note": found["warnings"] + found["notes"]})
        write_output(output, {"Returns": returns, "Assets": assets, "Notes": notes}, found)


def _span(part: dict[str, Any]) -> str:
    return f"{part['rows']:,}" + (f", {part['start']} to {part['end']}" if part["start"] else "")


def _assets(found: dict[str, Any]) -> "Table":
    import pandas as pd

    from cvaropt.report.tables import Table, by, each
    from cvaropt.report.units import percent, quantity

    assets = by("asset", pd.DataFrame.from_dict(found["assets"], orient="index"))
    moves = ["worst_return", "best_return"]
    columns = [
        ("start", str, "From"),
        ("end", str, "To"),
        *each(["figures", "gaps"], quantity),
        ("last", "{:,.7g}".format),
        *each(moves, lambda move: percent(move, signed=True)),
    ]
    shown = assets.astype(dict.fromkeys(moves, float)).fillna({"start": "", "end": ""})
    return Table(f"Assets: {len(assets):,}", assets, columns, shown)


def _show(found: dict[str, Any]) -> None:
    from cvaropt.report.terminal import table_text

    unit = found["frequency"]
    guess = " (a guess; --kind overrides it)" if found["guessed"] and found["kind"] else ""
    per_year = f", {found['periods_per_year']:g} a year" if unit else ""
    say(f"Kind       {found['kind'] or 'unclear'}{guess}")
    say(f"Frequency  {_FREQUENCIES.get(unit, f'{unit}ly')}{per_year}")
    say(f"Rows       {_span(found)}")
    say(f"Returns    {_span(found['returns']) if found['returns'] else 'none'}")
    say(f"\n{table_text(_assets(found))}\n")
    for title, lines in (("To check", found["warnings"]), ("How it was read", found["notes"])):
        if lines:
            say("\n".join([title, *(f"- {line}" for line in lines), ""]))
    if found["returns"] and not found["warnings"]:
        say("Nothing was dropped, and nothing looks suspect.")
