"""Is the CVaR to expect nearer than the fitted one to the CVaR that followed?

Every STEP periods, least CVaR is fitted to the last WINDOW, long-only and with a cap on each asset.

    python examples/cvar_to_expect.py [FILE WINDOW STEP]
"""

import sys

import numpy as np
import pandas as pd

import cvaropt as co

if sys.argv[1:]:
    returns, window, step = co.read_returns(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
else:
    returns, window, step = co.data.demo_returns(), 240, 192
limits = [co.Bounds(0, max(0.1, 2 / returns.shape[1]))]


def cvar(series):
    return co.risk.cvar(np.asarray(series)[:, None], [1.0])


rows = {}
for name, generator in {
    "history": co.scenarios.Historical(),
    "smoothed": co.scenarios.Smoothed(),
}.items():
    stated, followed = [], []
    for now in range(window, len(returns) - step + 1, step):
        scenarios = generator.generate(returns.iloc[now - window : now])
        result = co.optimize(scenarios, co.Minimize(co.CVaR()), limits)
        stated.append([result.cvar, co.validate(result).expected_cvar])
        followed.append(returns.iloc[now : now + step] @ result.weights)
    followed = np.array(followed)
    for figure, by_date in zip(["fitted", "to expect"], np.transpose(stated), strict=True):
        rows[name, figure] = {
            "mean stated": by_date.mean(),
            "realised": cvar(followed.ravel()),
            "understatement": cvar((followed / by_date[:, None]).ravel()),
        }
print(pd.DataFrame(rows).T.round(4).to_string())
