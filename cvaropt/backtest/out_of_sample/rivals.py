"""What else can stand in a walk-forward test: strategies by name, and functions of the window."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvaropt import scenarios as generators
from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import by_label
from cvaropt._base.labels import Array, align
from cvaropt._base.units import Unit
from cvaropt.backtest.strategies import Strategy
from cvaropt.formulation.forms import Form, Quadratic
from cvaropt.formulation.market import Market
from cvaropt.formulation.terms.expressions import Measure
from cvaropt.formulation.terms.measures import CVaR, Variance
from cvaropt.formulation.terms.objectives import Minimize
from cvaropt.mandate.document import Mandate
from cvaropt.portfolio.problem import Problem
from cvaropt.scenarios.generators.base import Generator
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet

NAMES = ("mandate", "smoothed", "recommended", "cvar", "ledoit-wolf", "markowitz", "equal")
# A budget this large is a sum of money, and weights in money cannot be compounded.
MONEY = 20
# An asset with less than this share of the median volatility is as good as cash.
_QUIET = 0.05


class Function(NamedTuple):
    """A rule from a window of returns to weights, and the status of its decisions."""

    choose: Callable[..., Any]
    status: str = "chosen"

    def weights(self, past: ScenarioSet, current: Array, universe: pd.Index) -> Array:
        """Ask for the weights of the assets in `past`. The rule gets copies, and no later row."""
        held = {}
        if self.reads_book:
            held["current"] = pd.Series(current, past.assets, copy=True)
        answer = self.choose(past.returns.copy(), **held)
        answer = by_label(getattr(answer, "weights", answer))
        if answer is None:
            raise InputError("The function returned None. Return a weight for each asset.")
        if isinstance(answer, Mapping | pd.Series):
            weights = align(answer, universe, "The function's weights", fill=0.0)
            if weights[~universe.isin(past.assets)].any():
                warn("The weights of assets that are not listed were left in cash.")
            weights = weights[universe.isin(past.assets)]
        else:
            weights = align(answer, past.assets, "The function's weights")
        if np.abs(weights).sum() >= MONEY:
            raise InputError("The function's weights must be shares of wealth: 0.25 is 25%.")
        if abs(weights.sum() - 1) > 1e-3:
            warn(f"The weights add up to {weights.sum():.1%}; the rest is cash at no interest.")
        return weights

    @property
    def reads_book(self) -> bool:
        return "current" in inspect.signature(self.choose).parameters


def _equally(window: pd.DataFrame) -> float:
    return 1 / window.shape[1]


EQUAL, INDEX = Function(_equally, "equal"), Function(_equally, "index")


def named(
    name: str, mandate: Mandate | None, generator: Generator, confidence: float
) -> Strategy | Function:
    """Return a strategy in `NAMES`, under the limits of any mandate."""
    match check_choice(name, "A strategy's name", NAMES):
        case "equal":
            return EQUAL
        case "mandate" if mandate is None:
            raise InputError("The mandate strategy needs mandate=.")
        case "mandate" if mandate is not None:
            return Strategy(mandate)
        case "markowitz":
            return Strategy(Minimize(Variance()), mandate=mandate)
        case "ledoit-wolf":
            return LedoitWolf(Minimize(Variance()), mandate=mandate)
        case "cvar":
            return Strategy(Minimize(CVaR(confidence)), mandate=mandate)
    if not isinstance(generator, generators.Smoothed):
        generator = generators.Smoothed(horizon=generator.horizon, window=generator.window)
    return Strategy(Minimize(CVaR(confidence)), generator=generator, mandate=mandate)


class LedoitWolf(Strategy):
    """Least variance on the window's shrunk covariance. Scenarios serve limits and forecasts."""

    def _problem(
        self, scenarios: Scenarios, history: ScenarioSet | None = None, *rest: Any, **named: Any
    ) -> Problem:
        problem = super()._problem(scenarios, history, *rest, **named)
        if history is None:
            return problem
        return replace(problem, objective=Minimize(_ShrunkVariance(history._matrix)))


@dataclass(frozen=True, eq=False, repr=False)
class _ShrunkVariance(Measure):
    history: Any

    unit = Unit.VARIANCE

    def forms(self, market: Market) -> Form:
        from sklearn.covariance import ledoit_wolf

        count = len(market.assets)  # which may end with cash, of no variance
        centred = np.zeros((len(self.history), count))
        centred[:, : self.history.shape[1]] = self.history - self.history.mean(axis=0)
        matrix = centred.T @ centred / len(centred)
        # Shrinking towards the mean variance would make cash risky.
        spread = np.sqrt(np.diag(matrix)) * market.risky
        if spread.any():
            moving = spread > _QUIET * np.median(spread[spread > 0])
            shrunk, intensity = ledoit_wolf(centred[:, moving])
            matrix *= 1 - intensity * (moving[:, None] | moving)
            matrix[np.ix_(moving, moving)] = shrunk
        return Quadratic(matrix, np.zeros(count))
