"""The input files of a command, and the options that say how to read them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError, warn
from cvaropt._base.text import listing
from cvaropt.cli.console import note
from cvaropt.cli.options import by_name, option

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.data.currency.base import BaseCurrency
    from cvaropt.mandate.document import Mandate
    from cvaropt.scenarios.moments import Moments

_CURRENCY = ("currency", "currencies", "fx", "fx_quote", "hedge", "interest")
MEAN_KINDS = ("arithmetic", "compound")  # what --kind may say of assumptions

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Prices or returns: CSV, Excel or Parquet. Several files are joined on date.",
        show_default=False,
    ),
]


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
    option(
        "FILE",
        "Capital market assumptions: a year's returns, volatilities and correlations. Beside "
        "prices they set the means and volatilities, and history gives the tails.",
    ),
]


@dataclass(frozen=True)
class FileOptions:
    """How to read FILE. Only an ambiguous file needs any of these."""

    kind: Annotated[
        str | None, option("prices|returns|log-returns", "What FILE holds. Default: guessed.")
    ] = None
    assets: Annotated[list[str] | None, option("A,B", "Use only these assets.")] = None
    exclude: Annotated[list[str] | None, option("A,B", "Leave these assets out.")] = None
    start: Annotated[str | None, option("YYYY[-MM[-DD]]", "First date to use.")] = None
    end: Annotated[str | None, option("YYYY[-MM[-DD]]", "Last date to use.")] = None
    missing: Annotated[
        str,
        option(
            "drop|refuse|span|backfill",
            "What to do with dates that lack an asset; "
            "backfill extends short histories from the longer ones. Default: drop.",
        ),
    ] = "drop"
    units: Annotated[str | None, option("decimal|percent", "How returns are written.")] = None
    sheet: Annotated[str | None, option("NAME|N", "The sheet of a workbook.")] = None
    table: Annotated[int | None, option("N", "The table, where a file holds several.")] = None
    field: Annotated[str | None, option("NAME", "The column to read, such as Close.")] = None
    date_order: Annotated[str | None, option("dmy|mdy|ymd", "How to read 01/02/03.")] = None
    decimal: Annotated[str | None, option(".|,", "The decimal mark.")] = None
    encoding: Annotated[str | None, option("NAME", "The text encoding, such as cp1250.")] = None
    currency: Annotated[
        str | None, option("CODE", "The investor's currency. Alone, it only labels the figures.")
    ] = None
    currencies: Annotated[
        str | None, option("FILE|USD|A=USD,B=GBp,*=EUR", "Each asset's currency; GBp is pence.")
    ] = None
    fx: Annotated[
        list[Path] | None, option("FILE", "Exchange rates, headed like EURUSD. May be repeated.")
    ] = None
    fx_quote: Annotated[
        str | None,
        option("'per EUR'|COLUMN=EURUSD", "The direction of rates whose headings do not tell."),
    ] = None
    hedge: Annotated[
        str | None, option("H|USD=H,A=H", "The share of currency risk that is hedged. Default: 0.")
    ] = None
    interest: Annotated[
        str | None, option("USD=4%,EUR=2%", "Yearly interest rates, for the cost of --hedge.")
    ] = None

    def returns(self, files: list[Path] | None, *, gaps: bool = False) -> "pd.DataFrame":
        """Read simple returns, and say on stderr what the files were taken to hold.

        A command that can work with `gaps` gets NaN in them, where others lose the row.
        """
        return self.market(files, gaps=gaps)[0]

    def market(
        self, files: list[Path] | None, *, gaps: bool = False, seed: int | None = None
    ) -> "tuple[pd.DataFrame, pd.DataFrame | None]":
        """Read the returns and, if the files hold prices, the last row of those."""
        from cvaropt.data.options import Options
        from cvaropt.data.readers import read_market

        if not files:
            raise InputError("Name a FILE of prices or returns, or give --assumptions FILE.")
        if gaps and self.missing == "backfill":
            raise InputError("Backfilled returns look ahead, so a backtest cannot use them.")
        check_choice(
            self.missing, "--missing", ("drop", "refuse", "span", "keep" if gaps else "backfill")
        )
        fills = self.missing == "backfill"
        keep = fills or (gaps and self.missing == "drop")
        options = Options(**self.common(), kind=self.kind)
        returns, latest = read_market(
            [files], options, self.units, "keep" if keep else self.missing
        )
        if self.kind is None:
            note(f"Note: {returns.attrs['notes'][0]}")
        for text in returns.attrs.get("conversion", ()):
            warn(text)
        if fills:
            from cvaropt.scenarios.short_histories import backfill_listed

            returns = backfill_listed(returns, seed or 0, from_prices=latest is not None)
        return returns, latest

    def assumptions(self, path: Path, returns: "pd.DataFrame | None" = None) -> "Moments":
        """Read capital market assumptions. Beside `returns`, most options are about those."""
        from cvaropt.scenarios.assumptions import read_assumptions

        given: dict[str, Any]
        if returns is not None:
            given = {"assets": returns.columns, "correlation": returns.corr()}
            given["kind"] = self.kind if self.kind in MEAN_KINDS else None
        elif self.fx or self.hedge or self.currencies:
            raise InputError("Assumptions cannot be converted. Use those stated in your currency.")
        else:
            shared = ("assets", "exclude", "sheet", "field", "kind", "units", "decimal", "encoding")
            given = {name: getattr(self, name) for name in shared}
        base = self.base_currency
        moments = read_assumptions(path, currency=base.base if base else None, **given)
        note(f"Note: {moments.notes[0]}")
        return moments

    def under(self, mandate: "Mandate") -> "FileOptions":
        """Take the mandate's currency, and refuse the options that clash with it."""
        missing, base = mandate._document.missing, mandate.currency
        if missing and self.missing not in ("drop", missing):
            raise InputError(f"--missing clashes with the mandate, which has missing = {missing}.")
        clashes = [
            name for name in _CURRENCY if getattr(self, name) not in (None, [], base and base.base)
        ]
        if base is not None and clashes:
            flags = listing(f"--{name.replace('_', '-')}" for name in clashes)
            raise InputError(f"The mandate states its own [currency]. Leave out {flags}.")
        options = replace(self)
        if base is not None:
            vars(options)["base_currency"] = base
        return options

    def sources(self) -> list[Path]:
        """Return the files that these options name, which no output may overwrite."""
        return [*(self.fx or ()), *([Path(self.currencies)] if self.currencies else ())]

    def levels(self, files: list[Path]) -> "pd.DataFrame":
        """Read the figures as they stand: they may be zero or negative."""
        from cvaropt.data.readers import read_levels

        if self.fx or self.currencies or self.hedge:
            raise InputError("The factors of a book are not converted. Leave out --fx.")
        return read_levels(files, **{k: v for k, v in self.common().items() if k != "currency"})

    def common(self) -> dict[str, Any]:
        """Return the options that every reader takes."""
        own = ("kind", "units", "missing", *_CURRENCY)
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in own}
        return given | {"currency": self.base_currency}

    @cached_property
    def base_currency(self) -> "BaseCurrency | None":
        if self.currency is None:
            if stray := [name for name in _CURRENCY if getattr(self, name)]:
                flag = stray[0].replace("_", "-")
                raise InputError(f"--{flag} needs the investor's own currency. Add --currency.")
            return None
        from cvaropt._base.units import fraction
        from cvaropt.data.currency.base import BaseCurrency

        if (self.hedge or self.fx_quote) and not self.fx:
            raise InputError("--hedge and --fx-quote need exchange rates. Add --fx.")
        if self.interest and not self.hedge:
            raise InputError("--interest only sets the cost of --hedge. Add that.")
        return BaseCurrency(
            self.currency,
            by_name(self.currencies, "--currencies", str),
            self.fx or None,
            hedge=by_name(self.hedge, "--hedge", fraction) or 0.0,
            quotes=by_name(self.fx_quote, "--fx-quote", str),
            interest=by_name(self.interest, "--interest", fraction),
        )


def warn_if_unconverted(name: str | None, returns: "pd.DataFrame") -> None:
    """Say that an index in a file of its own stays as it is, while the assets are converted."""
    if name is not None and name not in returns and len(returns.attrs.get("rates", ())) > 1:
        warn(
            f"{name} is taken to be in {returns.attrs['currency']} already. To convert it, add it "
            "to FILE, give its currency and name its column."
        )
