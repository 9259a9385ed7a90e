"""Pairing forecasts with the returns they were made for, and catching the usual slips."""

from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.calendars import by_position, locate
from cvaropt._base.dates import in_time_order, is_dated, label, wall_clock
from cvaropt._base.errors import InputError, tell
from cvaropt._base.frames import is_labelled
from cvaropt.estimation.series import SeriesLike, as_series, on_dates


def pair(returns: SeriesLike, forecasts: dict[str, Any], notes: list[str]) -> pd.DataFrame:
    """Return a table of `returns` and each forecast that is not None, oldest first."""
    series, var = as_series(returns), forecasts["var"]
    if is_labelled(var):
        stated = as_series(var, "var")
        if not by_position(returns, var):
            series = _on_forecast_dates(series, stated, notes)
        elif len(stated) != len(series):
            raise InputError(f"var has {len(stated):,} values for {len(series):,} returns.")
        elif not is_dated(series.index):
            series = series.set_axis(stated.index)
    columns = {"returns": series.to_numpy()}
    for name, values in forecasts.items():
        if values is not None or name == "var":
            if np.isscalar(values) or getattr(values, "ndim", 1) == 0:
                values = [values] * len(series)
            elif is_labelled(returns) and by_position(returns, values):
                values = as_series(values, name).to_numpy()
            columns[name] = on_dates(values, series.index, name)
    table: pd.DataFrame = in_time_order(pd.DataFrame(columns, series.index), notes)
    _check_values(table, notes)
    _check_plausible(table["returns"].to_numpy(), table["var"].to_numpy(), notes)
    return table


def _on_forecast_dates(series: pd.Series, var: pd.Series, notes: list[str]) -> pd.Series:
    kept = locate(series.index, var.index, "var") >= 0
    if len(strays := var.index[locate(var.index, series.index, "returns") < 0]):
        raise InputError(
            f"var has {len(strays):,} dates with no return, the first {label(strays[0])}. Label "
            "each forecast with the date of the return it was made for, and drop any others."
        )
    if kept.all():
        return series
    if is_dated(series.index) and kept.sum() > 2:
        _check_calendar(wall_clock(series.index), kept)
    tell(notes, f"{(~kept).sum():,} of {len(kept):,} returns have no VaR and were left out.")
    return series[kept]


def _check_calendar(dates: pd.DatetimeIndex, kept: Any) -> None:
    """Refuse forecasts that skip returns as a rule: each may be meant for several of them."""
    inside = (dates >= dates[kept].min()) & (dates <= dates[kept].max())
    skipped = dates[inside & ~kept].day_name().value_counts()
    never = [day for day in skipped.index[skipped >= 4] if day not in dates[kept].day_name()]
    if never or 3 * kept.sum() < 2 * inside.sum():
        which = f"every {' and '.join(sorted(never))}" if never else f"{skipped.sum():,} returns"
        raise InputError(
            f"var is on another calendar than the returns: it skips {which}. If a forecast covers "
            "the time since the one before, compound the returns onto its dates. If it covers one "
            "return, pass only those: returns[var.index]."
        )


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
