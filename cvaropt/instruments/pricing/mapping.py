"""Cash-flow mapping: moving present values onto the vertices of a curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import as_pandas
from cvaropt._base.labels import Array, PerAsset, align, floats
from cvaropt._base.text import listing
from cvaropt.instruments.pricing.vertices import correlation_matrix

_INVARIANCES = ("pv", "duration", "pv01", "volatility")


def map_cash_flows(
    present_values: pd.Series | Mapping[float, float],
    vertices: Sequence[float],
    *,
    keep: Sequence[str] = ("pv", "duration"),
    volatilities: PerAsset | None = None,
    correlation: Any = None,
    flow_volatility: str | PerAsset = "variance",
) -> pd.Series:
    """Split each cash flow among the nearest vertices, one vertex for each quantity kept.

    Parameters
    ----------
    present_values : Series, mapping, or a table of years and values
        By years from today, as `Book.cash_flows` returns.
    vertices : sequence of float
        In years, ascending. A flow outside them goes to the nearest, with a warning.
    keep : two or three of "pv", "duration", "pv01" and "volatility"
        "pv01" is under continuous compounding, where any two of the first three imply the other.
    volatilities, correlation
        Of the vertices; needed to keep the volatility. One number serves every pair.
    flow_volatility : "variance", "volatility", or one value per flow
        Which of the two to interpolate between the vertices, or the flows' own volatilities.

    Returns
    -------
    Series
        The present value at each vertex.

    References
    ----------
    J.P. Morgan and Reuters (1996), RiskMetrics Technical Document.

    Examples
    --------
    >>> co.instruments.map_cash_flows({1.25: 100}, [1, 2]).round(2).to_dict()
    {1.0: 75.0, 2.0: 25.0}
    """
    table = as_pandas(present_values)
    if isinstance(table, pd.DataFrame) and table.shape[1] == 2:
        present_values = table.set_index(table.columns[0]).iloc[:, 0]
    if not isinstance(present_values, Mapping | pd.Series):
        raise InputError("present_values must be a Series or a mapping, by years from today.")
    flows = pd.Series(present_values)
    times, values = floats(flows.index, "The flows' years"), floats(flows, "present_values")
    if not np.isfinite([times, values]).all() or (times < 0).any():
        raise InputError("present_values must be finite, at years of 0 or more.")
    grid = floats(vertices, "vertices")
    kept = {check_choice(name, "keep", _INVARIANCES) for name in np.atleast_1d(keep).tolist()}
    if len(kept) < 2 or kept >= {"pv", "duration", "pv01"}:
        raise InputError(
            "keep takes two of 'pv', 'duration' and 'pv01' (they imply the third), or "
            "'volatility' with one or two of them."
        )
    if grid.ndim != 1 or len(grid) < len(kept) or not (np.diff(grid) > 0).all():
        raise InputError(f"vertices must be at least {len(kept)} ascending maturities, in years.")
    labels = pd.Index(grid, name="years")
    if "volatility" in kept:
        if volatilities is None or correlation is None:
            raise InputError("To keep the volatility, give volatilities and correlation.")
        sigma = align(volatilities, labels, "volatilities")
        if (sigma < 0).any():
            raise InputError("volatilities must be 0 or more.")
        covariance = correlation_matrix(correlation, labels)[0] * np.outer(sigma, sigma)
        if isinstance(flow_volatility, str):
            check_choice(flow_volatility, "flow_volatility", ("variance", "volatility"))
            power = 2 if flow_volatility == "variance" else 1
            targets = np.interp(times, grid, sigma**power) ** (1 / power)
        else:
            targets = align(flow_volatility, flows.index, "flow_volatility")

    mapped = np.zeros(len(grid))
    outside = (times < grid[0]) | (times > grid[-1])
    if outside.any():
        warn(
            f"Flows outside the vertices, at {listing(f'{t:g}' for t in times[outside])} years, "
            "went whole to the nearest: only their present value is kept."
        )
    for flow, (time, value) in enumerate(zip(times, values, strict=True)):
        if outside[flow] or (time in grid and isinstance(flow_volatility, str)):
            mapped[np.abs(grid - time).argmin()] += value
            continue
        near = _neighbours(grid, time, len(kept))
        conditions = {
            "pv": (np.ones(len(near)), 1.0),
            "duration": (grid[near] - time, 0.0),
            "pv01": (grid[near], time),
        }
        rows, totals = map(
            np.array, zip(*(v for k, v in conditions.items() if k in kept), strict=True)
        )
        shares = np.linalg.lstsq(rows, totals)[0]
        if "volatility" in kept:
            part = covariance[np.ix_(near, near)]
            shares = _keep_volatility(shares, rows, part, targets[flow], grid[near], time)
        mapped[near] += value * shares
    return pd.Series(mapped, labels, name="present_value")


def _neighbours(grid: Array, time: float, count: int) -> Array:
    """The two vertices around `time`, and then the nearest other one."""
    above = np.clip(np.searchsorted(grid, time), 1, len(grid) - 1)
    distance = np.abs(grid - time)
    distance[[above - 1, above]] = -1
    return np.sort(np.argsort(distance, kind="stable")[:count])


def _keep_volatility(
    shares: Array, rows: Array, covariance: Array, target: float, grid: Array, time: float
) -> Array:
    """Move along the line that the linear conditions leave, until the volatility is right."""
    line = null_space(rows)[:, 0]
    # Of two answers take the one nearer to plain interpolation, which is also the answer when
    # the vertices move as one and every point of the line will do.
    plain = np.array([np.interp(time, grid, unit) for unit in np.eye(len(grid))])
    shares = shares + line * (line @ (plain - shares))
    a, b = line @ covariance @ line, line @ covariance @ shares
    c, rounding = shares @ covariance @ shares - target**2, 1e-12 * covariance.max()
    if abs(c) <= rounding:
        return shares
    if a > rounding and b * b >= a * c:
        roots = [shares + line * (sign * np.sqrt(b * b - a * c) - b) / a for sign in (1, -1)]
        if len(grid) == 2:
            roots = [root for root in roots if root.min() > -1e-9]
        if roots:
            return min(roots, key=lambda root: np.abs(root - plain).sum())
    raise InputError(
        f"No split of the flow at {time:g} years has the volatility {target:g} and keeps its "
        "sign. Check the volatilities, or keep ('pv', 'duration')."
    )
