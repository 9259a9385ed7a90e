"""Where a portfolio's VaR and CVaR come from."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label
from cvaropt._base.labels import Array, PerAsset, positions
from cvaropt.risk.laws import Outcomes, law_of

Groups: TypeAlias = Mapping[Any, Any] | pd.Series
UNGROUPED = "(ungrouped)"


def decompose(
    scenarios: Outcomes,
    weights: PerAsset,
    confidence: float = 0.95,
    *,
    groups: Groups | None = None,
    method: str | None = None,
    benchmark: PerAsset | None = None,
    revalue: bool = False,
) -> pd.DataFrame:
    """Split VaR and CVaR by asset or by group.

    Parameters
    ----------
    scenarios, weights, confidence, method, benchmark
        As for `var`.
    groups : mapping or Series, optional
        Each group's assets, or each asset's group. Assets left out form "(ungrouped)".
    revalue : bool
        Add the stand-alone and incremental columns, which take about ten times as long.

    Returns
    -------
    DataFrame
        A row an asset or group. After `weight`, each column comes as ``_cvar`` and ``_var``:
        `component` (these add up to the total), `share` (of the total), `marginal` (per unit
        of weight added) and, with `revalue`, `standalone` (held alone) and `incremental` (the
        total, less the total without it). On scenarios, marginal and component VaR are smoothed
        over those near VaR.

    References
    ----------
    Tasche (1999), Risk contributions and performance measurement.

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> co.risk.decompose(returns, [0.5, 0.5])["share_cvar"].round(2).to_dict()
    {'Hlth': 0.56, 'Utils': 0.44}
    """
    law = law_of(scenarios, weights, confidence, method, benchmark)
    labels, names = split_by(groups, law.assets)
    total, marginal = law.figures()[:, None], law.marginals()
    held = np.bincount(labels, law.weights, len(names))
    component = np.array([np.bincount(labels, row * law.weights, len(names)) for row in marginal])
    if groups is not None:
        gross = np.bincount(labels, np.abs(law.weights), len(names))
        marginal = _ratio(component, held, gross)
    figures = {
        "component": component,
        "share": _ratio(component, total, np.abs(component).sum(axis=1, keepdims=True)),
        "marginal": marginal,
    }
    if revalue:
        alone, without = law.parts(labels, len(names))
        figures |= {"standalone": alone, "incremental": total - without}
    columns = {"weight": held}
    for name, (var, cvar) in figures.items():
        columns |= {f"{name}_cvar": cvar + 0.0, f"{name}_var": var + 0.0}
    return pd.DataFrame(columns, names)


def diversification(
    scenarios: Outcomes,
    weights: PerAsset,
    confidence: float = 0.95,
    *,
    groups: Groups | None = None,
    method: str | None = None,
    benchmark: PerAsset | None = None,
) -> pd.DataFrame:
    """Compare the portfolio's risk with the sum of its parts' risks.

    Parameters
    ----------
    scenarios, weights, confidence, method, benchmark
        As for `var`.
    groups : mapping, optional
        As for `decompose`: the parts are then groups, and not assets.

    Returns
    -------
    DataFrame
        Rows `var` and `cvar`; columns `diversified`, `undiversified` (the sum of the stand-alone
        figures), `benefit` (their difference) and `ratio` (undiversified over diversified).

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> co.risk.diversification(returns, [0.5, 0.5])["ratio"].round(2).to_dict()
    {'var': 1.2, 'cvar': 1.15}
    """
    law = law_of(scenarios, weights, confidence, method, benchmark)
    labels, names = split_by(groups, law.assets)
    total, summed = law.figures(), law.parts(labels, len(names))[0].sum(axis=1)
    columns = {
        "diversified": total,
        "undiversified": summed,
        "benefit": summed - total,
        "ratio": _ratio(summed, total, np.abs(summed)),
    }
    return pd.DataFrame(columns, ["var", "cvar"])


def _ratio(top: Array, bottom: Array, scale: Array) -> Array:
    """Divide, giving NaN where `bottom` is zero but for rounding."""
    return top / np.where(np.abs(bottom) > 1e-12 * scale, bottom, np.nan)


def split_by(groups: Groups | None, assets: pd.Index) -> tuple[Array, pd.Index]:
    """Return each asset's part as a number, and the names of the parts."""
    if groups is None:
        return np.arange(len(assets)), assets
    members = _members(groups)
    names = list(members)
    labels = np.full(len(assets), -1)
    for label, name in enumerate(names):
        where = positions(members[name], assets, f"Group {name!r}")
        if len(taken := where[labels[where] >= 0]):
            raise InputError(
                f"{assets.tolist()[taken[0]]!r} is in both {names[labels[taken[0]]]!r} and "
                f"{name!r}, so its risk would count twice. Decompose by one grouping at a time."
            )
        labels[where] = label
    if (labels < 0).any():
        names = list(dict.fromkeys([*names, UNGROUPED]))
        labels[labels < 0] = names.index(UNGROUPED)
    return labels, pd.Index(names, name="group", tupleize_cols=False)


def _members(groups: Groups) -> dict[Hashable, list[Hashable]]:
    groups = by_label(groups)
    if not isinstance(groups, Mapping | pd.Series):
        raise InputError(
            "groups must map each group to a list of assets, or each asset to its group; "
            f"got {type(groups).__name__}."
        )
    members: dict[Hashable, list[Hashable]] = {}
    for key, value in groups.items():
        if isinstance(value, Iterable) and not isinstance(value, str):
            members.setdefault(key, []).extend(value)
        elif not pd.isna(value):
            members.setdefault(value, []).append(key)
    return members
