"""Charts of a portfolio's losses and of where they come from."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_confidence
from cvaropt._base.labels import Array, PerAsset, align
from cvaropt.instruments.stress_tests.stress import StressResult
from cvaropt.report.plots.drawing import (
    AMBER,
    GREY,
    INK,
    MOST_BARS,
    NAVY,
    RED,
    TEAL,
    bars,
    canvas,
    largest,
    mark,
    round_ticks,
)
from cvaropt.report.units import Format, amounts, level, unit_of
from cvaropt.risk.decomposition import Groups, decompose
from cvaropt.risk.tail import var_cvar
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

if TYPE_CHECKING:
    import plotly.graph_objects as go

# The probability at each end that goes into the last bar, lest one outlier squeeze the rest.
_BEYOND = 5e-4


def plot_losses(scenarios: Scenarios, weights: PerAsset, confidence: float = 0.95) -> go.Figure:
    """Draw the distribution of a portfolio's loss, with VaR, CVaR and the tail marked.

    Parameters
    ----------
    scenarios, weights, confidence
        As for `risk.cvar`.

    Examples
    --------
    >>> figure = co.report.plot_losses(co.data.demo_returns(), 1 / 12, 0.99)
    >>> [label.text for label in figure.layout.annotations]
    ['99% VaR <b>...%</b>', '99% CVaR <b>...%</b>']
    """
    scenarios, confidence = as_scenarios(scenarios), check_confidence(confidence)
    losses = losses_of(scenarios, align(weights, scenarios.assets, "weights"))
    return histogram(losses, scenarios, confidence)


def plot_contributions(
    scenarios: Scenarios,
    weights: PerAsset,
    confidence: float = 0.95,
    *,
    groups: Groups | None = None,
) -> go.Figure:
    """Draw each asset's or group's weight beside its share of CVaR. Past 20, the rest are summed.

    Parameters
    ----------
    scenarios, weights, confidence, groups
        As for `risk.decompose`.

    Examples
    --------
    >>> figure = co.report.plot_contributions(co.data.demo_returns(), [1 / 12] * 12)
    >>> [bars.name for bars in figure.data]
    ['Weight', 'Share of CVaR']
    """
    return share_bars(decompose(scenarios, weights, confidence, groups=groups))


def plot_stress(result: StressResult) -> go.Figure:
    """Draw the losses in the 20 worst stresses of `instruments.stress` that move a position."""
    losses = result.table["loss"][felt(result)].head(MOST_BARS)
    return loss_bars(losses, stress_unit(result))


def felt(result: StressResult) -> Array:
    """Which stresses move some position; all of them, if none does."""
    moved = result.losses.ne(0).any(axis=1).to_numpy()
    return moved if moved.any() else ~moved


def losses_of(scenarios: ScenarioSet, weights: Array) -> Array:
    return 0.0 - passes.times(scenarios._matrix, weights)


def share_bars(parts: pd.DataFrame) -> go.Figure:
    """Draw a table of `decompose`."""
    weights, name = parts["weight"], "Weight"
    if not unit_of(gross := weights.abs().sum()).is_share:
        weights, name = weights / gross, "Share of gross position"
    table = pd.DataFrame({"Share of CVaR": parts["share_cvar"].fillna(0.0), name: weights})
    return bars(largest(table), {name: NAVY, "Share of CVaR": RED}, Format(decimals=1))


def histogram(
    losses: Array, scenarios: ScenarioSet, confidence: float, unit: Format | None = None
) -> go.Figure:
    """Bin the losses here, so that the figure's size does not depend on their number."""
    possible = scenarios._probabilities > 0
    losses, chances = losses[possible], scenarios._probabilities[possible]
    var, cvar = var_cvar(losses, chances, confidence)
    unit = unit or unit_of(cvar)
    low = min(-var_cvar(-losses, chances, 1 - _BEYOND)[0], var)
    high = max(var_cvar(losses, chances, 1 - _BEYOND)[0], min(2 * cvar - var, losses.max()))
    spread = high - low if high - low > 1e-9 * abs(var) else abs(var) or 0.01
    width = spread / np.clip(2 * math.isqrt(len(losses)), 12, 80)

    # Bar k holds the losses in (VaR + (k - 1) width, VaR + k width], so that VaR is an edge.
    first, last = math.ceil((low - var) / width), math.ceil((high - var) / width)
    places = np.clip(np.ceil((losses - var) / width), first, last).astype(int) - first
    heights = np.bincount(places, chances, last - first + 1)
    steps = np.arange(first, last + 1)
    tops = var + steps * width
    ends = np.column_stack([tops - width, tops])
    ends[0, 0], ends[-1, 1] = losses.min(), losses.max()

    figure = canvas(
        320,
        {
            "title_text": f"Loss over {scenarios.horizon} (a gain is negative)",
            "tickformat": unit.ticks,
            **round_ticks(tops[0] - width, tops[-1], 7 if unit.is_share else 5),
            "showgrid": False,
            "zeroline": False,
        },
        {"title_text": "Probability", "tickformat": Format().ticks},
        showlegend=False,
    )
    figure.add_bar(
        x=(tops - width / 2).tolist(),
        y=heights.tolist(),
        width=0.9 * width,
        marker_color=[RED if step > 0 else GREY for step in steps],
        customdata=ends.tolist(),
        hovertemplate=f"%{{customdata[0]:{unit.hover}}} to %{{customdata[1]:{unit.hover}}}: "
        "%{y:.3~%}<extra></extra>",
    )
    for name, loss, colour, side in (("VaR", var, AMBER, "right"), ("CVaR", cvar, INK, "left")):
        mark(figure, loss, f"{level(confidence)} {name} <b>{unit(loss)}</b>", colour, side)
    return figure


def loss_bars(losses: pd.Series, unit: Format) -> go.Figure:
    """Draw losses in red and gains in teal."""
    colours = {"Loss": [RED if loss > 0 else TEAL for loss in losses]}
    return bars(losses.to_frame("Loss"), colours, unit)


def stress_unit(result: StressResult) -> Format:
    size = result.table["loss"].abs().max()
    return unit_of(size) if result.value is None else amounts(size)
