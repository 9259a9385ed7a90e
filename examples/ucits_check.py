"""A broker's statement and a UCITS mandate in; the breaches, the orders and a report out.

The companies and the statement are invented, and the prices simulated. The report goes to the
current folder. The command line does the same:

    cvaropt check examples/ucits_prices.csv --mandate examples/ucits.toml --mend --report r.html
"""

from pathlib import Path

import cvaropt as co

here = Path(__file__).parent
prices = co.read_prices(here / "ucits_prices.csv")
returns = co.read_returns(here / "ucits_prices.csv")
mandate = co.Mandate.load(here / "ucits.toml")  # it names statement.csv as its holdings

today = mandate.check(returns, prices=prices)
print(today, end="\n\n")

mended = today.mend()
orders = mandate.trade_list(mended, prices)
print(orders, end="\n\n")
print("Compliant after the orders:", mandate.check(returns, orders=orders, prices=prices).passes)

report = co.report.Report(today, mended=mended, mandate=mandate, prices=prices, currency="EUR")
print("Wrote", report.write("compliance.html").name)
