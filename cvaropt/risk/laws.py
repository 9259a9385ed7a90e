"""The two laws under which a portfolio's risk is measured: its scenarios, or the normal model.

Both answer the same questions, and give VaR and CVaR together, in that order, along the first axis.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_confidence
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array, PerAsset, align
from cvaropt.risk import tail
from cvaropt.risk.revaluation import revalue_parts
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios, as_scenarios

Outcomes: TypeAlias = Scenarios | Moments


@dataclass(frozen=True)
class ScenarioLaw:
    """A portfolio on scenarios."""

    assets: pd.Index
    weights: Array
    confidence: float
    matrix: Array
    probabilities: Array
    losses: Array

    def figures(self, trade: Array | None = None) -> Array:
        """Return VaR and CVaR, after `trade` if there is one."""
        losses = self.losses if trade is None else passes.times(self.matrix, -self.weights - trade)
        return np.array(tail.var_cvar(losses, self.probabilities, self.confidence))

    def marginals(self) -> Array:
        """Return the change in each figure per unit of each asset."""
        averages = (
            rule(self.losses, self.probabilities, self.confidence)
            for rule in (var_weights, tail.tail_weights)
        )
        return -np.array([passes.weighted_sum(self.matrix, by, rows) for rows, by in averages])

    def parts(self, labels: Array, count: int) -> tuple[Array, Array]:
        """Return the figures of each part alone, and of the portfolio without it."""
        return revalue_parts(
            self.matrix,
            self.probabilities,
            self.confidence,
            self.weights,
            self.losses,
            labels,
            count,
        )


@dataclass(frozen=True)
class NormalLaw:
    """A portfolio of jointly normal returns."""

    assets: pd.Index
    weights: Array
    confidence: float
    mean: Array
    covariance: Array

    @property
    def multipliers(self) -> Array:
        """VaR and CVaR of a standard normal loss."""
        z = NormalDist().inv_cdf(self.confidence)
        return np.array([z, NormalDist().pdf(z) / (1 - self.confidence)])

    def figures(self, trade: Array | None = None) -> Array:
        """Return VaR and CVaR, after `trade` if there is one."""
        return self.of((self.weights if trade is None else self.weights + trade)[:, None])[:, 0]

    def of(self, portfolios: Array) -> Array:
        """Return the figures of each column of weights."""
        variances = np.maximum((portfolios * (self.covariance @ portfolios)).sum(axis=0), 0)
        return np.outer(self.multipliers, np.sqrt(variances)) - self.mean @ portfolios

    def marginals(self) -> Array:
        """Return the change in each figure per unit of each asset."""
        with_portfolio = self.covariance @ self.weights
        variance = self.weights @ with_portfolio
        slope = with_portfolio / np.sqrt(variance) if variance > 0 else 0 * with_portfolio
        return np.outer(self.multipliers, slope) - self.mean

    def parts(self, labels: Array, count: int) -> tuple[Array, Array]:
        """Return the figures of each part alone, and of the portfolio without it."""
        alone = self.weights[:, None] * (labels[:, None] == np.arange(count))
        return self.of(alone), self.of(self.weights[:, None] - alone)


def law_of(
    scenarios: Outcomes,
    weights: PerAsset,
    confidence: float,
    method: str | None,
    benchmark: PerAsset | None,
) -> ScenarioLaw | NormalLaw:
    """Check the arguments that the risk functions share."""
    confidence = check_confidence(confidence)
    if method is not None:
        check_choice(method, "method", ("scenario", "normal"))
    source = scenarios if isinstance(scenarios, Moments) else as_scenarios(scenarios)
    held = per_asset(weights, source.assets, "weights")
    if benchmark is not None:
        held = held - per_asset(benchmark, source.assets, "benchmark", fill=0.0)
    if isinstance(source, Moments):
        if method == "scenario":
            raise InputError(
                "Moments hold no scenarios. Leave out method=, or simulate some with "
                "MonteCarlo(moments=...).generate()."
            )
        mean, covariance = source.mean, source.covariance
    elif method == "normal":
        mean, covariance = source.mean(), source.covariance()
    else:
        matrix, probabilities = source._matrix, source._probabilities
        tail.warn_if_thin(probabilities, confidence)
        losses = passes.times(matrix, -held)
        return ScenarioLaw(source.assets, held, confidence, matrix, probabilities, losses)
    return NormalLaw(source.assets, held, confidence, mean.to_numpy(), covariance.to_numpy())


def per_asset(values: PerAsset, assets: pd.Index, what: str, fill: float | None = None) -> Array:
    """Align positions. A lone number is refused: it is likely a confidence in the wrong place."""
    if np.isscalar(values) and not (len(assets) == 1 and values in (1, -1)):
        raise InputError(
            f"{what} must give a value for each asset, as a list, dict or Series; got {values!r}."
        )
    return align(values, assets, what, fill=fill)


def var_weights(losses: Array, probabilities: Array, confidence: float) -> tuple[Array, Array]:
    """Return ascending rows around VaR and weights, adding up to 1, whose mean loss is VaR.

    They read off, at VaR, a straight line fitted through the neighbouring scenarios. Components
    then add up with no rescaling, even when VaR is near zero.
    """
    size = 1 / (probabilities @ probabilities)
    reach = max((size * (1 - confidence)) ** 0.8, 2) / size
    rows, place = tail.rank_tail(losses, probabilities, max(confidence - reach, 0))
    levels = np.array([max(1 - confidence - reach, 0), 1 - confidence]) + tail.ROUNDING
    places = np.searchsorted(np.cumsum(probabilities[rows]), levels, side="right")
    upper, var, lower = losses[rows[np.minimum([*places, place], place)]]
    rows = np.flatnonzero((losses >= lower) & (losses <= upper) & (probabilities > 0))
    weights = probabilities[rows] / probabilities[rows].sum()
    offset = weights @ (losses[rows] - var)
    centred = losses[rows] - var - offset
    spread = weights @ centred**2
    return rows, weights * (1 - offset * centred / spread) if spread > 0 else weights
