"""Least CVaR, Markowitz, a VaR limit and equal weight, out of sample on twelve US industries."""

import cvaropt as co

returns = co.data.demo_returns().loc["1980":]

record = co.backtest.walk_forward(
    returns,
    {
        "least CVaR": co.Minimize(co.CVaR(0.95)),
        "Markowitz": co.Minimize(co.Variance()),
        "VaR limit": co.backtest.Strategy(
            co.Maximize(co.ExpectedReturn()), [co.VaR(0.95, method="normal") <= 0.06]
        ),
        "equal weight": "equal",
    },
    [co.Bounds(0, 0.35)],
    window=120,
    rebalance="year",
    costs=0.001,
)
print(record)

print("\nThe deepest drawdown of each strategy ended on:")
print(record.drawdown.idxmax().dt.date.to_string())

# Were the VaR forecasts sound? They go straight into the statistical tests.
forecasts = record.forecasts["least CVaR"]
verdict = co.backtest.evaluate(forecasts["return"], forecasts["var"], confidence=record.confidence)
print(f"\nLeast CVaR: {verdict.exceptions} losses beyond VaR, {verdict.expected:.0f} expected.")
