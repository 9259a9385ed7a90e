"""Charts over time: backtests and walk-forward records."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvaropt.backtest.out_of_sample.track_record import WalkForward
from cvaropt.backtest.var.comparison import Comparison
from cvaropt.backtest.var.evaluation import Backtest
from cvaropt.estimation.series import is_dated, label
from cvaropt.report.plots.drawing import (
    AMBER,
    GREY,
    NAVY,
    RED,
    SERIES,
    canvas,
    named_rows,
    plain,
)
from cvaropt.report.units import Format, unit_of

if TYPE_CHECKING:
    import plotly.graph_objects as go

_MOST_POINTS = 4_000


def plot_exceptions(result: Backtest | Comparison) -> go.Figure:
    """Draw a backtest's losses against its forecasts, or when each compared method failed."""
    if isinstance(result, Comparison):
        return _strips(result.backtests)
    table, unit = result.table, backtest_unit(result)
    losses = _timed(-table["returns"])
    figure = canvas(
        340,
        {"showgrid": False, "zeroline": False},
        {"title_text": "Loss", "tickformat": unit.ticks, "hoverformat": unit.hover},
    )
    figure.add_scatter(
        name="Loss", **_xy(losses), mode="markers", marker={"color": GREY, "size": 3}
    )
    for key, name, colour in (("cvar", "CVaR", AMBER), ("var", "VaR", NAVY)):
        if key in table:
            line = {"color": colour, "width": 1.3}
            points = _xy(_timed(table[key]))
            figure.add_scatter(name=f"{name} forecast", **points, mode="lines", line=line)
    marker = {"color": RED, "size": 7, "line": {"color": "white", "width": 0.5}}
    hits = _xy(losses[table["exception"].to_numpy()])
    return figure.add_scatter(name="Exception", **hits, mode="markers", marker=marker)


def plot_wealth(result: WalkForward) -> go.Figure:
    """Draw each strategy's wealth after costs, on a log scale when it spans a factor of five."""
    low, high = result.wealth.min(axis=None), result.wealth.max(axis=None)
    axis: dict[str, Any] = {"title_text": "Value of 1 invested", "hoverformat": ",.3f"}
    if 0 < 5 * low < high:
        steps = (1, 2, 3, 5, 7) if high < 30 * low else (1, 2, 5) if high < 1e4 * low else (1,)
        powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1)
        ticks = [step * 10.0**power for power in powers for step in steps]
        axis |= {"type": "log", "tickvals": ticks, "ticktext": [f"{t:,.10g}" for t in ticks]}
        axis["title_text"] += " (log scale)"
    return _lines(result.wealth, 360, axis)


def plot_drawdown(result: WalkForward) -> go.Figure:
    """Draw each strategy's fall from its highest wealth so far."""
    axis = {"title_text": "Fall from the peak", "autorange": "reversed"}
    return _lines(result.drawdown, 280, axis | {"tickformat": Format().ticks, "hoverformat": ".1%"})


def backtest_unit(backtest: Backtest) -> Format:
    """A usual VaR of all the capital or more can only be money."""
    return unit_of(backtest.table["var"].abs().median(), shares_below=1)


def _lines(table: pd.DataFrame, height: int, axis: Mapping[str, Any]) -> go.Figure:
    figure = canvas(height, {"showgrid": False, "zeroline": False}, axis, showlegend=True)
    for (name, series), colour in zip(table.items(), cycle(SERIES)):
        line = {"color": colour, "width": 1.5}
        figure.add_scatter(name=plain(name, 40), **_xy(_timed(series)), mode="lines", line=line)
    return figure


def _strips(backtests: Mapping[str, Backtest]) -> go.Figure:
    names = pd.Index([f"{name} ({one.exceptions:,})" for name, one in backtests.items()])
    first = _timed(next(iter(backtests.values())).table["returns"])
    ends = _xy(first.iloc[[0, -1]])["x"]
    figure = canvas(60 + 26 * len(names), {"zeroline": False}, named_rows(names))
    for row, one in enumerate(backtests.values()):
        hits = _timed(one.table["exception"])
        times = _xy(hits[hits].astype(float))["x"]
        line = {"color": GREY, "width": 0.5}
        figure.add_scatter(x=ends, y=[row, row], mode="lines", line=line, hoverinfo="skip")
        figure.add_scatter(
            x=times,
            y=[row] * len(times),
            mode="markers",
            marker={"symbol": "line-ns", "size": 11, "line": {"color": RED, "width": 1.5}},
            hovertemplate="%{x}<extra></extra>",
        )
    return figure.update_layout(showlegend=False)


def _timed(series: pd.Series) -> pd.Series:
    """Index by time, by number or, for other labels, by position."""
    index = series.index
    if isinstance(index, pd.PeriodIndex):
        return series.set_axis(index.to_timestamp())
    return series if is_dated(index) or index.dtype.kind in "iuf" else series.reset_index(drop=True)


def _xy(series: pd.Series) -> dict[str, list[Any]]:
    """Thin a long series to the highest and lowest point of each stretch, and its two ends."""
    if len(series) > _MOST_POINTS:
        stretch = np.arange(len(series)) * (_MOST_POINTS // 2) // len(series)
        stretches = series.reset_index(drop=True).dropna().groupby(lambda row: stretch[row])
        kept = [0, *stretches.idxmin(), *stretches.idxmax(), len(series) - 1]
        series = series.iloc[np.unique(kept)]
    times = [label(t) for t in series.index] if is_dated(series.index) else series.index.tolist()
    return {"x": times, "y": [float(f"{value:.6g}") for value in series]}
