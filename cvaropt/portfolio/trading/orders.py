"""From target weights to orders in whole lots."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import by_label
from cvaropt._base.labels import Array, PerAsset, align, check_unique
from cvaropt._base.notebook import as_html
from cvaropt._base.text import listing
from cvaropt._base.units import brief
from cvaropt.formulation.terms.constraints import Budget, Cash
from cvaropt.formulation.terms.measures import CVaR
from cvaropt.formulation.terms.objectives import Minimize
from cvaropt.portfolio.optimization import portfolio_figures
from cvaropt.portfolio.problem import Compiled, Problem, state_problem
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.findings import DUST, findings, valued_at
from cvaropt.portfolio.trading.limits import (
    SAME_BOOK,
    from_holdings,
    further_charges,
    hard_limits,
    within_limits,
)
from cvaropt.portfolio.trading.lots import Order, whole_lots
from cvaropt.portfolio.trading.prices import Prices, latest_prices, require_prices
from cvaropt.scenarios.scenario_set import Scenarios

_BREACH_COLUMNS = ["value", "limit", "slack", "in_percent"]


@dataclass(frozen=True, eq=False, repr=False)
class TradeList:
    """Orders in whole lots. Weights are shares of `value`, the portfolio's worth before fees.

    Attributes
    ----------
    table : DataFrame
        By asset: price, held, trade and position (in units), amount (of the trade, in money,
        negative for a sale), fee, target_weight and weight.
    weights : Series
        After the trades, with the labels of the target.
    value, fees, cash : float
        `cash` is what is left after the trades and their fees.
    risk : DataFrame or None
        Rows "target" and "rounded"; columns expected_return, var, cvar and volatility.
    breaches : DataFrame
        The hard limits that `weights` breaks: value, limit, slack and in_percent. It is empty
        unless no lots were found that keep them all.
    notes : tuple of str
    labels : dict
        By row of `breaches`, the limit in words.

    Examples
    --------
    >>> trades = co.trade_list({"A": 1}, {"A": 30}, cash=910, lot_size=10, buy=0.01)
    >>> trades.orders.loc["A", "trade"].item(), trades.fees, trades.cash, trades.complies
    (30.0, 9.0, 1.0, True)
    """

    table: pd.DataFrame
    weights: pd.Series
    value: float
    fees: float
    cash: float
    risk: pd.DataFrame | None
    breaches: pd.DataFrame
    notes: tuple[str, ...]
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def orders(self) -> pd.DataFrame:
        """The rows of `table` that trade: sales first, as they pay for the purchases."""
        return self.table[self.table["trade"] != 0].sort_values("amount", kind="stable")

    @property
    def complies(self) -> bool:
        """Whether the orders keep every hard limit of the result that they lead to."""
        return self.breaches.empty

    def _headline(self) -> str:
        return f"{len(self.orders)} trades. Fees {self.fees:,.2f}; cash left {self.cash:,.2f}."

    def __repr__(self) -> str:
        orders = self.orders[["trade", "price", "amount", "fee"]]
        listed = [orders.to_string(max_rows=30)] if len(orders) else []
        return "\n".join([self._headline(), *listed, *self.notes])

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.orders, notes=self.notes)


def trade_list(
    target: Result | Mapping[Any, float] | pd.Series,
    prices: Prices,
    *,
    holdings: Mapping[Any, float] | pd.Series | None = None,
    cash: float = 0.0,
    lot_size: PerAsset = 1.0,
    buy: PerAsset | None = None,
    sell: PerAsset | None = None,
    scenarios: Scenarios | None = None,
) -> TradeList:
    """Round a target portfolio to trades in whole lots that the cash pays for, fees included.

    The orders for a result keep each of its hard limits, those on risk and on trades included. If
    no such lots are found, the nearest are returned with a warning, and `complies` is false.

    Parameters
    ----------
    target : Result, or weights by asset
        A weight on "Cash", or on the result's `Cash`, stays money unless `prices` has it.
    prices : Series, mapping or DataFrame
        Of a table, the last row is used.
    holdings : mapping or Series, optional
        Units held now, negative for a short. A Series named "value" holds money instead.
    cash : float
    lot_size : number or per-asset values
        Trades are multiples of it, except one that closes a position. Those left out have 1.
    buy, sell : number or per-asset values, optional
        Fees as a share of the amount traded. By default the result's `TradingCosts`, or none.
        Its impact and fixed charges are paid in either case.
    scenarios : scenario set, optional
        To measure the risk of plain weights, at 95%. A result brings its own.

    Returns
    -------
    TradeList

    Examples
    --------
    >>> trades = co.trade_list({"A": 0.6, "B": 0.4}, {"A": 70, "B": 45}, cash=1000)
    >>> trades.orders["trade"].to_dict(), trades.cash
    ({'B': 9.0, 'A': 8.0}, 35.0)
    """
    weights, problem = _target(target := by_label(target), scenarios)
    compiled = None if problem is None else Compiled(problem)
    quotes, cash_name = latest_prices(prices, weights.index), _cash_name(problem)
    money = cash_name if cash_name in weights.index and cash_name not in quotes.dropna() else None
    assets = weights.index if money is None else weights.index.drop(money)
    places, quoted = weights.index.get_indexer(assets), quotes.reindex(assets).to_numpy()
    aim = np.where(weights[assets].abs() > DUST, weights[assets], 0.0)
    held = _held(by_label(holdings), assets, aim != 0, quotes)
    priced = np.isfinite(quoted) & (quoted > 0)
    price = np.where(priced, quoted, 1.0)
    if (value := float(held @ price + check_number(cash, "cash"))) <= 0:
        raise InputError(f"Holdings and cash are worth {value:,.2f}. Give the cash to invest.")
    lots = align(_without(lot_size, money), assets, "lot_size", fill=1.0)
    if (lots <= 0).any():
        raise InputError(f"lot_size must be above 0; {assets[lots <= 0][0]!r} has not.")
    costs = None if problem is None else problem.costs
    buying, selling = (
        _rates(given, getattr(costs, side, 0.0), weights.index, cash_name, side)[places]
        for side, given in (("buy", buy), ("sell", sell))
    )
    order = Order(
        price, priced, held, aim * value / price, lots, buying, selling, cash, places, len(weights)
    )

    breaches = pd.DataFrame(columns=["rule", *_BREACH_COLUMNS]).rename_axis("constraint")
    if isinstance(target, Result) and compiled is not None:
        order, checked = _under_limits(order, target, compiled)
        trades = within_limits(checked, order)
        breaches = _breaches(checked, order.weights(trades))
    else:
        order = replace(order, reserve=_loan(aim, 0.0 if money is None else weights[money]))
        trades = whole_lots(order)
    after, risk = order.weights(trades), None
    columns = {
        "price": quoted,
        "held": held,
        "trade": trades,
        "position": held + trades,
        "amount": trades * price,
        "fee": order.fees(trades),
        "target_weight": aim,
        "weight": after[places],
    }
    table = pd.DataFrame(columns, assets.to_flat_index().rename("asset"))
    if compiled is not None:
        rows = [portfolio_figures(compiled, one) for one in (weights.to_numpy(), after)]
        risk = pd.DataFrame(rows, pd.Index(["target", "rounded"], name="portfolio"))
    labels, breaches = breaches["rule"].to_dict(), breaches[_BREACH_COLUMNS]
    return TradeList(
        table=table,
        weights=pd.Series(after, weights.index, name="weight"),
        value=value,
        fees=order.bill(trades),
        cash=order.cash_after(trades),
        risk=risk,
        breaches=breaches,
        notes=_notes(target, table, value, breaches, problem),
        labels=labels,
    )


def _held(holdings: Any, assets: pd.Index, wanted: Array, quotes: pd.Series) -> Array:
    """Return the units held. What is held or `wanted` must have a price."""
    if holdings is not None and not isinstance(holdings, Mapping | pd.Series):
        raise InputError("holdings must give the units held by asset, such as {'A': 100}.")
    if (kind := getattr(holdings, "name", None)) in ("weight", "current"):
        raise InputError("holdings are weights here. Give units: weight * value / price.")
    held = align({} if holdings is None else holdings, assets, "holdings", fill=0.0).copy()
    prices = require_prices(quotes, assets[needed := wanted | (held != 0)])
    if kind == "value":
        held[needed] /= prices
    return held


def _under_limits(order: Order, result: Result, compiled: Compiled) -> tuple[Order, Compiled]:
    """Give an order a result's charges and cash limits, and restate its rules from what is held."""
    budgets = (rule.total for rule in compiled.problem.constraints if isinstance(rule, Budget))
    budget = next(budgets, 1.0)
    order = replace(order, outside=0.0 if budget is None else 1 - budget)
    before, places, target = order.weights(0 * order.held), order.places, order.target
    checked = Compiled(from_holdings(compiled.problem, compiled.market, before))
    if result.current is not None and np.abs(result.current - before).max() <= SAME_BOOK:
        kept = np.abs(result.current - result.weights).to_numpy()[places] <= DUST
        target = np.where(kept & (target != 0), order.held, target)
    # Cash may end below what the budget leaves only as far as the target borrows.
    left = 1 - order.outside - float(result.weights.iloc[places].sum())
    floor = np.delete(hard_limits(checked, before).lower, places).max(initial=-np.inf)
    reserve = order.outside + max(left if left < -1e-7 else 0.0, floor)
    charges = further_charges(checked, before)
    return replace(order, target=target, reserve=reserve, charges=charges), checked


def _loan(aim: Array, stated: float) -> float:
    """What plain weights borrow, as a negative weight. It must be `stated` as their cash."""
    if 1 - aim.sum() < min(stated, 0) - 0.005:
        raise InputError(
            f"The target weights total {aim.sum():.2%}, which would overdraw. Give fractions that "
            "total 1 at most, or state the loan as a negative weight on 'Cash'."
        )
    return float(stated) if stated < -1e-7 else 0.0


def _breaches(checked: Compiled, weights: Array) -> pd.DataFrame:
    found = findings(valued_at(checked, weights), weights, 0.0, traded=True, unspent=np.inf)
    return found[found["state"] == "breach"].rename(columns={"headroom": "slack"})


def _target(target: Any, scenarios: Scenarios | None) -> tuple[pd.Series, Problem | None]:
    if isinstance(target, Result):
        if isinstance(target._source, Problem):
            if scenarios is not None:
                raise InputError("A result brings its own scenarios. Leave out scenarios=.")
            return target.weights, target._source
        raise InputError(
            "A saved result holds no constraints or costs. Pass its .weights, with any fees."
        )
    if not isinstance(target, Mapping | pd.Series) or not len(target):
        raise InputError("target must be a result of optimize, or weights such as {'A': 0.6}.")
    assets, problem = pd.Index(list(target.keys())), None
    check_unique(assets, "The target weights")
    if scenarios is not None:
        rules = [Cash(None)] if Cash().name in assets else []
        problem = state_problem(scenarios, Minimize(CVaR()), rules)
        assets = problem.scenarios.assets
    return pd.Series(align(target, assets, "The target weights", fill=0.0), assets), problem


def _cash_name(problem: Problem | None) -> str:
    return (problem and problem.cash) or Cash.name


def _without(values: PerAsset, name: Hashable) -> PerAsset:
    labelled = isinstance(values := by_label(values), Mapping | pd.Series)
    return {key: x for key, x in values.items() if key != name} if labelled else values


def _rates(
    given: PerAsset | None, default: PerAsset, assets: pd.Index, cash: Hashable, side: str
) -> Array:
    risky, rates = assets != cash, np.zeros(len(assets))
    stated = _without(default if given is None else given, cash)
    if not isinstance(stated, Mapping) and np.shape(stated) == (len(assets),):
        stated = np.asarray(stated)[risky]
    rates[risky] = align(stated, assets[risky], f"The {side} fee")
    if ((rates < 0) | (rates >= 1)).any():
        raise InputError(f"The {side} fee must be from 0 to below 1: 0.001 is 10 basis points.")
    return rates


def _notes(
    target: Any, table: pd.DataFrame, value: float, breaches: pd.DataFrame, problem: Problem | None
) -> tuple[str, ...]:
    notes = []
    if isinstance(target, Result) and problem and problem.current is not None:
        assert target.current is not None
        held = (table["held"] * table["price"]).fillna(0) / value
        if (apart := (held - target.current[table.index]).abs()).max() > SAME_BOOK:
            notes.append(
                "These holdings are not those that the result was optimised from: "
                f"{apart.idxmax()!r} is {apart.max():.1%} of the portfolio apart."
            )
    if len(missed := table.index[(table["target_weight"] != 0) & (table["position"] == 0)]):
        notes.append(f"Rounding leaves no position in {listing(map(repr, missed))}.")
    idle = (table["target_weight"] - table["weight"]).sum() - table["fee"].sum() / value
    if idle > 0.01:
        notes.append(f"Whole lots leave {idle:.1%} of the portfolio uninvested, beyond the target.")
    for name, (level, _, slack, in_percent) in zip(breaches.index, breaches.values, strict=True):
        size = f": it is {brief(level, in_percent)}," if np.isfinite(level) else ""
        by = "under 0.001%" if in_percent and slack > -1e-5 else brief(-slack, in_percent)
        notes.append(f"Rounding breaks {name}{size} off by {by}.")
    if len(breaches):
        notes.append(
            "No whole lots were found that keep every limit, so these orders do not comply. Use "
            "smaller lots, or widen the limit."
        )
    for note in notes:
        warn(note)
    return tuple(notes)
