"""Rebalance a book under group, turnover and two CVaR limits, with costs, down to the orders.

The returns are monthly, so every limit on risk is for one month. The prices and holdings are
invented. mandate.toml, beside this script, shows how such a problem is written as a file.
"""

import pandas as pd

import cvaropt as co

returns = co.data.demo_returns()
prices = pd.Series(
    [61.2, 38.5, 92.1, 74.8, 55.3, 148, 29.7, 47.6, 83.4, 116.9, 42.2, 67], returns.columns
)
units = pd.Series(
    [9800, 10400, 5400, 8000, 0, 4700, 10100, 12600, 3600, 4300, 9500, 0], returns.columns
)
cash = 100_000
current = units * prices / (units @ prices + cash)

result = co.optimize(
    returns,
    co.Maximize(co.ExpectedReturn()),
    [
        co.Bounds(0, 0.25),
        co.Cash(0.01, 0.05, rate=0.003),
        co.Group(["NoDur", "Utils", "Hlth", "Telcm"], name="Defensive").between(0.40, 0.65),
        co.Group(["Durbl", "Manuf", "Enrgy", "Chems"], name="Cyclical") <= 0.30,
        co.Turnover(current) <= 0.50,
        co.CVaR(0.95) <= 0.078,
        co.CVaR(0.99) <= 0.116,
    ],
    costs=co.TradingCosts(current, buy=0.001, sell=0.001, holding_period=12),
)
print(result, end="\n\n")

binding = result.constraints[result.constraints["binding"]]
print("Binding limits, and the monthly return gained per unit that each is raised:")
print(binding[["limit", "shadow_price"]].round(5), end="\n\n")

trades = co.trade_list(result, prices, holdings=units, cash=cash, lot_size=10)
print(trades, end="\n\n")
print(trades.risk.round(5))
