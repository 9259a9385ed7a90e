"""What the risk and backtest commands have in common."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

Weights = Annotated[
    str | None,
    typer.Option(metavar="FILE|A=0.6,B=0.4", help="The portfolio. Default: equal weights."),
]
Decay = Annotated[
    str | None,
    typer.Option(metavar="NUMBER|fit", help="Decay of EWMA, or 'fit'. Default: 0.94."),
]


def names_in(options: list[str]) -> list[str]:
    """Gather the names of an option that may be repeated or hold a list."""
    return [name.strip() for option in options for name in option.split(",") if name.strip()]


def files_among(*options: str | Path | None) -> list[Path]:
    """Return the options that name a file, as against typed weights or a generator's name."""
    return [Path(option) for option in options if option and os.path.exists(option)]


def parse_decay(text: str | None) -> Any:
    if text is None or text == "fit":
        return text
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--decay must be a number such as 0.94, or fit; got {text!r}.") from None


def warn_if_unbalanced(weights: "pd.Series") -> None:
    if abs((total := weights.sum()) - 1) > 1e-3:
        warn(f"The weights add up to {total:,.2%}, not 100%. They are used as given.")


def portfolio_returns(returns: "pd.DataFrame", weights: "pd.Series") -> "pd.Series":
    """Return the returns of the portfolio, rebalanced to `weights` every period."""
    warn_if_unbalanced(weights)
    series = returns @ weights
    series.attrs = returns.attrs
    return series


def percent(value: float) -> str:
    return "-" if value != value else f"{round(value, 4) + 0.0:,.2%}"
