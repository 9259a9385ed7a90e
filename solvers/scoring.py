"""Each answer's true objective and constraint violation, recomputed from its weights."""

import numpy as np
import pandas as pd
from cases import CVQP_LIMIT, FRONTIER_POINTS, RADIUS, STEP, TRACKING, WINDOW, Case
from markets import Fund, Limits, expected_returns, normal_var, probabilities, tail
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import cvaropt as co


def score(case: Case, returns: pd.DataFrame, weights: np.ndarray) -> tuple[float, float]:
    """Return the objective, lower being better, and the largest violation.

    That of a risk limit is relative; the others are in weight. `weights` has a row a portfolio.
    """
    cap = 1 if case.job == "budget" else case.cap
    breaches = [0, weights.max() - cap, case.floor - weights.min(), *abs(weights.sum(axis=1) - 1)]
    if len(weights) > 1:
        return float(_several(case, returns, weights)), float(max(breaches))
    objective, *more = _one(case, returns, weights[0])
    return float(objective), float(max(*breaches, *more))


def _one(case: Case, returns: pd.DataFrame, w: np.ndarray) -> list[float]:
    """The objective, then the excess over each of the job's own limits."""
    values, limits = returns.to_numpy(), Limits.of(returns.iloc[:100_000])
    losses, level = values @ -w, case.confidence
    var, cvar = tail(losses, level, probabilities(case) if case.unequal else None)
    over = cvar / limits.cvar[0.95] - 1
    match case.job:
        case "limit":
            return [losses.mean(), over]
        case "fund":
            fund = Fund.of(len(w))
            moves = np.abs(w - fund.index)
            charge = limits.cost * moves.sum() + limits.impact * (moves**1.5).sum()
            return [
                cvar + charge / limits.holding_period,
                w[w > 0.05 + 1e-9].sum() - 0.4,
                (values @ (w - fund.index)).std() / TRACKING - 1,
                moves.sum() - fund.turnover,
                fund.least_trade - moves[moves > 1e-12].min(initial=1),
                *(abs((w - fund.index)[sector].sum()) - fund.band for sector in fund.sectors),
            ]
        case "mandate" | "impact" | "soft":
            moves = np.abs(w - limits.current)
            traded, impact = (
                moves.sum(),
                limits.impact * (moves**1.5).sum() * (case.job == "impact"),
            )
            penalty = limits.penalty * max(traded - limits.turnover / 2, 0) * (case.job == "soft")
            return [
                losses.mean() + (limits.cost * traded + impact) / limits.holding_period + penalty,
                over,
                tail(losses, 0.99)[1] / limits.cvar[0.99] - 1,
                traded - limits.turnover,
                *(w[group].sum() - limits.group_cap for group in limits.groups),
            ]
        case "tracking":
            return [cvar, (values @ (w - limits.current)).std() / TRACKING - 1]
        case "utility":
            return [losses.mean() + losses.var(), over]
        case "robust":
            return [cvar + RADIUS * np.linalg.norm(w) / (1 - level)]
        case "parametric":
            return [losses.mean(), over, normal_var(losses) / limits.normal_var - 1]
        case "budget":
            return [cvar / np.exp(np.log(w).mean())]
        case "evar":
            return [_evar(losses, level)]
        case "cdar":
            path = -losses.cumsum()
            return [tail(np.maximum.accumulate(np.maximum(path, 0)) - path, level)[1]]
        case "cvqp":
            return [losses.mean() + losses.var() / 2, cvar / CVQP_LIMIT - 1]
        case "holdings":
            return [cvar, np.count_nonzero(w) - case.holdings]
    return [var if case.job == "var" else cvar]


def _evar(losses: np.ndarray, level: float) -> float:
    def bound(log_z: float) -> float:
        z = np.exp(log_z)
        return z * (logsumexp(losses / z) - np.log(len(losses) * (1 - level)))

    return minimize_scalar(bound, bounds=(-20, 3), options={"xatol": 1e-10}).fun


def _several(case: Case, returns: pd.DataFrame, weights: np.ndarray) -> float:
    values = returns.to_numpy()
    if case.job == "walk":
        pairs = zip(range(0, len(values) - WINDOW, STEP), weights, strict=True)
        return np.mean([tail(-values[s : s + WINDOW] @ w, 0.95)[1] for s, w in pairs])
    means = values.mean(axis=0)
    if case.job == "frontiers":  # the first of them
        values, means = values - probabilities(case) @ values, expected_returns(returns)[0]
        weights = weights[:FRONTIER_POINTS]
    return max(_over_least(case, values, means, row) for row in weights)


def _over_least(case: Case, values: np.ndarray, means: np.ndarray, weights: np.ndarray) -> float:
    """Libraries space their points differently, so set each against the least at its return."""
    chances = probabilities(case)

    def risk(w: np.ndarray) -> float:
        losses = values @ -w
        return (
            losses.std() if case.job == "markowitz" else tail(losses, case.confidence, chances)[1]
        )

    target = min(means @ weights, case.cap * np.sort(means)[-round(1 / case.cap) :].sum())
    least = co.optimize(
        co.ScenarioSet(values, chances),
        co.Minimize(co.Variance() if case.job == "markowitz" else co.CVaR(case.confidence)),
        [co.Bounds(0, case.cap), co.ExpectedReturn() >= target],
        expected_returns=means,
    )
    return risk(weights) / risk(least.weights.to_numpy())
