"""Backtest historical, delta-gamma and Monte Carlo VaR on currency options.

Each day holds a fresh two-week call on a million euros: long or short, at or out of the money.
The exchange rate is invented. Pass a file of daily rates to use its first column instead.
"""

import sys

import numpy as np
import pandas as pd

import cvaropt as co
from cvaropt.instruments import Book, Option, book_forecasts

CONFIDENCE = 0.95
METHODS = {
    "full": "historical",
    "delta-gamma-normal": "delta-gamma, normal",
    "delta-gamma-cornish-fisher": "delta-gamma, Cornish-Fisher",
    "monte-carlo": "Monte Carlo",
}

if len(sys.argv) > 1:
    rates = co.read_prices(sys.argv[1]).iloc[:, 0].dropna()
else:
    steps = 0.0055 * np.random.default_rng(0).standard_t(8, 750)
    rates = pd.Series(1.1 * np.exp(steps.cumsum()), pd.bdate_range("2023-01-02", periods=750))

rows = {}
for side, quantity in (("long", 1e6), ("short", -1e6)):
    for strike, moneyness in (("at the money", 1.0), ("2% out", 1.02)):
        call = Option(
            "call",
            quantity=quantity,
            spot="FX",
            moneyness=moneyness,
            years=10 / 252,
            rate=0.04,
            income_rate=0.02,
            volatility=0.10,
        )
        made = book_forecasts(
            rates.to_frame("FX"), Book({"call": call}), CONFIDENCE, methods=METHODS, size=2000
        )
        for method, label in METHODS.items():
            test = co.backtest.evaluate(made.pnl, made.var[method], CONFIDENCE)
            rows[f"{side}, {strike}", label] = {
                "mean VaR": round(made.var[method].mean()),
                "exceptions": test.exceptions,
                "Kupiec p": round(test.tests.loc["kupiec", "p_value"], 3),
                "zone": test.zone,
            }

days = len(made.pnl)
print(f"{days} days at {CONFIDENCE:.0%}: expect {days * (1 - CONFIDENCE):.0f} exceptions.\n")
print(pd.DataFrame.from_dict(rows, orient="index").to_string())
