"""A portfolio given as an option: typed out, or in a file."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from cvaropt._base.errors import warn

if TYPE_CHECKING:
    import pandas as pd


def portfolio_weights(
    given: str | Path | None,
    assets: "pd.Index",
    *,
    benchmark: bool = False,
    rates: Mapping[str, float] | None = None,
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
        read_weights(given, assets=assets, benchmark=benchmark, rates=rates)
        if names_a_file(str(given))
        else parse_weights(str(given))
    )
    return pd.Series(align(weights, assets, "--weights", fill=0.0), assets, name="weight")


def about_weights(given: str | None, weights: "pd.Series") -> list[str]:
    """A report's alert, if its portfolio was assumed."""
    assumed = given is None and len(weights) > 1
    return ["No weights were given: the assets are weighted equally."] * assumed


def warn_if_unbalanced(weights: "pd.Series") -> None:
    if abs((total := weights.sum()) - 1) > 1e-3:
        warn(f"The weights add up to {total:,.2%}, not 100%. They are used as given.")


def portfolio_returns(returns: "pd.DataFrame", weights: "pd.Series") -> "pd.Series":
    """Return the returns of the portfolio, rebalanced to `weights` every period."""
    warn_if_unbalanced(weights)
    series = returns @ weights
    series.attrs = returns.attrs
    return series


def names_a_file(text: str) -> bool:
    return os.path.exists(text) or not ("=" in text or re.fullmatch(r"[-+\d.,;%eE\s]+", text))
