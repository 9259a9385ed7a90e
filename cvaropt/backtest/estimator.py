"""`optimize` as a scikit-learn estimator."""

from collections.abc import Iterable
from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_array

from cvaropt._base.errors import InputError
from cvaropt._base.horizon import count_periods
from cvaropt._base.labels import PerAsset, align
from cvaropt._base.text import listing
from cvaropt.formulation.terms.costs import Cost
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.formulation.terms.measures import CVaR
from cvaropt.formulation.terms.objectives import Minimize, Objective
from cvaropt.portfolio.optimization import optimize
from cvaropt.risk.tail import var_cvar, warn_if_thin
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.generators.base import Generator
from cvaropt.scenarios.scenario_set import Scenarios, as_scenarios

# One level whatever the objective, so that a search compares like with like.
_SCORE_CONFIDENCE = 0.95


class _NotFitted(InputError, NotFittedError):
    """Caught by callers of either library."""


class _NotNumbers(InputError, TypeError):
    """scikit-learn's callers expect a TypeError for these."""


def _checked(X: Any) -> Any:
    """Hold a bare array to scikit-learn's rules, in its words. Tables have rules of their own."""
    if not (type(X) in (np.ndarray, list, tuple) or issparse(X)):
        return X
    try:
        return check_array(X, dtype=float, ensure_all_finite=False, input_name="X")
    except TypeError as error:
        raise _NotNumbers(str(error)) from None
    except ValueError as error:
        raise InputError(str(error)) from None


def _settings(generator: Any) -> dict[str, Any]:
    given = fields(generator) if is_dataclass(generator) else ()
    return {f"generator__{f.name}": getattr(generator, f.name) for f in given if f.init}


class PortfolioOptimizer(BaseEstimator):
    """Choose weights on one table of returns and judge them on another.

    Parameters
    ----------
    objective : objective, optional
        ``Minimize(CVaR(0.95))`` by default.
    constraints : sequence of constraints
    generator : scenario generator, optional
        Turns the training returns into scenarios; by default each row is one. A grid
        search reaches its settings by names such as ``generator__window``.
    solver, time_limit, expected_returns, costs
        As for `optimize`.

    Attributes
    ----------
    weights_ : Series
    result_ : Result
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
    >>> model = co.PortfolioOptimizer(generator=co.scenarios.Historical())
    >>> search = GridSearchCV(model, {"generator__window": [24, 240]}, cv=TimeSeriesSplit(2))
    >>> search.fit(co.data.demo_returns()).best_params_
    {'generator__window': 240}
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
        costs: Cost | Iterable[Cost] | None = None,
    ) -> None:
        self.objective = objective
        self.constraints = constraints
        self.generator = generator
        self.solver = solver
        self.time_limit = time_limit
        self.expected_returns = expected_returns
        self.costs = costs

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; with `deep`, the generator's settings too."""
        return super().get_params(deep) | (_settings(self.generator) if deep else {})

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A generator is frozen, so its settings go to a copy of it."""
        nested = {key: params.pop(key) for key in list(params) if key.startswith("generator__")}
        super().set_params(**params)
        known = _settings(self.generator)
        if unknown := [key for key in nested if key not in known]:
            remedy = f"It has {listing(known)}." if known else "Give one, such as Historical()."
            raise InputError(f"The generator has no setting {listing(unknown)}. {remedy}")
        if nested and self.generator is not None:
            changes = {key.removeprefix("generator__"): value for key, value in nested.items()}
            self.generator = replace(self.generator, **changes)
        return self

    def fit(self, X: Scenarios, y: Any = None) -> Self:
        """Optimise on the returns `X`; `y` is not used."""
        if not isinstance(self.generator, Generator | None):
            raise InputError(
                f"generator must be one such as scenarios.Historical(); got {self.generator!r}."
            )
        X = _checked(X)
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
        span = 1 if self.generator is None else self.generator.horizon
        periods = count_periods(span, as_scenarios(X).horizon) if len(rates) else 1
        rates = np.expm1(np.log1p(rates) / periods)
        self._interest = float(rates @ self.weights_.to_numpy()[count:])
        return self

    def predict(self, X: Scenarios) -> pd.Series:
        """Return the portfolio's return in each row of `X`, at constant weights, before costs."""
        if not hasattr(self, "weights_"):
            raise _NotFitted("This PortfolioOptimizer is not fitted yet. Call fit first.")
        rows, held = as_scenarios(_checked(X)), self.weights_.iloc[: self.n_features_in_]
        unnamed = any(isinstance(names, pd.RangeIndex) for names in (rows.assets, held.index))
        if unnamed and len(rows.assets) != len(held):
            raise InputError(
                f"X has {len(rows.assets)} features, but {type(self).__name__} is expecting "
                f"{len(held)} features as input. Give it a column for each asset that was fitted."
            )
        weights = align(
            held.to_numpy() if unnamed else held, rows.assets, "The fitted weights against X"
        )
        values = passes.times(rows._matrix, weights) + self._interest
        return pd.Series(values, rows._index, name="return")

    def score(self, X: Scenarios, y: Any = None) -> float:
        """Return minus the portfolio's CVaR(0.95) on `X`, so that higher is better."""
        rows = as_scenarios(_checked(X))
        losses = -self.predict(rows).to_numpy()
        warn_if_thin(rows._probabilities, _SCORE_CONFIDENCE)
        return -var_cvar(losses, rows._probabilities, _SCORE_CONFIDENCE)[1]
