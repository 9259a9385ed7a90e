"""``cvaropt inspect``: what the reader understood of a file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cvaropt._base.errors import InputError
from cvaropt.cli.console import say, table
from cvaropt.cli.inputs import FileOptions, Files

_FREQUENCIES = {"day": "daily", None: "not regular, or undated"}
_MOST_ASSETS = 60


def run(
    files: Files,
    reading: FileOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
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

    check_output(output, files)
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
        assets = pd.DataFrame.from_dict(found["assets"], orient="index").rename_axis("asset")
        notes = pd.DataFrame({"note": found["warnings"] + found["notes"]})
        write_output(output, {"Returns": returns, "Assets": assets, "Notes": notes}, found)


def _span(part: dict[str, Any]) -> str:
    return f"{part['rows']:,}" + (f", {part['start']} to {part['end']}" if part["start"] else "")


def _percent(value: float | None) -> str:
    return "" if value is None else f"{value:+.2%}"


def _show(found: dict[str, Any]) -> None:
    unit, assets = found["frequency"], found["assets"]
    guess = " (a guess; --kind overrides it)" if found["guessed"] and found["kind"] else ""
    per_year = f", {found['periods_per_year']:g} a year" if unit else ""
    say(f"Kind       {found['kind'] or 'unclear'}{guess}")
    say(f"Frequency  {_FREQUENCIES.get(unit, f'{unit}ly')}{per_year}")
    say(f"Rows       {_span(found)}")
    say(f"Returns    {_span(found['returns']) if found['returns'] else 'none'}")
    say()
    rows = [
        (
            name,
            asset["start"] or "",
            asset["end"] or "",
            f"{asset['figures']:,}",
            f"{asset['gaps']:,}",
            f"{asset['last']:,.7g}",
            _percent(asset["worst_return"]),
            _percent(asset["best_return"]),
        )
        for name, asset in list(assets.items())[:_MOST_ASSETS]
    ]
    cut = f" (the first {_MOST_ASSETS}; --json lists all)" if len(assets) > _MOST_ASSETS else ""
    header = ("Asset", "From", "To", "Figures", "Gaps", "Last", "Worst return", "Best return")
    table(f"Assets: {len(assets):,}{cut}", header, rows, left=3)
    for title, lines in (("To check", found["warnings"]), ("How it was read", found["notes"])):
        if lines:
            say("\n".join([title, *(f"- {line}" for line in lines), ""]))
    if found["returns"] and not found["warnings"]:
        say("Nothing was dropped, and nothing looks suspect.")
