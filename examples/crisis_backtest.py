"""One-day 99% VaR of the S&P 500 by six methods, in a calm period and in a crisis."""

import pandas as pd
from arch.data import sp500

import cvaropt as co

WINDOW = 1000
PERIODS = {"Calm": ("2004", "2006"), "Crisis": ("2007", "2009")}
MODELS = {
    "historical": {"method": "historical"},
    "equal weights": {"method": "normal", "volatility": "window", "span": 250},
    "EWMA": {"method": "normal", "volatility": "ewma"},
    "GARCH, normal": {"method": "normal", "volatility": "garch"},
    "GARCH, Student t": {"method": "student-t", "volatility": "garch"},
    "GJR, filtered": {"method": "filtered", "volatility": "gjr"},
}

returns = sp500.load()["Adj Close"].pct_change().dropna()
history = returns.loc[:"2009"].iloc[len(returns.loc[:"2003"]) - WINDOW :]
forecasts = {
    name: co.backtest.forecast(history, window=WINDOW, refit=63, **model)
    for name, model in MODELS.items()
}

for period, (start, end) in PERIODS.items():
    results = {name: one.evaluate(start, end) for name, one in forecasts.items()}
    table = pd.DataFrame.from_dict(
        {
            name: {
                "exceptions": result.exceptions,
                "zone": result.zone,
                "mean VaR": f"{result.table['var'].mean():.2%}",
                "loss, bp": round(1e4 * result.quantile_loss, 2),
                "verdict": result.verdict,
            }
            for name, result in results.items()
        },
        orient="index",
    )
    print(f"{period}, {start}-{end}: {results['EWMA'].expected:.1f} exceptions expected")
    print(table.to_string(), end="\n\n")
