"""Returns as a few common factors plus noise of each asset's own."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.calendars import common_periods
from cvaropt._base.checks import check_choice, check_count
from cvaropt._base.errors import InputError
from cvaropt._base.frames import as_pandas
from cvaropt._base.horizon import infer_horizon
from cvaropt._base.labels import Array, positions
from cvaropt.estimation.covariance import covariance, principal_axes
from cvaropt.estimation.series import as_series
from cvaropt.scenarios.generators.base import Additive, History, Model, Simulation, chained
from cvaropt.scenarios.generators.normal import colouring


@dataclass(frozen=True, kw_only=True)
class FactorModel(Simulation, key="factor"):
    """Mean + betas x factor moves + a residual that is independent between assets.

    Every asset keeps its mean and variance; correlations come from the factors alone.

    Parameters
    ----------
    size, seed : int
    horizon : int or str
        Independent periods compounded into a scenario.
    window : int, optional
        Fit to only this many of the latest periods.
    factors : int, sequence of names or DataFrame
        How many principal components of the correlations to use; or the columns of the returns
        that are the factors; or a table of factor returns. On another calendar or at another
        frequency, both tables are compounded onto the periods that they share, with a note.
    distribution : {"historical", "normal"}
        Resample past factor moves and residuals, which keeps fat tails, or draw normal ones.

    References
    ----------
    Sharpe (1963), A simplified model for portfolio analysis.

    Examples
    --------
    >>> generator = co.scenarios.FactorModel(factors=2, size=1000)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(1,000 scenarios, 12 assets, 1 month)
    """

    factors: int | Sequence[Hashable] | pd.DataFrame = 3
    distribution: str = "historical"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.distribution, "distribution", ("historical", "normal"))
        factors: Any = (self.factors,) if isinstance(self.factors, str) else as_pandas(self.factors)
        if isinstance(factors, pd.DataFrame | pd.Series):
            factors = pd.DataFrame(factors, copy=True)
            usable = not factors.empty
        elif isinstance(factors, list | tuple | pd.Index):
            factors = tuple(factors)
            usable = bool(factors) and all(isinstance(name, Hashable) for name in factors)
        else:
            usable = bool(check_count(factors, "factors"))
        if not usable:
            raise InputError("factors must be their number, a list of names or a table of returns.")
        object.__setattr__(self, "factors", factors)

    def _history(self, returns: Any, additive: Additive) -> History:
        history = super()._history(returns, additive)
        if not isinstance(self.factors, pd.DataFrame):
            return history
        factors = self.factors.dropna()
        for name, moves in factors.items():
            as_series(moves, f"The factor {name!r}")
        table = pd.DataFrame(history.values, history.index)
        own, factors = common_periods(table, factors, "the factors", history.notes)
        if not own.equals(table.loc[own.index]) and not history.priced.all():
            raise InputError(
                "Additive columns cannot be compounded onto the factors' periods. Give both "
                "tables on the same dates."
            )
        if len(own) < len(table) and infer_horizon(own.index) != infer_horizon(table.index):
            history.period = infer_horizon(own.index)
        history.values, history.index = own.to_numpy(), own.index
        history.factors = factors.to_numpy(float)
        return history

    def _model(self, history: History, rng: np.random.Generator) -> Model:
        history.require(3, "A factor model")
        mean = history.values.mean(axis=0)
        centred, moves = history.values - mean, self._moves(history)
        history.require(moves.shape[1] + 2, f"A model of {moves.shape[1]} factors")
        moves = moves - moves.mean(axis=0)
        common = moves @ np.linalg.lstsq(moves, centred)[0]
        residuals = centred - common
        count, width = centred.shape
        if total := np.sum(centred**2):
            share = np.sum(common**2) / total
            history.notes.append(f"The factors explain {share:.0%} of the assets' variance.")

        def resampled(out: Array) -> None:
            own = residuals[rng.integers(count, size=out.shape), np.arange(width)]
            out[:] = mean + common[rng.integers(count, size=len(out))] + own

        def normal(out: Array) -> None:
            colour(rng.standard_normal(out.shape), out)

        if self.distribution == "normal":
            matrix = (common.T @ common + np.diag(np.sum(residuals**2, axis=0))) / (count - 1)
            colour = colouring(mean, matrix, history)
        draw = normal if self.distribution == "normal" else resampled
        return Model(chained(history, history.steps, draw), history.compounded(mean))

    def _moves(self, history: History) -> Array:
        if history.factors is not None:
            return history.factors
        if isinstance(self.factors, Sequence):
            return history.values[:, positions(self.factors, history.assets, "factors")]
        _, axes, scale = principal_axes(covariance(history.values).to_numpy())
        if axes.shape[1] < self.factors:
            history.tell(
                f"These returns have only {axes.shape[1]} principal components, so the model uses "
                f"those and not {self.factors}."
            )
        return history.values / scale @ axes[:, : self.factors]
