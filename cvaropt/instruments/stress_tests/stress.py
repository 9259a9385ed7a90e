"""Stress tests of a book or of portfolio weights, and stresses mixed into scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.dates import is_dated, wall_clock
from cvaropt._base.errors import InputError, warn
from cvaropt._base.files import PathLike
from cvaropt._base.frames import as_pandas, by_label, with_row_names
from cvaropt._base.horizon import Horizon, infer_horizon
from cvaropt._base.labels import Array, PerAsset, align, check_unique, positions
from cvaropt._base.memory import check_memory
from cvaropt._base.notebook import as_html, readable
from cvaropt._base.text import listing
from cvaropt.instruments.books.book import Book
from cvaropt.instruments.books.factors import FactorSpace
from cvaropt.instruments.stress_tests.moves import StressBuilder
from cvaropt.instruments.stress_tests.recipe import Recipe, read_recipe
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

_RUNS = {"day": (1, 5, 21, 63), "week": (1, 4, 13), "month": (1, 3, 12), "quarter": (1, 4)}
_STANDARD_SHOCKS = (
    ("Prices down 20%", "relative", "spot", -0.2),
    ("Prices up 20%", "relative", "spot", 0.2),
    ("Currencies down 10%", "relative", "fx", -0.1),
    ("Currencies up 10%", "relative", "fx", 0.1),
    ("Volatilities up by half", "relative", "volatility", 0.5),
    ("Volatilities down by a third", "relative", "volatility", -1 / 3),
    ("Rates up 100 bp", "absolute", "rate", 0.01),
    ("Rates down 100 bp", "absolute", "rate", -0.01),
    ("Spreads up 100 bp", "absolute", "spread", 0.01),
)


@dataclass(frozen=True, eq=False, repr=False)
class StressResult:
    """Losses under stress: money for a book, and a share of capital for weights.

    Attributes
    ----------
    table : DataFrame
        By scenario, worst first: `type`, `loss` (positive for a loss) and `detail`.
    moves : DataFrame
        A row a scenario and a column a factor or asset, for `add_stress` or `WorstLoss`.
    losses : DataFrame
        A row a scenario and a column a position or asset. A row adds up to the scenario's loss.
    value : float or None
        What the book is worth today; None for weights.

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> co.instruments.stress(returns, [0.5, 0.5]).losses.loc["Prices down 20%"].to_dict()
    {'Hlth': 0.1, 'Utils': 0.1}
    """

    table: pd.DataFrame
    moves: pd.DataFrame
    losses: pd.DataFrame
    value: float | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        name, loss = self.table.index[0], self.table["loss"].iloc[0]
        return f"StressResult({len(self.table):,} scenarios; the worst, {name!r}, loses {loss:.6g})"

    def _repr_html_(self) -> str:
        unit = "as a share of capital"
        if self.value is not None:
            unit = f"in money, of a book worth {readable(self.value)}"
        return as_html(f"Losses under stress, {unit}.", self.table, notes=self.notes)


def stress(
    history: Scenarios,
    portfolio: Book | PerAsset,
    recipe: PathLike | Mapping[str, Any] | None = None,
) -> StressResult:
    """Revalue a portfolio under stresses. They are instantaneous: no time passes.

    Parameters
    ----------
    history : DataFrame
        The factors' past levels for a book; the assets' past returns for weights.
    portfolio : Book or per-asset weights
    recipe : path or mapping, optional
        A stress recipe. By default: standard shocks, the worst runs on record, the worst move
        within 3 standard deviations, and each factor's largest moves.

    References
    ----------
    Studer (1997), Maximum loss for measurement of market risk.

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> recipe = {"shock": [{"name": "Blackout", "relative": {"Utils": -0.3}}]}
    >>> co.instruments.stress(returns, [0.5, 0.5], recipe)
    StressResult(1 scenarios; the worst, 'Blackout', loses 0.15)
    """
    if isinstance(history, Book):
        raise InputError("The history comes first: stress(history, book).")
    history = as_pandas(history)
    chosen = None if recipe is None else read_recipe(recipe)
    if isinstance(portfolio, Book):
        book = portfolio.at(history, keep=True) if isinstance(history, pd.DataFrame) else portfolio
        engine, builder = book._revaluer, _for_book(history, book)
    else:
        returns = _in_order(history)
        weights = align(portfolio, returns.assets, "weights")
        builder = _for_weights(returns, weights)
    cases = builder.cases(chosen or _standard(builder))
    names = pd.Index([case.name for case in cases], name="scenario")
    check_unique(names, "Stress names")
    moves = np.array([case.moves for case in cases])
    if isinstance(portfolio, Book):
        columns, value = pd.Index(list(engine.positions), name="position"), book.value
        check_memory(24 * len(names) * len(columns), "These stresses", "Shorten the ladders.")
        losses = 0.0 - engine.unit_pnl(moves, 0.0) * engine.quantities
        for note in engine.floored(moves):
            warn(note)
            builder.notes.append(note)
    else:
        columns, value, losses = returns.assets, None, 0.0 - moves * weights
    table = pd.DataFrame(
        {
            "type": [case.type for case in cases],
            "loss": losses.sum(axis=1),
            "detail": [case.detail for case in cases],
        },
        names,
    )
    order = np.argsort(-losses.sum(axis=1), kind="stable")
    return StressResult(
        table.iloc[order],
        pd.DataFrame(moves, names, builder.space.names).iloc[order],
        pd.DataFrame(losses, names, columns).iloc[order],
        value,
        tuple(dict.fromkeys(builder.notes)),
    )


def add_stress(scenarios: Scenarios, stresses: pd.DataFrame, probability: PerAsset) -> ScenarioSet:
    """Mix stress scenarios into a set, scaling its probabilities down to make room.

    Parameters
    ----------
    stresses : DataFrame
        A row a scenario, with the columns of `scenarios`, such as `StressResult.moves`.
    probability : float, or one per stress
        One number is the probability of all the stresses together, shared equally.

    References
    ----------
    Berkowitz (2000), A coherent framework for stress-testing.

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> crash = pd.DataFrame({"Hlth": -0.4, "Utils": -0.3}, ["crash"])
    >>> float(co.instruments.add_stress(returns, crash, 0.01).probabilities["crash"])
    0.01
    """
    base, stresses = as_scenarios(scenarios), with_row_names(stresses)
    probability = by_label(probability)
    if not isinstance(stresses, pd.DataFrame):
        raise InputError("stresses must be a DataFrame with a row a scenario, like result.moves.")
    extra = ScenarioSet(stresses, ordered=False)
    where = positions(extra.assets, base.assets, "The stresses' columns")
    if len(missing := base.assets.delete(where)):
        raise InputError(f"The stresses give no move for {listing(map(repr, missing))}.")
    chances = align(probability, stresses.index, "probability", fill=0.0)
    if not isinstance(probability, Mapping) and np.ndim(probability) == 0:
        chances /= len(chances)
    if chances.min() < 0 or chances.sum() >= 1 - 1e-12:
        raise InputError(
            "The stresses' probabilities must be 0 or more and add up to less than 1; they add up "
            f"to {chances.sum():g}. One percent is 0.01."
        )
    size = len(base) + len(extra)
    check_memory(8 * size * len(base.assets), "A copy of the scenarios", "Use fewer scenarios.")
    values = np.vstack([base.returns.to_numpy(), extra._matrix[:, np.argsort(where)]])
    index = base._index.astype(object).append(stresses.index)
    note = f"Stress scenarios hold {100 * chances.sum():.4g}% of the probability."
    return ScenarioSet(
        pd.DataFrame(values, index, base.assets, copy=False),
        np.concatenate([base._probabilities * (1 - chances.sum()), chances]),
        horizon=base.horizon,
        ordered=False,
        notes=[*base.notes, note],
        period=base.period,
        currency=base.currency,
    )


def _for_book(history: Any, book: Book) -> StressBuilder:
    engine = book._revaluer
    levels = engine.space.history(history)
    dates = _timestamps(levels.index)
    return StressBuilder(
        engine.space,
        engine.space.moves(levels).to_numpy(),
        dates,
        infer_horizon(dates),
        lambda moves: engine.pnl(moves, 0.0),
        priced=True,
        notes=[*book.notes, *levels.attrs["notes"]],
    )


def _in_order(history: Scenarios) -> ScenarioSet:
    returns = as_scenarios(history)
    table = returns.returns
    if (low := table.min()).min() < -1:
        raise InputError(
            f"{low.idxmin()!r} has a return of {low.min():.0%}. Give simple returns as decimals."
        )
    if len(table) > 20 and (low > 0.5).any():
        raise InputError("These look like prices. For weights, give the assets' returns.")
    if is_dated(table.index):
        table = table.sort_index(kind="stable")
    return ScenarioSet(table, horizon=returns.horizon, notes=returns.notes)


def _for_weights(returns: ScenarioSet, weights: Array) -> StressBuilder:
    dates = _timestamps(returns._index)
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.insert(0, _date_before(dates, returns.horizon))
    else:
        dates = pd.Index([None, *dates], dtype=object)
    return StressBuilder(
        FactorSpace.of_assets(returns.assets),
        returns._matrix,
        dates,
        returns.horizon,
        lambda moves: moves @ weights,
        priced=False,
        notes=list(returns.notes),
    )


def _date_before(dates: pd.DatetimeIndex, period: Horizon) -> pd.Timestamp:
    """The date from which the first return runs, which a table of returns does not hold."""
    months = {"month": 1, "quarter": 3, "year": 12}.get(period.unit)
    if months:
        step = (
            pd.offsets.MonthEnd(months) if dates[0].is_month_end else pd.DateOffset(months=months)
        )
    else:
        step = {"day": pd.offsets.BDay(), "week": pd.offsets.Week()}.get(period.unit)
    return pd.NaT if step is None else dates[0] - step * period.length


def _timestamps(index: pd.Index) -> pd.Index:
    return wall_clock(index) if isinstance(index, pd.PeriodIndex) else index


def _standard(builder: StressBuilder) -> Recipe:
    runs = _RUNS.get(builder.period.unit, (1,))
    return read_recipe(
        {
            "shock": [
                {"name": name, how: {kind: amount}}
                for name, how, kind, amount in _STANDARD_SHOCKS
                if kind in builder.space.kinds and kind not in builder.space.names
            ],
            "replay": [{"periods": count} for count in runs if count <= len(builder.past)],
            "worst": [{}] if len(builder.past) > 1 else [],
            "ladder": [{"extremes": True}],
        }
    )
