"""What a trade does to VaR and CVaR, and the trade in each asset that lowers them most."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import SolverError, warn
from cvaropt._base.labels import Array, PerAsset, positions
from cvaropt._base.text import listing
from cvaropt.risk.laws import NormalLaw, Outcomes, ScenarioLaw, law_of, per_asset
from cvaropt.risk.tail import tail_weights, var_cvar
from cvaropt.scenarios import matrix as passes

_MAX_CUTS = 200


def incremental(
    scenarios: Outcomes,
    weights: PerAsset,
    trade: PerAsset,
    confidence: float = 0.95,
    *,
    method: str | None = None,
    benchmark: PerAsset | None = None,
) -> pd.DataFrame:
    """Return the change in VaR and CVaR that a trade would make.

    Parameters
    ----------
    scenarios, weights, confidence, method, benchmark
        As for `var`.
    trade : sequence, mapping or Series
        Changes to `weights`; negative to sell. Assets left out are not traded.

    Returns
    -------
    DataFrame
        Rows `var` and `cvar`; columns `before`, `after`, `change` (exact) and `first_order`
        (the estimate from marginal figures, good for small trades).

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> co.risk.incremental(returns, [0.5, 0.5], {"Hlth": -0.1})["change"].round(4).to_dict()
    {'var': -0.0042, 'cvar': -0.0082}
    """
    law = law_of(scenarios, weights, confidence, method, benchmark)
    change = per_asset(trade, law.assets, "trade", fill=0.0)
    before, after = law.figures(), law.figures(change)
    columns = {
        "before": before,
        "after": after,
        "change": after - before,
        "first_order": law.marginals() @ change,
    }
    return pd.DataFrame(columns, ["var", "cvar"])


def best_hedge(
    scenarios: Outcomes,
    weights: PerAsset,
    confidence: float = 0.95,
    *,
    assets: Iterable[Hashable] | None = None,
    minimize: str = "cvar",
    method: str | None = None,
    benchmark: PerAsset | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Find, for each asset taken alone, the trade that leaves the least risk.

    Parameters
    ----------
    scenarios, weights, confidence, method, benchmark
        As for `var`.
    assets : sequence, optional
        The hedges to try. All by default.
    minimize : {"cvar", "variance"}
        The two agree under a normal model with zero means.
    progress : callable, optional
        Called with the number of assets done and their total.

    Returns
    -------
    DataFrame
        A row an asset, with `trade` (negative to sell), `var_after`, `cvar_after`, `var_change`
        and `cvar_change`. A row is NaN, with a warning, when CVaR falls without end.

    References
    ----------
    Litterman (1996), Hot spots and hedges.

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> co.risk.best_hedge(returns, [1, 0], assets=["Utils"])["trade"].round(2).to_dict()
    {'Utils': -0.43}
    """
    check_choice(minimize, "minimize", ("cvar", "variance"))
    law = law_of(scenarios, weights, confidence, method, benchmark)
    if assets is None:
        tried = np.arange(len(law.assets))
    else:
        tried = positions([assets] if isinstance(assets, str) else assets, law.assets, "assets")
    rows = np.empty((len(tried), 3))
    for done, asset in enumerate(tried.tolist()):
        unit = (np.arange(len(law.assets)) == asset).astype(float)
        if isinstance(law, NormalLaw):
            trade = _normal_hedge(law, asset, minimize)
            rows[done] = trade, *law.figures(trade * unit)
        else:
            rows[done] = _scenario_hedge(law, passes.times(law.matrix, -unit), minimize)
        if progress:
            progress(done + 1, len(tried))
    table = pd.DataFrame(rows + 0.0, law.assets[tried], ["trade", "var_after", "cvar_after"])
    table[["var_change", "cvar_change"]] = rows[:, 1:] - law.figures()
    if len(endless := table.index[table["trade"].isna()]):
        warn(
            f"No best hedge in {listing(map(repr, endless))}: a position in it gains even in its "
            "own tail, as cash does, so CVaR falls without end."
        )
    return table


def _normal_hedge(law: NormalLaw, asset: int, minimize: str) -> float:
    variance, mean = law.covariance[asset, asset], law.mean[asset]
    # A constant's variance is the square of the rounding in its mean.
    if variance <= (1e-12 * mean) ** 2:
        return 0.0 if minimize == "variance" or mean == 0 else np.nan
    trade = -(law.covariance[asset] @ law.weights) / variance
    if minimize == "variance":
        return trade
    # The asset's mean pulls the best CVaR away from the least variance.
    room = law.multipliers[1] ** 2 * variance - mean**2
    left = max(law.weights @ law.covariance @ law.weights - trade**2 * variance, 0)
    return trade + mean * np.sqrt(left / (variance * room)) if room > 0 else np.nan


def _scenario_hedge(law: ScenarioLaw, unit: Array, minimize: str) -> tuple[float, float, float]:
    """Return the trade in an asset that loses `unit`, and VaR and CVaR after it."""
    if minimize == "cvar":
        trade = _least_cvar(law, unit)
        if np.isnan(trade):
            return np.nan, np.nan, np.nan
    else:
        centred = unit - unit[np.argmax(law.probabilities)]  # exactly zero for a constant
        centred -= law.probabilities @ centred
        variance = law.probabilities @ centred**2
        trade = -(law.probabilities * centred) @ law.losses / variance if variance else 0.0
    return trade, *var_cvar(law.losses + trade * unit, law.probabilities, law.confidence)


def _least_cvar(law: ScenarioLaw, unit: Array) -> float:
    """CVaR is convex and piecewise linear in the trade, so crossing tangents finds it exactly."""

    def tangent(losses: Array) -> tuple[float, float]:
        rows, weights = tail_weights(losses, law.probabilities, law.confidence)
        return float(weights @ law.losses[rows]), float(weights @ unit[rows])

    falling, rising = tangent(-unit), tangent(unit)  # for an endless sale, and an endless purchase
    if falling[1] > 0 or rising[1] < 0:
        return np.nan
    tolerance = 1e-13 * np.abs(law.losses).max()
    trade, floor = 0.0, -np.inf
    for _ in range(_MAX_CUTS):
        level, slope = tangent(law.losses + trade * unit)
        if slope == 0 or level + slope * trade <= floor + tolerance:
            return trade
        falling, rising = ((level, slope), rising) if slope < 0 else (falling, (level, slope))
        trade = (falling[0] - rising[0]) / (rising[1] - falling[1])
        floor = max(falling[0] + falling[1] * trade, rising[0] + rising[1] * trade)
    raise SolverError('The search for a best hedge did not settle. Try minimize="variance".')
