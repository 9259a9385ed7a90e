"""From target weights to orders in whole lots."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import as_pandas, by_label
from cvaropt._base.labels import Array, PerAsset, align, check_unique, find, floats
from cvaropt._base.notebook import as_html
from cvaropt._base.text import did_you_mean, listing
from cvaropt.formulation.terms.constraints import Budget, Cash
from cvaropt.formulation.terms.measures import CVaR
from cvaropt.formulation.terms.objectives import Minimize
from cvaropt.portfolio.optimization import portfolio_figures
from cvaropt.portfolio.problem import Compiled, Problem, state_problem
from cvaropt.portfolio.result import Result, brief
from cvaropt.portfolio.trading.findings import DUST, findings, valued_at
from cvaropt.portfolio.trading.limits import (
    SAME_BOOK,
    from_holdings,
    further_charges,
    hard_limits,
    within_limits,
)
from cvaropt.portfolio.trading.lots import Order, whole_lots
from cvaropt.scenarios.scenario_set import Scenarios

Prices: TypeAlias = Mapping[Any, float] | pd.Series | pd.DataFrame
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
    target, holdings = by_label(target), by_label(holdings)
    weights, problem = _target(target, scenarios)
    compiled = None if problem is None else Compiled(problem)
    quotes, rule = latest_prices(prices, weights.index), _cash_rule(problem)
    money = rule.name if rule.name in weights.index and rule.name not in quotes.dropna() else None
    assets = weights.index if money is None else weights.index.drop(money)
    places = weights.index.get_indexer(assets)
    aim = np.where(weights[assets].abs() > DUST, weights[assets], 0.0)
    if holdings is not None and not isinstance(holdings, Mapping | pd.Series):
        raise InputError("holdings must give the units held by asset, such as {'A': 100}.")
    if getattr(holdings, "name", None) in ("weight", "current"):
        raise InputError("holdings are weights here. Give units: weight * value / price.")
    held = align({} if holdings is None else holdings, assets, "holdings", fill=0.0)
    needed = (aim != 0) | (held != 0)
    require_prices(quotes, assets[needed])
    quoted = quotes.reindex(assets).to_numpy()
    priced = np.isfinite(quoted) & (quoted > 0)
    price = np.where(priced, quoted, 1.0)
    if getattr(holdings, "name", None) == "value":
        held = held / price
    value = float(held @ price + check_number(cash, "cash"))
    if value <= 0:
        raise InputError(f"Holdings and cash are worth {value:,.2f}. Give the cash to invest.")
    lots = align(_without(lot_size, money), assets, "lot_size", fill=1.0)
    if (lots <= 0).any():
        raise InputError(f"lot_size must be above 0; {assets[lots <= 0][0]!r} has not.")

    def shares(trades: Array, money_left: float = cash) -> Array:
        after = np.full(len(weights), money_left / value)  # the cash's place
        after[places] = (held + trades) * price / value
        return after

    lower, upper = np.full(len(weights), -np.inf), np.full(len(weights), np.inf)
    checked, charges, wanted = None, None, aim * value / price
    if isinstance(target, Result) and compiled is not None:
        before = shares(0 * held)
        checked = Compiled(from_holdings(compiled.problem, compiled.market, before))
        charges, limits = further_charges(checked, before), hard_limits(checked, before)
        lower, upper = limits.lower, limits.upper
        if target.current is not None and np.abs(target.current - before).max() <= SAME_BOOK:
            kept = np.abs(target.current - weights).to_numpy()[places] <= DUST
            wanted = np.where(kept & (aim != 0), held, wanted)
    reserve = _reserve(weights, aim, money, lower, isinstance(target, Result))
    costs = None if problem is None else problem.costs
    order = Order(
        prices=price,
        held=held,
        target=wanted,
        lots=lots,
        buy=_rates(buy, costs.buy if costs else 0.0, weights.index, rule.name, "buy")[places],
        sell=_rates(sell, costs.sell if costs else 0.0, weights.index, rule.name, "sell")[places],
        lowest=lower[places] * value / price,
        highest=upper[places] * value / price,
        spendable=cash - reserve * value,
        value=value,
        charges=None if charges is None else lambda trades: value * charges.value(shares(trades)),
    )

    def weights_after(trades: Array) -> Array:
        return shares(trades, reserve * value + order.spare(trades))

    if checked is None:
        trades = whole_lots(order)
    else:
        trades = within_limits(checked, order, priced, weights_after, places, charges)
    after, fees = weights_after(trades), order.fees(trades)
    columns = {
        "price": quoted,
        "held": held,
        "trade": trades,
        "position": held + trades,
        "amount": trades * price,
        "fee": fees,
        "target_weight": aim,
        "weight": after[places],
    }
    table = pd.DataFrame(columns, assets.to_flat_index().rename("asset"))
    risk, breaches = None, pd.DataFrame(columns=_BREACH_COLUMNS).rename_axis("constraint")
    labels: dict[str, str] = {}
    if compiled is not None:
        rows = [portfolio_figures(compiled, one) for one in (weights.to_numpy(), after)]
        risk = pd.DataFrame(rows, pd.Index(["target", "rounded"], name="portfolio"))
    if checked is not None:
        found = findings(valued_at(checked, after), after, 0.0, traded=True)
        # What lots leave uninvested is reported as cash, not as a breach of being fully invested.
        budgets = [rule.name for rule in checked.rules if isinstance(rule.constraint, Budget)]
        found = found[found["state"] == "breach"].drop(budgets, errors="ignore")
        breaches = found.rename(columns={"headroom": "slack"})[_BREACH_COLUMNS]
        labels = found["rule"].to_dict()
    return TradeList(
        table=table,
        weights=pd.Series(after, weights.index, name="weight"),
        value=value,
        fees=order.bill(trades),
        cash=reserve * value + order.spare(trades),
        risk=risk,
        breaches=breaches,
        notes=_notes(target, table, value, breaches, problem),
        labels=labels,
    )


def latest_prices(prices: Prices, assets: pd.Index | None = None) -> pd.Series:
    """Return prices by asset; those of a table are its last date's, never an older one.

    Those of `assets` take their labels, which may have two levels.
    """
    prices = as_pandas(prices)
    if isinstance(prices, pd.DataFrame) and len(prices):
        dated = isinstance(prices.index, pd.DatetimeIndex | pd.PeriodIndex)
        if dated or all(dtype.kind in "fiu" for dtype in prices.dtypes):
            prices = prices.iloc[prices.index.argmax() if dated else -1]
        elif isinstance(prices := by_label(prices), pd.DataFrame):
            prices = prices.iloc[-1]
    if not isinstance(prices, Mapping | pd.Series):
        raise InputError("prices must be labelled by asset, such as {'A': 101.5}.")
    quotes = pd.Series(prices, dtype=object)
    check_unique(quotes.index, "prices")
    labels = quotes.index
    if assets is not None:
        pairs = zip(labels, find(labels, assets), strict=True)
        names = [name if place < 0 else assets[place] for name, place in pairs]
        labels = pd.Index(names, dtype=object, tupleize_cols=False)
    return pd.Series(floats(quotes, "prices"), labels)


def require_prices(quotes: pd.Series, assets: pd.Index) -> Array:
    """Return the prices of `assets`, each of which must have one."""
    found = quotes.reindex(assets).to_numpy()
    if (bad := ~(np.isfinite(found) & (found > 0))).any():
        hint = "" if assets[bad][0] in quotes else did_you_mean(assets[bad][0], quotes.index)
        raise InputError(
            f"There is no current price above 0 for {listing(map(repr, assets[bad]))}. Give one: "
            f"an older price is never used in its place.{hint}"
        )
    return found


def shortfall(slack: float, in_percent: bool) -> str:
    """Write by how much a limit is broken."""
    return "under 0.001%" if in_percent and slack > -1e-5 else brief(-slack, in_percent)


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


def _cash_rule(problem: Problem | None) -> Cash:
    rules = () if problem is None else problem.constraints
    return next((hard for rule in rules if isinstance(hard := rule._hard, Cash)), Cash())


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


def _reserve(weights: pd.Series, aim: Array, money: Hashable, lower: Array, solved: bool) -> float:
    """The least cash to end with, as a weight. It is negative only if the target borrows."""
    left = 1 - float(aim.sum())
    stated = 0.0 if money is None else float(weights[money])
    if not solved and left < min(stated, 0) - 0.005:
        raise InputError(
            f"The target weights total {aim.sum():.2%}, which would overdraw. Give fractions that "
            "total 1 at most, or state the loan as a negative weight on 'Cash'."
        )
    borrowed = min(left if solved else stated, 0.0)
    floor = -np.inf if money is None else float(lower[weights.index.get_loc(money)])
    return max(borrowed if borrowed < -1e-7 else 0.0, floor)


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
        notes.append(f"Rounding breaks {name}{size} off by {shortfall(slack, in_percent)}.")
    if len(breaches):
        notes.append(
            "No whole lots were found that keep every limit, so these orders do not comply. Use "
            "smaller lots, or widen the limit."
        )
    for note in notes:
        warn(note)
    return tuple(notes)
