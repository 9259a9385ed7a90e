"""Charts of what `optimize` and `frontier` return."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import pandas as pd

from cvaropt._base.labels import PerAsset, align
from cvaropt._base.text import capital
from cvaropt.formulation.terms.measures import ExpectedReturn
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Frontier, Result
from cvaropt.report.plots.drawing import (
    GREY,
    INK,
    LONGEST_LABEL,
    NAVY,
    RED,
    SERIES,
    canvas,
    check_kind,
    largest,
    mark,
    plain,
    rest_dwarfs,
    round_ticks,
)
from cvaropt.report.units import Format, unit_of, weight_unit

if TYPE_CHECKING:
    import plotly.graph_objects as go

_VARIANCE = "Variance()"


def plot_frontier(
    frontier: Frontier, *, chosen: Result | None = None, current: PerAsset | None = None
) -> go.Figure:
    """Draw expected return against risk. A frontier of variance is drawn against volatility.

    Parameters
    ----------
    frontier : Frontier
    chosen : Result, optional
        A portfolio to mark, with its current weights. Both are measured on the frontier's
        scenarios, so the frontier must not be a saved one.
    current : per-asset weights, optional
        Today's portfolio, to mark, if no costs or turnover limit state it.

    Examples
    --------
    >>> front = co.frontier(co.data.demo_returns(), co.CVaR(), points=3)
    >>> [trace.name for trace in co.report.plot_frontier(front, current=1 / 12).data]
    ['Frontier', 'Current']
    """
    check_kind(frontier, Frontier, "frontier")
    name, risks = risk_axis(frontier)
    returns = frontier.table["expected_return"]
    across, up = unit_of(risks.abs().max()), return_unit(frontier)
    figure = canvas(
        360,
        {
            "title_text": f"{plain(capital(name), 50)} over {frontier.horizon}",
            "tickformat": across.ticks,
        },
        {"title_text": f"Expected return over {frontier.horizon}", "tickformat": up.ticks},
    )
    hover = f"Risk %{{x:{across.hover}}}, return %{{y:{up.hover}}}"
    figure.add_scatter(
        name="Frontier",
        x=risks.tolist(),
        y=returns.tolist(),
        mode="lines+markers" if len(frontier) <= 50 else "lines",
        line={"color": NAVY, "width": 2},
        marker_size=5,
        hovertemplate=hover,
    )
    styles = {
        "Proposed": {"color": RED, "size": 13, "line": {"color": "white", "width": 1.5}},
        "Current": {"color": GREY, "size": 11, "symbol": "diamond", "line_color": INK},
    }
    for title, (risk, mean) in _marks(frontier, chosen, current).items():
        figure.add_scatter(
            name=title,
            x=[risk],
            y=[mean],
            mode="markers",
            marker=styles[title],
            hovertemplate=hover,
        )
    for axis in "xy":  # around a lone point, plotly would run the axis from -100% to 100%
        places = [place for trace in figure.data for place in trace[axis]]
        if max(places) - min(places) < 1e-6 * (size := abs(places[0])):
            figure.layout[f"{axis}axis"].range = [places[0] - size / 2, places[0] + size / 2]
    return figure


def plot_frontier_weights(frontier: Frontier, *, chosen: Result | None = None) -> go.Figure:
    """Draw the weights along a frontier, and a line at the expected return of `chosen`.

    Past 12 assets, the rest are summed.

    Parameters
    ----------
    frontier : Frontier
    chosen : Result, optional

    Examples
    --------
    >>> front = co.frontier(co.data.demo_returns()[["Hlth", "Utils"]], co.CVaR(), points=3)
    >>> [bars.name for bars in co.report.plot_frontier_weights(front).data]
    ['Utils', 'Hlth']
    """
    check_kind(frontier, Frontier, "frontier")
    table = largest(frontier.weights.T, len(SERIES))
    returns = frontier.table["expected_return"]
    across, up = return_unit(frontier), weight_unit(frontier.weights.iloc[0])
    figure = canvas(
        360,
        {
            "title_text": f"Expected return over {frontier.horizon}",
            "tickformat": across.ticks if len(frontier) > 1 else across.hover,
            "hoverformat": across.hover,
            **round_ticks(returns.min(), returns.max()),
            "showgrid": False,
        },
        {"tickformat": up.ticks},
        barmode="relative",  # unlike stacked areas, this keeps short positions below zero
        bargap=0.08 if len(frontier) <= 50 else 0,
        showlegend=True,
        legend={"orientation": "v", "x": 1.01, "y": 1, "yanchor": "top", "traceorder": "reversed"},
    )
    summed = len(table) < frontier.weights.abs().max().gt(1e-12).sum()
    colours = [*SERIES[:-1], GREY] if summed else SERIES
    for (name, weights), colour in zip(table.iterrows(), cycle(colours)):
        figure.add_bar(
            name=plain(name, LONGEST_LABEL),
            x=returns.tolist(),
            y=weights.tolist(),
            marker={"color": colour, "line_width": 0},
            hovertemplate=f"%{{y:{up.hover}}} at a return of %{{x}}",
        )
    if rest_dwarfs(table, 20):
        figure.data[-1].update(name=f"{table.index[-1]}, hidden", visible="legendonly")
    if chosen is not None:
        check_kind(chosen, Result, "optimize")
        mark(figure, chosen.expected_return, "Proposed", INK, "center")
    return figure


def risk_axis(frontier: Frontier) -> tuple[str, pd.Series]:
    """The name and the values of the risk that a frontier is shown against."""
    if frontier.measure == _VARIANCE:
        return "volatility", frontier.table["volatility"]
    return frontier.label, frontier.table["risk"]


def return_unit(frontier: Frontier) -> Format:
    """Enough decimals to tell the points apart."""
    table = frontier.table
    unit = unit_of(table[["expected_return", "cvar"]].abs().max(axis=None))
    return Format(unit.is_share, unit.decimals + (2 if frontier.horizon.unit == "day" else 1))


def _marks(
    frontier: Frontier, chosen: Result | None, current: PerAsset | None
) -> dict[str, tuple[float, float]]:
    if chosen is None and not isinstance(frontier._source, Problem):
        return {}
    compiled = Compiled(frontier._problem)
    market = compiled.market
    portfolios = {"Current": compiled.current()}
    if current is not None:
        portfolios["Current"] = align(current, market.assets, "current", fill=0.0)
    if chosen is not None:
        check_kind(chosen, Result, "optimize")
        given = {"Current": chosen.current, "Proposed": chosen.weights}
        portfolios |= {k: align(w, market.assets, k) for k, w in given.items() if w is not None}
    risk = compiled.problem.objective.expression._function(market)
    mean = ExpectedReturn()._function(market)
    power = 0.5 if frontier.measure == _VARIANCE else None
    return {
        name: (abs(risk.value(w)) ** power if power else risk.value(w), mean.value(w))
        for name, w in portfolios.items()
        if w is not None
    }
