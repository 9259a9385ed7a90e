"""How far least CVaR beats least variance at equal return, on books drawn from a known law.

Each is long-only, fitted to one sample and judged on a large fresh one. Both are given the true
means, so their true returns are equal and only their risk differs.

    python examples/skewed_books.py [SEEDS]
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import norm

import cvaropt as co

LEVELS = (0.95, 0.99)
ROWS = (500, 20_000)
FRESH = 200_000


def shares(rng, rows):
    """A month of 20 shares on one market, with Student t shocks: fat tails, but no skew."""
    beta, own = np.linspace(0.6, 1.4, 20), np.tile([0.04, 0.05, 0.06, 0.07], 5)
    moves = 0.045 * beta * rng.normal(size=(rows, 1)) + own * rng.normal(size=(rows, 20))
    return np.maximum(0.002 + 0.005 * beta + moves * np.sqrt(3 / rng.chisquare(5, (rows, 1))), -1)


def credit(rng, rows):
    """A year of 20 loans and 4 funds of shares, which all turn on one economy (Vasicek's model).

    A loan defaults with a chance of 0.5% to 4% and then loses 60%. It pays 2%, and twice its
    expected loss. The funds have normal returns, with volatilities of 8% to 16%.
    """
    economy, chance = rng.normal(size=(rows, 1)), np.geomspace(0.005, 0.04, 20)
    health = np.sqrt(0.3) * economy + np.sqrt(0.7) * rng.normal(size=(rows, 20))
    loans = np.where(health < norm.ppf(chance), -0.6, 0.02 + 2 * 0.6 * chance)
    volatility = np.linspace(0.08, 0.16, 4)
    funds = 0.02 + volatility * (0.35 + 0.6 * economy + 0.8 * rng.normal(size=(rows, 4)))
    return np.hstack([loans, funds])


def sold_options(rng, rows):
    """A month of 10 shares, and of puts sold on each, 5% out of the money and backed by cash.

    One month in 25 the market crashes by 15%. The puts sell at Black-Scholes prices for a
    volatility a tenth above the true one.
    """
    own, crash = np.linspace(0.03, 0.07, 10), rng.random((rows, 1)) < 0.04
    market = 0.035 * rng.normal(size=(rows, 1)) - 0.15 * (crash - 0.04)
    stock = 0.007 + market + own * rng.normal(size=(rows, 10))
    strike, implied = 0.95, 1.1 * np.sqrt(0.035**2 + 0.15**2 * 0.04 * 0.96 + own**2)
    d = np.log(strike) / implied
    premium = strike * norm.cdf(d + implied / 2) - norm.cdf(d - implied / 2)
    return np.hstack([stock, (premium - np.maximum(strike - 1 - stock, 0)) / strike])


def unrelated_funds(rng, rows, volatility, reward):
    """Four funds with normal returns, of once to twice `volatility`, that earn `reward` of it."""
    moves = 0.5 * rng.normal(size=(rows, 1)) + 0.87 * rng.normal(size=(rows, 4))
    return volatility * np.linspace(1, 2, 4) * (reward + moves)


def credit_overlay(rng, rows):
    """A year of those loans, beside funds that owe nothing to them, such as government bonds."""
    return np.hstack([credit(rng, rows)[:, :20], 0.02 + unrelated_funds(rng, rows, 0.04, 0.25)])


def put_overlay(rng, rows):
    """A month of those sold puts, beside funds that owe nothing to them."""
    return np.hstack([sold_options(rng, rows)[:, 10:], unrelated_funds(rng, rows, 0.02, 0.15)])


def savings(law, seeds):
    """Yield, by sample, the share of least variance's true CVaR that least CVaR saves."""
    fresh = co.ScenarioSet(law(np.random.default_rng(0), FRESH))
    means = fresh.mean()
    target = means.mean()  # what equal weights earn
    rules = [co.ExpectedReturn().between(target, target)]

    def least(measure, scenarios):
        return co.optimize(scenarios, co.Minimize(measure), rules, expected_returns=means).weights

    for rows, seed in product(ROWS, range(1, seeds + 1)):
        sample = law(np.random.default_rng([seed, rows]), rows)
        rival = least(co.Variance(), sample)
        sets = {"history": sample, "smoothed": co.scenarios.Smoothed().generate(sample)}
        for level, name in product(LEVELS, sets):
            ours, theirs = (
                co.risk.cvar(fresh, weights, confidence=level)
                for weights in (least(co.CVaR(level), sets[name]), rival)
            )
            yield law.__name__, rows, f"{level:.0%} {name}", 1 - ours / theirs


def summary(saved):
    return f"{saved.mean():+.1%}" + (f" ({saved.sem():.1%})" if len(saved) > 1 else "")


if __name__ == "__main__":
    warnings.simplefilter("ignore", co.CvaroptWarning)  # the smallest samples are meant to be thin
    seeds = int(sys.argv[1]) if sys.argv[1:] else 1
    laws = shares, credit, sold_options, credit_overlay, put_overlay
    found = [row for law in laws for row in savings(law, seeds)]
    table = pd.DataFrame(found, columns=["book", "rows", "CVaR", "saved"])
    print(f"True CVaR saved against least variance. Samples: {seeds}; standard errors in brackets.")
    print(table.pivot_table("saved", ["book", "rows"], "CVaR", summary, sort=False).to_string())
