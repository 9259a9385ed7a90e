"""A mandate's own holdings, or orders on them, checked against its rules."""

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.frames import short_names
from cvaropt._base.labels import align
from cvaropt.formulation.terms.costs import paid_once
from cvaropt.mandate import sources
from cvaropt.mandate.holdings import Account
from cvaropt.mandate.names import at
from cvaropt.portfolio.problem import Compiled
from cvaropt.portfolio.trading.compliance import Compliance, assess
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.portfolio.trading.prices import Prices, require_prices

if TYPE_CHECKING:
    from cvaropt.mandate.document import Mandate


def checked(
    mandate: "Mandate",
    scenarios: sources.Data,
    weights: Any,
    orders: Any,
    prices: Prices | None,
    history: Any,
) -> Compliance:
    """Do the work of `Mandate.check`."""
    if weights is not None and orders is not None:
        raise InputError("Give the weights to check or the orders that lead to them, not both.")
    with at(mandate._source):
        translation = mandate._translation(scenarios, prices, history, None, ())
        held, assets = translation.current, translation.scenarios.assets
        if held is None and weights is None:
            raise InputError(
                "there are no holdings to check. Give --holdings, or [holdings] in the mandate."
            )
        if held is None:  # nothing is known to trade
            given = getattr(weights, "weights", weights)
            if isinstance(given, dict | pd.Series) and "Cash" not in assets:
                given = {name: x for name, x in given.items() if name != "Cash"}
            translation = mandate._translation(scenarios, prices, history, given, ())
        problem = mandate._problem(translation.arguments())
        account = None if orders is None else mandate._account(assets, prices)
    if weights is not None:
        return assess(problem, weights, current=held)
    assert held is not None
    after, fees, unspent = held, 0.0, 0.0
    if account is not None:
        after, compiled = held + _traded(orders, account), Compiled(problem)
        fees = paid_once(compiled.costs, compiled.market.vector(after, "The orders"))
        unspent = (account.lots * account.prices)[after != 0].sum() / account.value
    if problem.cash in assets:  # a column of the scenarios, through which the orders are paid
        after = after.copy()
        after[problem.cash] += 1 - after.sum() - fees
    cash = 1 - after.sum() - fees
    return assess(problem, after, cash=cash, fees=fees, unspent=unspent, current=held)


def _traded(orders: Any, account: Account) -> pd.Series:
    """Turn orders in units, or in money if they are named "value", into changes of weight."""
    assets = account.weights.index
    if account.value is None:
        raise InputError(
            "Orders are in units or money, and the holdings in weights. Give quantities or values, "
            "or the portfolio's value."
        )
    if isinstance(orders, TradeList):
        orders = orders.table["trade"]
    elif isinstance(orders, str | os.PathLike):
        from cvaropt.data.positions.orders import read_orders

        names = short_names(assets).map(str)
        orders = read_orders(orders, list(names)).reindex(names, fill_value=0.0).set_axis(assets)
    amounts = pd.Series(align(orders, assets, "The orders", fill=0.0), assets)
    if getattr(orders, "name", None) != "value":
        amounts[amounts != 0] *= require_prices(account.prices, assets[amounts != 0])
    return amounts / account.value
