"""A portfolio's risk, split into what common factors explain and what is specific to it."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.calendars import by_position, common_periods
from cvaropt._base.checks import check_confidence, check_count, check_number
from cvaropt._base.dates import check_dates, in_time_order
from cvaropt._base.errors import InputError, tell
from cvaropt._base.frames import as_pandas, notes_of, short_names
from cvaropt._base.horizon import Horizon, Span, check_horizon, count_periods, infer_horizon
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.notebook import as_html, readable
from cvaropt._base.text import listing
from cvaropt.estimation.covariance import age_weights
from cvaropt.estimation.distributions import Normal
from cvaropt.estimation.series import check_length
from cvaropt.risk.decomposition import Groups, decompose
from cvaropt.risk.horizons import beyond_total_loss
from cvaropt.risk.laws import per_asset
from cvaropt.risk.tail import few_rows_note
from cvaropt.scenarios.generators.base import priced_columns
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import ScenarioSet

_COLUMNS = ["standalone_var", "marginal_var", "component_var", "component_cvar", "share_var"]


@dataclass(frozen=True, eq=False)
class FactorRisk:
    """Normal VaR about the mean, split by a linear factor model.

    Attributes
    ----------
    var, cvar, systematic_var, specific_var : float
        The squares of the last two add up to the square of `var`.
    r_squared : float
        The share of the portfolio's variance that the factors explain.
    betas : DataFrame
        A row an asset, a column a factor.
    by_factor, by_class : DataFrame
        `exposure` (the portfolio's beta), `standalone_var`, `marginal_var`, and `component_var`,
        `component_cvar` and `share`, which add up to the systematic figures. `by_class` has no
        exposure or marginal, and is None without classes.

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> round(co.risk.factor_risk(returns, [0.5, 0.5], factors=1).r_squared, 2)
    0.98
    """

    var: float
    cvar: float
    systematic_var: float
    specific_var: float
    r_squared: float
    confidence: float
    horizon: Horizon
    betas: pd.DataFrame = field(repr=False)
    by_factor: pd.DataFrame = field(repr=False)
    by_class: pd.DataFrame | None = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def _repr_html_(self) -> str:
        headline = (
            f"At {100 * self.confidence:g}% over {self.horizon}: VaR {readable(self.var)} "
            f"(systematic {readable(self.systematic_var)}, specific {readable(self.specific_var)}) "
            f"and CVaR {readable(self.cvar)}. The factors explain {self.r_squared:.1%} of the "
            "variance."
        )
        tables = [table for table in (self.by_factor, self.by_class) if table is not None]
        return as_html(headline, *tables, notes=self.notes)


def factor_risk(
    returns: pd.DataFrame | pd.Series | Array,
    weights: PerAsset,
    confidence: float = 0.95,
    *,
    factors: pd.DataFrame | pd.Series | Array | int,
    classes: Groups | None = None,
    decay: float | None = None,
    horizon: Span = 1,
    additive: bool | Iterable[Hashable] = False,
) -> FactorRisk:
    """Measure systematic and specific VaR, and split the first by factor and by class.

    Parameters
    ----------
    returns : DataFrame or array
        A row a period, a column an asset.
    weights : sequence, mapping or Series
    confidence : float
    factors : DataFrame, Series, array or int
        Factor returns or changes, or a number of principal components. On another calendar or at
        another frequency, both are compounded as simple returns onto common periods, with a note.
    classes : mapping, optional
        Each class's factors, such as ``{"equity": [...], "rates": [...]}``, or each factor's class.
    decay : float, optional
        Weights the periods as EWMA does, with zero means. By default ordinary least squares.
    horizon : int or str
        Periods, or words such as "1 year", by the square-root rule.
    additive : bool or sequence of names
        The factors (True for all) that are changes, as of yields, and so add up over periods.

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> market = co.data.demo_returns().mean(axis=1).rename("Market")
    >>> co.risk.factor_risk(returns, [0.5, 0.5], factors=market).betas.round(2).to_dict()
    {'Market': {'Hlth': 0.92, 'Utils': 0.61}}
    """
    confidence = check_confidence(confidence)
    horizon = check_horizon(horizon)
    returns, factors = (
        pd.DataFrame(x) if isinstance(x, Mapping) else x for x in (returns, factors)
    )
    notes = notes_of(as_pandas(returns))
    assets = _table(returns, "returns")
    held = per_asset(weights, assets.columns, "weights")
    if isinstance(factors, Integral):
        assets = in_time_order(assets, notes)
        check_length(len(assets), 3, "A factor model")
        count = check_count(factors, "factors", most=min(assets.shape[1], len(assets) - 2))
        y = _weighted(assets.to_numpy(), decay)
        x, names = _components(y, count), pd.Index([f"PC{k + 1}" for k in range(count)])
    else:
        drivers, positional = _table(factors, "factors"), by_position(returns, factors)
        added, known = ~priced_columns(additive, drivers.columns), len(notes)
        assets, drivers = common_periods(
            assets, drivers, "factors", notes, positional=positional, additive=added
        )
        if additive is False and any("compounded" in note for note in notes[known:]):
            notes.append("Factors that are changes, as of yields, add up: name them in additive=.")
        check_length(len(assets), drivers.shape[1] + 2, "A model with this many factors")
        y, x = _weighted(assets.to_numpy(), decay), _weighted(drivers.to_numpy(), decay)
        names = short_names(drivers.columns.to_flat_index())

    period = infer_horizon(assets.index)
    horizon = count_periods(horizon, period)
    if few := few_rows_note(len(assets), len(names), "factors"):
        tell(notes, few)
    betas = _regress(y, x, names)
    exposures = betas @ held
    # The portfolio's own residual keeps any correlation between the assets' residuals.
    portfolio, explained = y @ held, x @ exposures
    total, systematic, specific = (
        math.sqrt(horizon * (part @ part)) for part in (portfolio, explained, portfolio - explained)
    )
    moments = Moments(
        mean=pd.Series(0.0, names), covariance=pd.DataFrame(horizon * x.T @ x, names, names)
    )

    def split(groups: Groups | None) -> pd.DataFrame:
        table = decompose(moments, exposures, confidence, groups=groups, revalue=True)[
            ["weight", *_COLUMNS]
        ]
        return table.rename(columns={"weight": "exposure", "share_var": "share"})

    by_class = None
    if classes is not None:
        by_class = split(classes).drop(columns=["exposure", "marginal_var"]).rename_axis("class")
    unit = Normal(0.0, 1.0)
    if held.min() >= 0 and held.sum() <= 1 + 1e-9:
        loss = unit.cvar(confidence) * total
        if beyond := beyond_total_loss(assets.to_numpy(), loss, horizon, "sqrt"):
            tell(notes, beyond)
    return FactorRisk(
        var=unit.var(confidence) * total,
        cvar=unit.cvar(confidence) * total,
        systematic_var=unit.var(confidence) * systematic,
        specific_var=unit.var(confidence) * specific,
        r_squared=(systematic / total) ** 2 if total else math.nan,
        confidence=confidence,
        horizon=period * horizon,
        betas=pd.DataFrame(betas.T, assets.columns, names),
        by_factor=split(None).rename_axis("factor"),
        by_class=by_class,
        notes=tuple(notes),
    )


def _table(values: Any, what: str) -> pd.DataFrame:
    """Read finite numbers, in the order given."""
    try:
        table = ScenarioSet(values, ordered=False).returns
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    check_dates(table.index, what)
    return table


def _weighted(values: Array, decay: float | None) -> Array:
    """Return rows scaled so that their cross-product is the covariance."""
    if decay is None:
        shifted = values - values[0]  # so that a constant column becomes exactly zero
        return np.asarray((shifted - shifted.mean(axis=0)) / math.sqrt(len(values) - 1))
    weights = age_weights(len(values), check_number(decay, "decay", above=0, below=1))
    return np.asarray(values * np.sqrt(weights)[:, None])


def _components(y: Array, count: int) -> Array:
    _, sizes, axes = np.linalg.svd(y, full_matrices=False)
    if (rank := int((sizes > 1e-10 * sizes[0]).sum())) < count:
        raise InputError(f"These returns have only {rank} principal components; asked for {count}.")
    # An axis has no sign of its own; point each where most assets rise.
    return np.asarray(y @ (axes[:count].T * np.where(axes[:count].sum(axis=1) < 0, -1, 1)))


def _regress(y: Array, x: Array, names: pd.Index) -> Array:
    """Return betas, a row a factor. Factors are scaled first, as their units may differ widely."""
    sizes = np.linalg.norm(x, axis=0)
    if not sizes.all():
        raise InputError(f"factors: {listing(map(repr, names[sizes == 0]))} never moves. Drop it.")
    left, values, right = np.linalg.svd(x / sizes, full_matrices=False)
    if values[-1] < 1e-7 * values[0]:
        tangled = listing(map(repr, names[np.abs(right[-1]) > 1e-4]))
        raise InputError(f"factors: {tangled} are combinations of each other. Drop one of them.")
    return np.asarray(right.T @ (left.T @ y / values[:, None]) / sizes[:, None])
