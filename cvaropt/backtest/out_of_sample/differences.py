"""Whether strategies differ by more than chance: a studentised block bootstrap.

Each figure is, to first order, the mean of its influence in each period. So a difference is a mean
too, and its error is found by resampling blocks of periods, which keeps volatility clustering and
the link between the two strategies (Ledoit and Wolf 2008).
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.risk.tail import var_cvar

SIZE = 0.05
UNCLEAR = "no clear difference"
# By figure: its words, and the sign of an improvement.
FIGURES = {
    "return": ("return", 1),
    "volatility": ("volatility", -1),
    "cvar": ("CVaR", -1),
    "sharpe": ("Sharpe ratio", 1),
    "return_to_cvar": ("return to CVaR", 1),
}
LEAST_PERIODS = 36
_LEAST_IN_TAIL = 5
_DRAWS = 1_999
# Fewer make the intervals too wide; more are too short for how long volatilities stay apart.
_BLOCKS = 32
_COLUMNS = ["value", "baseline", "difference", "low", "high", "p_value", "verdict"]


class Estimate(NamedTuple):
    value: float
    influence: Array | None = None  # by period; None where there is too little to resample


def estimates(
    net: Array, gross: Array, rate: float, per_year: float, confidence: float
) -> dict[str, Estimate]:
    """Work out `FIGURES` from the returns after and before costs, which are NaN after ruin."""
    net, gross = net[~np.isnan(net)], gross[~np.isnan(gross)]
    excess, root = Estimate(net.mean() - rate, net - net.mean()), math.sqrt(per_year)
    sd = net.std(ddof=1) if len(net) > 1 else np.nan
    spread = Estimate(sd, (net - net.mean()) ** 2 / (2 * sd) if sd else 0 * net)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        logs = per_year * np.log1p(net)
        growth = Estimate(np.expm1(logs.mean()), np.exp(logs.mean()) * logs)
    found = {
        "return": growth,
        "volatility": _scaled(spread, root),
        "cvar": _cvar(gross, confidence),
        "sharpe": _scaled(_ratio(excess, spread), root),
        "return_to_cvar": _ratio(excess, _cvar(net, confidence)),
    }
    testable = len(net) >= LEAST_PERIODS and net[-1] > -1
    return found if testable else {name: Estimate(one.value) for name, one in found.items()}


def _cvar(returns: Array, confidence: float) -> Estimate:
    var, cvar = var_cvar(-returns, np.full(len(returns), 1 / len(returns)), confidence)
    if len(returns) * (1 - confidence) < _LEAST_IN_TAIL - 1e-9:
        return Estimate(cvar)
    return Estimate(cvar, np.maximum(-returns - var, 0) / (1 - confidence))


def _scaled(figure: Estimate, factor: float) -> Estimate:
    influence = None if figure.influence is None else factor * figure.influence
    return Estimate(factor * figure.value, influence)


def _ratio(gain: Estimate, risk: Estimate) -> Estimate:
    if risk.value < 1e-12:  # cash has no ratio
        return Estimate(np.nan)
    ratio = gain.value / risk.value
    if gain.influence is None or risk.influence is None:
        return Estimate(ratio)
    return Estimate(ratio, (gain.influence - ratio * risk.influence) / risk.value)


def differences(
    figures: Mapping[str, Mapping[str, Estimate]], baseline: str, seed: int
) -> pd.DataFrame:
    """Return a row for each figure of each strategy but the baseline."""
    rows, series = {}, {}
    for name in (name for name in figures if name != baseline):
        for figure, own in figures[name].items():
            base = figures[baseline][figure]
            gap = own.value - base.value
            row = rows[name, figure] = [own.value, base.value, gap, *[np.nan] * 3, "not tested"]
            if own.influence is None or base.influence is None:
                continue
            # Two routes to one portfolio differ by the solver's tolerance, and do so steadily.
            if np.abs(own.influence - base.influence).max() <= 1e-6 * np.abs(base.influence).max():
                row[3:] = gap, gap, 1.0, UNCLEAR
            else:
                series[name, figure] = own.influence - base.influence
    if series:
        errors, null = _resample(np.column_stack(list(series.values())), seed)
        gaps = np.array([rows[key][2] for key in series])
        reach = errors * np.quantile(null, 1 - SIZE, axis=0, method="higher")
        p_values = _step_down(np.abs(gaps) / errors, null)
        for key, gap, half, p_value in zip(series, gaps, reach, p_values, strict=True):
            side = "better" if gap * FIGURES[key[1]][1] > 0 else "worse"
            rows[key][3:] = gap - half, gap + half, p_value, side if p_value < SIZE else UNCLEAR
    index = pd.MultiIndex.from_tuples(list(rows), names=["strategy", "figure"])
    return pd.DataFrame(list(rows.values()), index, _COLUMNS)


def _resample(series: Array, seed: int) -> tuple[Array, Array]:
    """Return each column's standard error, and draws of its absolute t-statistic about its mean."""
    count = len(series)
    length = math.ceil(count / _BLOCKS)
    blocks = round(count / length)
    centred = series - series.mean(axis=0)
    running = np.cumsum(np.vstack([centred, centred[:length]]), axis=0)
    means = (running[length:] - running[:count]) / length  # of each block, around a circle
    errors = np.sqrt(np.mean(means**2, axis=0) * length / (count - length))
    total, squares = np.zeros((2, _DRAWS, series.shape[1]))
    for starts in np.random.default_rng(seed).integers(count, size=(blocks, _DRAWS)):
        drawn = means[starts]
        total += drawn
        squares += drawn**2
    variance = np.maximum(squares - total**2 / blocks, 0) / (blocks - 1)
    tiny = 1e-12 * np.abs(series).max(axis=0)
    return np.maximum(errors, tiny), np.abs(total) / np.maximum(np.sqrt(blocks * variance), tiny)


def _step_down(observed: Array, null: Array) -> Array:
    """Romano and Wolf's p-values, which allow for having looked at every column."""
    order = np.argsort(observed)
    largest = np.maximum.accumulate(null[:, order], axis=1)  # among the columns no more extreme
    shares = (1 + (largest >= observed[order]).sum(axis=0)) / (1 + len(null))
    p_values = np.empty(len(order))
    p_values[order] = np.maximum.accumulate(shares[::-1])[::-1]
    return p_values


def verdict(table: pd.DataFrame, baseline: str) -> str:
    """Say which of the `differences` are clear, and that the others are not."""
    clauses, level, untested = [], list[str](), list[str]()
    for name, rows in table.groupby("strategy", sort=False):
        clear = rows[rows["verdict"].isin(["better", "worse"])].droplevel("strategy")["difference"]
        sides = {"lower": clear.index[clear < 0], "higher": clear.index[clear > 0]}
        found = [
            f"{side} {listing([FIGURES[figure][0] for figure in figures])}"
            for side, figures in sides.items()
            if len(figures)
        ]
        if found:
            clauses.append(f"{name} had clearly {', and '.join(found)}")
        else:
            (level if (rows["verdict"] == UNCLEAR).any() else untested).append(name)
    if level:
        clauses.append(f"there is {UNCLEAR} in return or risk for {listing(level)}")
    if untested:
        clauses.append(f"the record of {listing(untested)} is too short to show a clear difference")
    return f"Against {baseline}, {'; '.join(clauses)}."
