"""`optimize` as a scikit-learn estimator."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from cvaropt._base.errors import InputError
from cvaropt._base.labels import PerAsset, align
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.formulation.terms.measures import CVaR
from cvaropt.formulation.terms.objectives import Minimize, Objective
from cvaropt.formulation.terms.positions import TradingCosts
from cvaropt.portfolio.optimization import optimize
from cvaropt.risk.tail import var_cvar, warn_if_thin
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.generators.base import Generator
from cvaropt.scenarios.scenario_set import Scenarios, as_scenarios

# One level whatever the objective, so that a search compares like with like.
_SCORE_CONFIDENCE = 0.95


class _NotFitted(InputError, NotFittedError):
    """Caught by callers of either library."""


class PortfolioOptimizer(BaseEstimator):
    """Choose weights on one table of returns and judge them on another.

    Parameters
    ----------
    objective : objective, optional
        ``Minimize(CVaR(0.95))`` by default.
    constraints : sequence of constraints
    generator : scenario generator, optional
        Turns the training returns into scenarios; by default each row is one.
    solver, time_limit, expected_returns, costs
        As for `optimize`.

    Attributes
    ----------
    weights_ : Series
    result_ : Result
    n_features_in_, feature_names_in_
    """

    def __init__(
        self,
        objective: Objective | None = None,
        constraints: Iterable[Constraint] = (),
        *,
        generator: Generator | None = None,
        solver: str = "auto",
        time_limit: float | None = None,
        expected_returns: PerAsset | None = None,
        costs: TradingCosts | None = None,
    ) -> None:
        self.objective = objective
        self.constraints = constraints
        self.generator = generator
        self.solver = solver
        self.time_limit = time_limit
        self.expected_returns = expected_returns
        self.costs = costs

    def fit(self, X: Scenarios, y: Any = None) -> Self:
        """Optimise on the returns `X`; `y` is not used."""
        if not isinstance(self.generator, Generator | None):
            raise InputError(
                f"generator must be one such as scenarios.Historical(); got {self.generator!r}."
            )
        scenarios = as_scenarios(X) if self.generator is None else self.generator.generate(X)
        self.result_ = optimize(
            scenarios,
            Minimize(CVaR()) if self.objective is None else self.objective,
            self.constraints,
            solver=self.solver,
            time_limit=self.time_limit,
            expected_returns=self.expected_returns,
            costs=self.costs,
        )
        self.weights_ = self.result_.weights
        self.n_features_in_ = count = len(scenarios.assets)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in scenarios.assets):
            self.feature_names_in_ = scenarios.assets.to_numpy(object, copy=True)
        # `Cash` may have added a column, which new returns will lack too.
        rates = self.result_._problem.scenarios._matrix[0, count:]
        periods = 1 if self.generator is None else self.generator.horizon
        rates = np.expm1(np.log1p(rates) / periods)
        self._interest = float(rates @ self.weights_.to_numpy()[count:])
        return self

    def predict(self, X: Scenarios) -> pd.Series:
        """Return the portfolio's return in each row of `X`, at constant weights, before costs."""
        if not hasattr(self, "weights_"):
            raise _NotFitted("This PortfolioOptimizer is not fitted yet. Call fit first.")
        rows, held = as_scenarios(X), self.weights_.iloc[: self.n_features_in_]
        unnamed = any(isinstance(names, pd.RangeIndex) for names in (rows.assets, held.index))
        weights = align(
            held.to_numpy() if unnamed else held, rows.assets, "The fitted weights against X"
        )
        values = passes.times(rows._matrix, weights) + self._interest
        return pd.Series(values, rows._index, name="return")

    def score(self, X: Scenarios, y: Any = None) -> float:
        """Return minus the portfolio's CVaR(0.95) on `X`, so that higher is better."""
        rows = as_scenarios(X)
        losses = -self.predict(rows).to_numpy()
        warn_if_thin(rows._probabilities, _SCORE_CONFIDENCE)
        return -var_cvar(losses, rows._probabilities, _SCORE_CONFIDENCE)[1]
