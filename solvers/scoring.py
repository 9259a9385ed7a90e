"""Each answer's true objective and constraint violation, recomputed from its weights."""

import numpy as np
import pandas as pd
from cases import CAP, STEP, WINDOW, Case
from markets import Limits, probabilities, tail

import cvaropt as co


def score(case: Case, returns: pd.DataFrame, weights: np.ndarray) -> tuple[float, float]:
    """Return the objective, lower being better, and the largest violation.

    That of a risk limit is relative; the others are in weight. `weights` has a row a portfolio.
    """
    values, w = returns.to_numpy(), weights[0]
    chances = probabilities(case) if case.unequal else None
    breaches = [0, weights.max() - CAP, case.floor - weights.min(), *abs(weights.sum(axis=1) - 1)]
    if case.job in ("limit", "mandate"):
        limits = Limits.of(returns)
        objective = -(values @ w).mean()
        for level in limits.cvar if case.job == "mandate" else [0.95]:
            breaches.append(tail(-values @ w, level)[1] / limits.cvar[level] - 1)
        if case.job == "mandate":
            traded = np.abs(w - limits.current).sum()
            objective += limits.cost * traded / limits.holding_period
            breaches += [w[group].sum() - limits.group_cap for group in limits.groups]
            breaches.append(traded - limits.turnover)
    elif case.job in ("frontier", "markowitz"):
        objective = max(_over_least(case, values, row) for row in weights)
    elif case.job == "walk":
        starts = range(0, len(values) - WINDOW, STEP)
        pairs = zip(starts, weights, strict=True)
        objective = np.mean([tail(-values[s : s + WINDOW] @ w, 0.95)[1] for s, w in pairs])
    else:
        var, cvar = tail(values @ -w, case.confidence, chances)
        objective = var if case.job == "var" else cvar
    return float(objective), float(max(breaches))


def _over_least(case: Case, values: np.ndarray, weights: np.ndarray) -> float:
    """Libraries space their points differently, so set each against the least at its return."""

    def risk(w: np.ndarray) -> float:
        return (values @ w).std() if case.job == "markowitz" else tail(-values @ w, 0.95)[1]

    means = values.mean(axis=0)
    target = min(means @ weights, CAP * np.sort(means)[-round(1 / CAP) :].sum())
    measure = co.Variance() if case.job == "markowitz" else co.CVaR(0.95)
    rules = [co.Bounds(0, CAP), co.ExpectedReturn() >= target]
    return risk(weights) / risk(co.optimize(values, co.Minimize(measure), rules).weights.to_numpy())
