"""The input files of a command, and the options that say how to read them."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.mandate.document import Mandate
    from cvaropt.scenarios.moments import Moments

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Prices or returns: CSV, Excel or Parquet. Several files are joined on date.",
        show_default=False,
    ),
]


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


OptionalFiles = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE...]",
        help="Prices or returns: CSV, Excel or Parquet, joined on date. Optional with "
        "--assumptions.",
        show_default=False,
    ),
]
Assumptions = Annotated[
    Path | None,
    _option(
        "FILE",
        "Capital market assumptions: a year's returns, volatilities and correlations. Beside "
        "prices they set the means and volatilities, and history gives the tails.",
    ),
]


@dataclass(frozen=True)
class FileOptions:
    """How to read FILE. Only an ambiguous file needs any of these."""

    kind: Annotated[
        str | None, _option("prices|returns|log-returns", "What FILE holds. Default: guessed.")
    ] = None
    assets: Annotated[list[str] | None, _option("A,B", "Use only these assets.")] = None
    exclude: Annotated[list[str] | None, _option("A,B", "Leave these assets out.")] = None
    start: Annotated[str | None, _option("YYYY[-MM[-DD]]", "First date to use.")] = None
    end: Annotated[str | None, _option("YYYY[-MM[-DD]]", "Last date to use.")] = None
    missing: Annotated[
        str,
        _option(
            "drop|refuse|span|backfill",
            "What to do with dates that lack an asset; "
            "backfill extends short histories from the longer ones. Default: drop.",
        ),
    ] = "drop"
    units: Annotated[str | None, _option("decimal|percent", "How returns are written.")] = None
    sheet: Annotated[str | None, _option("NAME|N", "The sheet of a workbook.")] = None
    table: Annotated[int | None, _option("N", "The table, where a file holds several.")] = None
    field: Annotated[str | None, _option("NAME", "The column to read, such as Close.")] = None
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "How to read 01/02/03.")] = None
    decimal: Annotated[str | None, _option(".|,", "The decimal mark.")] = None
    encoding: Annotated[str | None, _option("NAME", "The text encoding, such as cp1250.")] = None

    def returns(self, files: list[Path] | None, *, gaps: bool = False) -> "pd.DataFrame":
        """Read simple returns, and say on stderr what the files were taken to hold.

        A command that can work with `gaps` gets NaN in them, where others lose the row.
        """
        return self.market(files, gaps=gaps)[0]

    def market(
        self, files: list[Path] | None, *, gaps: bool = False, seed: int | None = None
    ) -> "tuple[pd.DataFrame, pd.DataFrame | None]":
        """Read the returns and, if the files hold prices, the last row of those."""
        from cvaropt._base.checks import check_choice
        from cvaropt.cli.console import note
        from cvaropt.data.options import Options
        from cvaropt.data.readers import read_market

        if not files:
            raise InputError("Name a FILE of prices or returns, or give --assumptions FILE.")
        check_choice(
            self.missing, "--missing", ("drop", "refuse", "span", "keep" if gaps else "backfill")
        )
        keep = self.missing == "backfill" or (gaps and self.missing == "drop")
        options = Options(**self.common(), kind=self.kind)
        returns, latest = read_market(
            [files], options, self.units, "keep" if keep else self.missing
        )
        if self.kind is None:
            note(f"Note: {returns.attrs['notes'][0]}")
        if self.missing == "backfill":
            from cvaropt import scenarios

            returns = scenarios.backfill(returns, seed=seed or 0)
        return returns, latest

    def assumptions(self, path: Path, returns: "pd.DataFrame | None" = None) -> "Moments":
        """Read capital market assumptions. Beside `returns`, the options are about those."""
        from cvaropt.cli.console import note
        from cvaropt.scenarios.assumptions import read_assumptions

        if returns is not None:
            moments = read_assumptions(path, assets=returns.columns, correlation=returns.corr())
        else:
            shared = ("assets", "exclude", "sheet", "field", "kind", "units", "decimal", "encoding")
            moments = read_assumptions(path, **{name: getattr(self, name) for name in shared})
        note(f"Note: {moments.notes[0]}")
        return moments

    def under(self, mandate: "Mandate") -> "FileOptions":
        """Take the currencies from the mandate, if it states them."""
        return self

    def sources(self) -> list[Path]:
        """Return the files that these options name, which no output may overwrite."""
        return []

    def prices(self, files: list[Path]) -> "pd.DataFrame":
        """Read prices, NaN where there is none."""
        from cvaropt.data.readers import read_prices

        if self.kind not in (None, "prices"):
            raise InputError(f"This needs prices, but --kind is {self.kind}. Give a price file.")
        return read_prices(files, **self.common())

    def levels(self, files: list[Path]) -> "pd.DataFrame":
        """Read the figures as they stand: they may be zero or negative."""
        from cvaropt.data.readers import read_levels

        return read_levels(files, **self.common())

    def common(self) -> dict[str, Any]:
        """Return the options that every reader takes."""
        own = ("kind", "units", "missing")
        return {name: value for name, value in vars(self).items() if name not in own}


def portfolio_weights(
    given: str | Path | None, assets: "pd.Index", *, benchmark: bool = False
) -> "pd.Series":
    """Read ``--weights``: a file, ``A=0.6,B=40%``, or ``0.6,0.4`` in the order of `assets`.

    Nothing, or ``equal``, gives equal weights. An asset that is left out has weight 0.
    """
    import pandas as pd

    from cvaropt._base.labels import align
    from cvaropt.data.positions.holdings import parse_weights, read_weights

    assets = pd.Index(assets)
    if given is None or str(given) == "equal":
        if given is None and len(assets) > 1:
            warn("No --weights given: the assets are weighted equally.")
        return pd.Series(1 / len(assets), assets, name="weight")
    weights = (
        read_weights(given, assets=assets, benchmark=benchmark)
        if names_a_file(str(given))
        else parse_weights(str(given))
    )
    return pd.Series(align(weights, assets, "--weights", fill=0.0), assets, name="weight")


def names_a_file(text: str) -> bool:
    return os.path.exists(text) or not ("=" in text or re.fullmatch(r"[-+\d.,;%eE\s]+", text))
