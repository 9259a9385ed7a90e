"""What measures are evaluated against during one call."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label
from cvaropt._base.labels import Array, PerAsset, align, positions
from cvaropt._base.memory import check_memory
from cvaropt.formulation.benchmarks import dated_series, outcomes
from cvaropt.formulation.forms import Form, Kinked, Quadratic
from cvaropt.formulation.losses import Losses
from cvaropt.formulation.tails import Tail
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import ScenarioSet


class Market:
    """What a term's `forms` are made from, each part worked out at most once.

    Parameters
    ----------
    scenarios : ScenarioSet
    cash : label, optional
        The column that is cash.

    Attributes
    ----------
    assets : Index
        In the order of the weights.
    risky : array of bool
        All but cash.
    losses
        The loss in each scenario, for `Tail`.

    Examples
    --------
    >>> market = co.formulation.Market(co.ScenarioSet(pd.DataFrame({"A": [0.1], "B": [0.0]})))
    >>> market.vector({"B": 2, "A": 1}, "loadings")
    array([1., 2.])
    """

    def __init__(self, scenarios: ScenarioSet, cash: Hashable | None = None) -> None:
        self.scenarios = scenarios
        self.assets = scenarios.assets
        self.cash = cash
        self.risky = np.ones(len(self.assets), bool)
        if cash is not None:
            self.risky[self.assets.get_loc(cash)] = False
        self.losses = Losses(scenarios._matrix, scenarios._probabilities)
        self.cost: Form | None = None  # per scenario horizon
        self.budget: float | None = 1.0  # what the weights add up to, if that is fixed
        self.stated: Array | None = None  # expected returns in place of the mean
        self.doubt: Kinked | None = None  # what they may be too high by
        self._mean: Array | None = None
        self._variance: Quadratic | None = None
        self._tails: dict[float, Tail] = {}

    @property
    def mean(self) -> Array:
        """The mean of the scenarios."""
        if self._mean is None:
            self._mean = passes.weighted_sum(self.losses.matrix, self.losses.probabilities)
        return self._mean

    @property
    def expected(self) -> Array:
        """The user's expected returns, or else the mean."""
        return self.mean if self.stated is None else self.stated

    @property
    def cash_rate(self) -> float:
        """What cash earns over one horizon."""
        return 0.0 if self.cash is None else float(self.mean[~self.risky][0])

    @property
    def variance(self) -> Quadratic:
        """The variance of the return, as a form."""
        if self._variance is None:
            count = len(self.assets)
            what = f"The covariance of {count:,} assets"
            check_memory(40.0 * count**2, what, "Use fewer assets.")
            matrix = passes.covariance(self.losses.matrix, self.losses.probabilities)
            self._variance = Quadratic(matrix, np.zeros(count))
        return self._variance

    def cvar(self, confidence: float) -> Tail:
        """One form a level, so that an objective and a limit on it share their scenarios."""
        return self._tails.setdefault(confidence, Tail(self.losses, confidence))

    def vector(
        self,
        values: PerAsset,
        what: str,
        *,
        fill: float | None = None,
        cash: float = 0.0,
        infinite: bool = False,
    ) -> Array:
        """Align per-asset values. They need not mention the cash asset, which takes `cash`."""
        if isinstance(values := by_label(values), Mapping | pd.Series):
            covers_cash = self.cash in values.keys()  # noqa: SIM118
        else:
            covers_cash = np.shape(values) == (len(self.assets),)
        if self.cash is None or covers_cash:
            return align(values, self.assets, what, fill=fill, infinite=infinite)
        vector = np.full(len(self.assets), cash)
        vector[self.risky] = align(
            values, self.assets[self.risky], what, fill=fill, infinite=infinite
        )
        return vector

    def some(self, values: PerAsset, what: str, fill: float = 0.0) -> Array:
        """Align per-asset values, of which a dict may leave out those that are `fill`."""
        left_out = fill if isinstance(values, Mapping) else None
        return self.vector(values, what, fill=left_out, infinite=bool(np.isinf(fill)))

    def members(self, assets: Iterable[Hashable] | None, what: str) -> Array:
        """Mark the named assets with 1; None means all but cash."""
        if assets is None:
            return self.risky.astype(float)
        marks = np.zeros(len(self.assets))
        marks[positions(assets, self.assets, what)] = 1
        return marks

    def benchmark(self, benchmark: PerAsset | str) -> Array:
        """Read benchmark weights, or the name of the one column that is the benchmark."""
        if isinstance(benchmark, str):
            return self.members([benchmark], "benchmark")
        if dated_series(benchmark) is not None:
            raise InputError(
                "Active weights need a benchmark of weights, and this one is a series of returns. "
                "A series serves tracking error, and CVaR or VaR against the benchmark."
            )
        weights = self.vector(benchmark, "benchmark", fill=0.0)
        # Assets may be left out only if the others make up the whole.
        return weights if abs(weights.sum() - 1) <= 0.005 else self.vector(benchmark, "benchmark")

    def relative(self, benchmark: PerAsset | str | None) -> Losses:
        """Return the losses against a benchmark."""
        if benchmark is None:
            return self.losses
        if (offset := outcomes(benchmark, self.scenarios)) is None:
            offset = passes.times(self.losses.matrix, self.benchmark(benchmark))
        return Losses(self.losses.matrix, self.losses.probabilities, offset)

    def tracking(self, benchmark: PerAsset | str) -> tuple[Quadratic, float]:
        """Return the variance of the return less a benchmark's, and the benchmark's mean."""
        if (series := outcomes(benchmark, self.scenarios)) is None:
            weights = self.benchmark(benchmark)
            return Quadratic(self.variance.matrix, weights), float(self.mean @ weights)
        if not self.budget:
            raise InputError(
                "The variance against a series of returns needs weights with a fixed total other "
                "than 0. Give a Budget, or use CVaR(benchmark=...)."
            )
        # As the weights add up to the budget, each unit held can bear its share of the series.
        chances = self.losses.probabilities
        mean = float(chances @ series)
        moves = (series - mean) / self.budget
        shared = passes.weighted_sum(self.losses.matrix, chances * moves)
        matrix = self.variance.matrix - shared - shared[:, None] + chances @ moves**2
        return Quadratic(matrix, np.zeros(len(shared))), mean

    def other(self, scenarios: ScenarioSet, what: str) -> Losses:
        """Return the losses in another scenario set, its columns matched to these by name."""
        if scenarios.assets.equals(self.assets):
            return Losses(scenarios._matrix, scenarios._probabilities)
        count = len(scenarios.assets)
        places = pd.Series(np.arange(count), scenarios.assets)
        columns = self.vector(places, what, cash=count).astype(int)
        matrix = _with_constant(scenarios, self.cash_rate)[:, columns]
        return Losses(matrix, scenarios._probabilities)


def with_cash(scenarios: ScenarioSet, name: Hashable, rate: float | None) -> ScenarioSet:
    """Add a column that earns `rate` in every scenario, unless one has that name already."""
    if name in scenarios.assets:
        if rate is not None:
            raise InputError(
                f"The scenarios already have a column {name!r}. Leave out the cash rate to use "
                "that column as cash, or give the cash another name."
            )
        return scenarios
    matrix, assets = (
        _with_constant(scenarios, rate or 0.0),
        scenarios.assets.append(pd.Index([name])),
    )
    matrix.flags.writeable = False
    return scenarios._with(_origin=scenarios._origin, assets=assets, _matrix=matrix)


def _with_constant(scenarios: ScenarioSet, value: float) -> Array:
    shape = len(scenarios), len(scenarios.assets) + 1
    check_memory(
        8.0 * shape[0] * shape[1],
        "A copy of the scenarios",
        "Give every scenario set the same columns in the same order, the cash column included.",
    )
    wider = np.full(shape, value)
    for place, block in passes.blocks(scenarios._matrix):
        wider[place, :-1] = block
    return wider
