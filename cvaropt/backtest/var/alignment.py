"""Pairing forecasts with the returns they were made for, and catching the usual slips."""

from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt.estimation.series import (
    SeriesLike,
    as_series,
    in_time_order,
    is_labelled,
    label,
    on_dates,
    tell,
)


def pair(returns: SeriesLike, forecasts: dict[str, Any], notes: list[str]) -> pd.DataFrame:
    """Return a table of `returns` and each forecast that is not None, oldest first."""
    series = as_series(returns)
    if is_labelled(forecasts["var"]):
        series = _on_forecast_dates(series, as_series(forecasts["var"], "var"), returns, notes)
    columns = {"returns": series.to_numpy()}
    for name, values in forecasts.items():
        if values is not None or name == "var":
            lone = np.isscalar(values) or getattr(values, "ndim", 1) == 0
            columns[name] = on_dates([values] * len(series) if lone else values, series.index, name)
    table: pd.DataFrame = in_time_order(pd.DataFrame(columns, series.index), notes)
    _check_values(table, notes)
    _check_plausible(table["returns"].to_numpy(), table["var"].to_numpy(), notes)
    return table


def _on_forecast_dates(
    series: pd.Series, var: pd.Series, given: Any, notes: list[str]
) -> pd.Series:
    if not is_labelled(given):
        if len(var) != len(series):
            raise InputError(f"var has {len(var):,} values for {len(series):,} returns.")
        return series.set_axis(var.index)
    if series.index.equals(var.index):
        return series
    if len(strays := var.index[~var.index.isin(series.index)]):
        raise InputError(
            f"var has {len(strays):,} dates with no return, the first {label(strays[0])}. Label "
            "each forecast with the date of the return it was made for, and drop any others."
        )
    kept = series.index.isin(var.index)
    if not kept.all():
        tell(notes, f"{(~kept).sum():,} of {len(kept):,} returns have no VaR and were left out.")
    return series[kept]


def _check_values(table: pd.DataFrame, notes: list[str]) -> None:
    for name in table.columns.intersection(["var", "cvar"]):
        negative = int((table[name] < 0).sum())
        if 2 * negative > len(table):
            raise InputError(
                f"{name} is negative on {negative:,} of {len(table):,} dates. VaR and CVaR are "
                f"positive for a loss: if these are return quantiles, pass -{name}."
            )
        if negative and name == "var":
            tell(notes, f"VaR is negative, a forecast gain, on {negative:,} dates. Check its sign.")
    rules = {
        "cvar": ("at least var", lambda cvar: cvar >= table["var"] - 1e-9 * cvar.abs()),
        "volatility": ("0 or more", lambda volatility: volatility >= 0),
        "probabilities": ("from 0 to 1", lambda levels: levels.between(0, 1)),
    }
    for name, (words, holds) in rules.items():
        if name in table and not (good := holds(table[name]).to_numpy()).all():
            row = int(good.argmin())
            raise InputError(
                f"{name} must be {words}; at row {label(table.index[row])} it is "
                f"{table[name].iloc[row]:g}."
            )


def _check_plausible(returns: Any, var: Any, notes: list[str]) -> None:
    if len(returns) < 50 or var.min() <= 0 or not returns.any():
        return
    ratio = np.median(var) / np.sqrt(np.mean(returns**2))
    if not 0.05 < ratio < 30:
        tell(
            notes,
            f"VaR is typically {ratio:.3g} times the size of a return. Check that both are in the "
            "same units: decimals, percent or money.",
        )
    # An honest forecast cannot know the surprise in its own day's return.
    change, surprise = np.diff(np.log(var)), np.abs(returns[1:]) / var[1:]
    if len(var) >= 100 and np.ptp(change) > 1e-9 and np.ptp(surprise) > 0:
        earlier = np.abs(returns[1:]) / var[:-1]
        if min(np.corrcoef(change, [surprise, earlier])[0, 1:]) > 0.4:
            tell(
                notes,
                "VaR rises on the very days of large returns, as if it had seen them. If each "
                "figure was computed from data up to its own date, pass var.shift(1).dropna().",
            )
