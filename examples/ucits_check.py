"""A broker's statement and a UCITS mandate in; the breaches, the orders and a report out.

The companies, their prices and the statement are invented. The script writes prices.csv and
compliance.html to the current folder. With those prices, the command line does the same:

    cvaropt check prices.csv --mandate examples/ucits.toml --mend --report compliance.html
"""

from pathlib import Path

import numpy as np
import pandas as pd

import cvaropt as co

HERE = Path(__file__).parent
last = pd.read_csv(HERE / "statement.csv", skiprows=3, index_col="Symbol")["Price"].dropna()

# Four years of daily prices: a fat-tailed market that shares follow and the bond does not.
random, dates = np.random.default_rng(0), pd.bdate_range(end="2025-06-30", periods=1001)
shares = last.index != "GOVT"
betas = shares * random.uniform(0.6, 1.4, len(shares))
own = np.where(shares, 0.009, 0.002) * random.standard_t(5, (len(dates), len(shares)))
growth = np.cumprod(1.0004 + 0.007 * random.standard_t(4, (len(dates), 1)) * betas + own, axis=0)
table = pd.DataFrame(growth / growth[-1], dates, last.index) * last
table.round(4).to_csv("prices.csv", index_label="date")

prices, returns = co.read_prices("prices.csv"), co.read_returns("prices.csv")
mandate = co.Mandate.load(HERE / "ucits.toml")

today = mandate.check(returns, prices=prices)
print(today, end="\n\n")

mended = today.mend()
orders = mandate.trade_list(mended, prices)
print(orders, end="\n\n")
print("Compliant after the orders:", mandate.check(returns, orders=orders, prices=prices).passes)

report = co.report.Report(today, mended=mended, trades=orders, mandate=mandate, currency="EUR")
print("Wrote", report.write("compliance.html").name)
