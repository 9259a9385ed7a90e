"""The probability-weighted factor grid of Jamshidian and Zhu."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvaropt._base.checks import check_count
from cvaropt._base.errors import InputError
from cvaropt._base.horizon import count_periods
from cvaropt._base.memory import check_memory
from cvaropt.estimation.covariance import covariance, principal_axes
from cvaropt.scenarios.generators.base import Generator, History, Progress
from cvaropt.scenarios.scenario_set import ScenarioSet

_MOST_SCENARIOS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class FactorGrid(Generator):
    """Every combination of a few binomial states of the leading principal components.

    Parameters
    ----------
    states : sequence of int
        How many states each component takes, largest component first. The components are those
        of the correlations, so that factors in different units count alike.
    horizon, window
        As for the other generators.

    References
    ----------
    Jamshidian and Zhu (1997), Scenario simulation: theory and methodology.

    Examples
    --------
    >>> returns = co.data.demo_returns()[["Hlth", "Utils"]]
    >>> co.instruments.FactorGrid(states=(5, 3)).generate(returns)
    ScenarioSet(15 scenarios, 2 assets, 1 month)
    """

    states: Sequence[int] = (7, 5, 3)

    def __post_init__(self) -> None:
        super().__post_init__()
        listed = np.atleast_1d(self.states).tolist()
        states = tuple(check_count(count, "states", least=2, most=1000) for count in listed)
        if not states or math.prod(states) > _MOST_SCENARIOS:
            raise InputError(
                f"states must give 2 to {_MOST_SCENARIOS:,} scenarios; got {list(states)}."
            )
        object.__setattr__(self, "states", states)

    def _generate(self, history: History, progress: Progress) -> ScenarioSet:
        history.require(2, "A factor grid")
        history.require_priced()
        variances, axes, scale = principal_axes(covariance(history.values).to_numpy())
        states = self.states[: len(variances)]
        size, count = math.prod(states), len(states)
        check_memory(16 * size * (len(scale) + count), f"{size:,} scenarios", "Use fewer states.")
        if count < len(variances):
            share = variances[:count].sum() / variances.sum()
            history.tell(
                f"The grid's {count} components hold {share:.1%} of the standardised variance. "
                "Risk in the others is left out."
            )
        scores, chances = np.zeros((1, 0)), np.ones(1)
        for steps in (number - 1 for number in states):
            values = (2 * np.arange(steps + 1) - steps) / np.sqrt(steps)
            scores = np.c_[np.repeat(scores, steps + 1, axis=0), np.tile(values, len(scores))]
            chances = np.kron(chances, [math.comb(steps, j) / 2**steps for j in range(steps + 1)])
        steps = count_periods(self.horizon, history.period)
        loadings = axes[:, :count].T * scale * np.sqrt(steps * variances[:count, None])
        moves = steps * history.values.mean(axis=0) + scores @ loadings
        history.floor(moves)
        horizon = history.period * steps
        return ScenarioSet(
            moves, chances, horizon=horizon, assets=history.assets, notes=history.notes
        )
