"""Protective puts chosen by CVaR, against those that minimise variance, on one premium budget.

The holding is the equal-weighted demo industries. The puts' volatilities are invented, with the
usual skew. Variance counts the gains that a hedge gives up as risk removed; CVaR looks only at
the tail, so it spends the same money on other strikes.
"""

import pandas as pd

import cvaropt as co
from cvaropt.instruments import Book, Equity, Option

history = (1 + co.data.demo_returns().mean(axis=1)).cumprod().to_frame("Market")

puts = {
    f"Put {strike}": Option(
        "put",
        quantity=0,
        spot="Market",
        strike=strike,
        years=1 / 12,
        rate=0.03,
        volatility=0.17 + 0.006 * (100 - strike),
    )
    for strike in (88, 92, 96, 100, 104)
}
book = Book({"Shares": Equity(quantity=10_000, spot="Market"), **puts}, {"Market": 100})
moves = book.scenarios(history)

limits = {"premium": 0.005 * book.value, "upper": 10_000}
hedges = {
    "by CVaR": co.hedge(moves, book, 0.95, **limits),
    "by variance": co.hedge(moves, book, 0.95, measure=co.Variance(), **limits),
}

print(f"Shares worth {book.value:,.0f}, and {limits['premium']:,.0f} to spend on one-month puts:\n")
print(pd.DataFrame({name: hedge.quantities for name, hedge in hedges.items()}).round(0))
risk = {name: hedge.risk.loc["after"] for name, hedge in hedges.items()}
print("\nOne month's P&L, with VaR and CVaR at 95%:\n")
print(pd.DataFrame({"unhedged": hedges["by CVaR"].risk.loc["before"], **risk}).round(0))
