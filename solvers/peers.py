"""The same solves in each peer, as its documentation shows them. Runs in the peers' environment."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from cases import CVQP_LIMIT, FRONTIER_POINTS, POINTS, STEP, TRACKING, WINDOW, Case
from markets import Limits, expected_returns, probabilities

Call = Callable[[], Any]


def _skfolio(case: Case, returns: pd.DataFrame, limit: float, **options: Any) -> Call:
    from skfolio import RiskMeasure
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk, ObjectiveFunction, RiskBudgeting
    from skfolio.prior import EmpiricalPrior

    class Weighted(EmpiricalPrior):
        def fit(self, *data: Any, **settings: Any) -> "Weighted":
            plain = super().fit(*data, **settings).return_distribution_
            self.return_distribution_ = replace(plain, sample_weight=probabilities(case))
            return self

    if case.job == "budget":
        parity = partial(RiskBudgeting, risk_measure=RiskMeasure.CVAR, cvar_beta=case.confidence)
        return lambda: parity().fit(returns).weights_
    benchmark = None
    if case.job == "tracking":
        # skfolio's tracking error keeps the mean in, and divides by n - 1.
        options["max_tracking_error"] = TRACKING / np.sqrt(1 - 1 / len(returns))
        benchmark = returns.mean(axis=1)
    if case.unequal:
        options["prior_estimator"] = Weighted()
    if case.job == "limit":
        options |= {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN, "max_cvar": limit}
    if case.job in ("frontier", "markowitz"):
        options["efficient_frontier_size"] = POINTS
    measures = {"markowitz": "VARIANCE", "evar": "EVAR", "cdar": "CDAR"}
    model = partial(
        MeanRisk,
        risk_measure=RiskMeasure[measures.get(case.job, "CVAR")],
        cvar_beta=case.confidence,
        min_weights=case.floor,
        max_weights=case.cap,
        **options,
    )
    if case.job == "walk":
        folds = WalkForward(train_size=WINDOW, test_size=STEP, reduce_test=True)
        return lambda: [held.weights for held in cross_val_predict(model(), returns, cv=folds)]
    return lambda: model().fit(returns, benchmark).weights_


def _riskfolio(case: Case, returns: pd.DataFrame, limit: float) -> Call:
    import riskfolio

    def call() -> Any:
        book = riskfolio.Portfolio(returns=returns, alpha=1 - case.confidence, upperlng=case.cap)
        if case.floor:
            book.sht, book.uppersht, book.budgetsht = True, -case.floor, returns.shape[1]
        book.assets_stats()
        if case.job == "least":
            return book.optimization(rm="CVaR", obj="MinRisk").T
        if case.job == "limit":
            book.upperCVaR = limit
            return book.optimization(rm="CVaR", obj="MaxRet").T
        return book.efficient_frontier(
            rm="CVaR" if case.job == "frontier" else "MV", points=POINTS
        ).T

    return call


def _pypfopt(case: Case, returns: pd.DataFrame, limit: float) -> Call:
    from pypfopt import EfficientCVaR, EfficientFrontier
    from pypfopt.exceptions import OptimizationError

    def call() -> Any:
        means, bounds = returns.mean(), (case.floor, case.cap)
        if case.job == "markowitz":
            # In percent: its solver's tolerances are meant for annual figures.
            means = 100 * means
            model = partial(EfficientFrontier, means, 1e4 * returns.cov(), bounds)
        else:
            model = partial(EfficientCVaR, means, returns, case.confidence, bounds)
        if case.job == "limit":
            return list(model().efficient_risk(limit).values())
        safest = model().min_volatility() if case.job == "markowitz" else model().min_cvar()
        rows = [list(safest.values())]
        if case.job != "least":
            top, again = case.cap * means.nlargest(round(1 / case.cap)).sum(), model()
            targets = np.linspace(means @ rows[0], top * (1 - 1e-4), POINTS)[1:]
            for target in targets:
                with suppress(OptimizationError):
                    rows.append(list(again.efficient_return(float(target)).values()))
        return rows

    return call


def _fortitudo(case: Case, returns: pd.DataFrame, limit: float) -> Call:
    import fortitudo.tech as ft

    def frontiers() -> Any:
        chances, assets = probabilities(case), returns.shape[1]
        centred = returns.to_numpy() - chances @ returns.to_numpy()
        long_only = -np.eye(assets), np.zeros(assets)
        models = (
            ft.MeanCVaR(centred + means, *long_only, p=chances[:, None], alpha=case.confidence)
            for means in expected_returns(returns)
        )
        return np.vstack([model.efficient_frontier(FRONTIER_POINTS).T for model in models])

    def call() -> Any:
        values, eye = returns.to_numpy(), np.eye(returns.shape[1])
        rows, caps = np.vstack([eye, -eye]), np.repeat([case.cap, -case.floor], len(eye))
        if case.job == "markowitz":
            model = ft.MeanVariance(values.mean(axis=0), np.cov(values.T), rows, caps)
        else:
            chances, options = probabilities(case)[:, None], {"demean": False}
            model = ft.MeanCVaR(
                values, rows, caps, p=chances, alpha=case.confidence, options=options
            )
        least = case.job == "least"
        return (model.efficient_portfolio() if least else model.efficient_frontier(POINTS)).T

    return frontiers if case.job == "frontiers" else call


def _cvqp(case: Case, returns: pd.DataFrame, limit: float) -> Call:
    import cvqp
    from scipy import sparse

    def call() -> Any:
        own, assets = case.job == "cvqp", returns.shape[1]
        losses = -returns.to_numpy() * (1 if own else 100)  # in percent, its own scale
        rows = sparse.vstack([np.ones((1, assets)), sparse.eye(assets)], format="csr")
        lower, upper = np.r_[1, [case.floor] * assets], np.r_[1, [case.cap] * assets]
        cost, most = losses.mean(axis=0), CVQP_LIMIT if own else 100 * limit
        square = np.cov(losses.T, ddof=0) if own else None
        return cvqp.solve(square, cost, losses, rows, lower, upper, case.confidence, most).x

    return call


_CALLS = {
    "skfolio": _skfolio,
    "skfolio, HiGHS": partial(_skfolio, solver="HIGHS"),
    "Riskfolio-Lib": _riskfolio,
    "PyPortfolioOpt": _pypfopt,
    "fortitudo.tech": _fortitudo,
    "cvqp": _cvqp,
}


def prepare(name: str, case: Case, returns: pd.DataFrame) -> Call:
    return _CALLS[name](case, returns, Limits.of(returns).cvar[0.95])


def real_returns() -> np.ndarray:
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset().pct_change().dropna().to_numpy()
