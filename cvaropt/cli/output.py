"""Where a command's answer goes."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cvaropt.cli import console
from cvaropt.cli.options import Json

if TYPE_CHECKING:
    from cvaropt.report.writing import Report


@dataclass(frozen=True)
class Destinations:
    """Where a command's answer goes."""

    as_json: Json = False
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .xlsx, .csv or .json.")
    ] = None
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained report.")
    ] = None

    def check(self, *inputs: str | Path | None) -> None:
        """Refuse, before any work, a file that cannot be written or is one of `inputs`."""
        from cvaropt.data.export import check_output
        from cvaropt.report.writing import check_report

        # Typed weights and a generator's name are no files.
        files = [Path(name) for name in inputs if name and os.path.exists(name)]
        check_output(self.output, files)
        check_report(self.report, files)

    def send(self, report: "Report", **layout: int) -> None:
        """Write the files asked for, then print the text or the JSON."""
        for path in filter(None, (self.report, self.output)):
            with console.progress(f"Writing {path.name}"):
                report.write(path)
            console.note(f"Wrote {path}.")
        console.say(report.to_json() if self.as_json else report.to_text(**layout))
