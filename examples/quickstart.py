"""From returns to the portfolio of least CVaR, its sources of risk and the frontier."""

import cvaropt as co

returns = co.data.demo_returns()  # or your own: co.read_returns("prices.csv")
scenarios = co.scenarios.Smoothed().generate(returns)  # holds up best out of sample
limits = [co.Bounds(0, 0.25)]

result = co.optimize(scenarios, co.Minimize(co.CVaR(0.95)), limits)
print(result, end="\n\n")

parts = co.risk.decompose(scenarios, result.weights, 0.95)
print(parts.loc[result.weights > 0, ["weight", "component_cvar"]].round(4), end="\n\n")

frontier = co.frontier(scenarios, co.CVaR(0.95), limits, points=5)
print(frontier.table[["expected_return", "var", "cvar"]].round(4))
