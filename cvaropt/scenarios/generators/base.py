"""What every generator shares: the window of history, the horizon, and filling in blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count
from cvaropt._base.dates import is_dated, label
from cvaropt._base.errors import InputError, SolverError, warn
from cvaropt._base.frames import as_pandas, notes_of
from cvaropt._base.horizon import Horizon, check_horizon, count_periods, infer_horizon
from cvaropt._base.labels import Array, positions
from cvaropt._base.memory import check_memory
from cvaropt.scenarios.matching import match_means, match_moments
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

Progress: TypeAlias = Callable[[int, int], None] | None
Additive: TypeAlias = bool | Iterable[Hashable]
# Fills a block of rows in place.
Sampler: TypeAlias = Callable[[Array], object]

_BLOCK_CELLS = 200_000
_RARE = 0.003  # a share of draws at the floor that stated moments make up for

# The names of recipes and --scenarios: each stands for a class and the settings that it presets.
REGISTRY: dict[str, tuple[type["Generator"], Mapping[str, Any]]] = {}


@dataclass
class History:
    """The periods a generator works from, oldest first, and the notes it takes on the way."""

    values: Array
    index: pd.Index
    assets: pd.Index
    period: Horizon
    priced: Array  # by column: whether it compounds and has a floor at -100%
    ordered: bool = False
    notes: list[str] = field(default_factory=list)
    steps: int = 1  # periods in one scenario
    factors: Array | None = None  # other series, on the same periods
    stated: bool = False  # whether the means are given and not estimated
    currency: str | None = None

    @property
    def horizon(self) -> Horizon:
        """The span of one scenario."""
        return self.period * self.steps

    def compounded(self, mean: Array) -> Array:
        """Return the mean over the horizon of independent periods that each have this mean."""
        if self.steps == 1:
            return mean
        gross = np.where(self.priced, 1 + mean, 1)
        return np.where(self.priced, gross**self.steps - 1, self.steps * mean)

    def tell(self, message: str) -> None:
        """Warn, and keep the warning with the scenarios."""
        if message not in self.notes:
            warn(message)
            self.notes.append(message)

    def require(self, periods: int, purpose: str) -> None:
        """Refuse a history that is too short."""
        if len(self.values) < periods:
            raise InputError(
                f"{purpose} needs at least {periods:,} periods of returns; got "
                f"{len(self.values):,}. Give a longer history or window."
            )

    def require_priced(self) -> None:
        """Refuse returns that no priced asset can have."""
        if (impossible := (self.values < -1) & self.priced).any():
            row, column = np.argwhere(impossible)[0]
            raise InputError(
                f"{self.assets.tolist()[column]!r} returns {self.values[row, column]:.0%} at row "
                f"{label(self.index[row])}, and a priced asset cannot lose over 100%. Divide "
                "percentages by 100; for P&L or changes in rates, generate with additive=True."
            )

    def accumulate(self, total: Array, step: Array) -> None:
        """Extend `total` by one period, in place."""
        total += step * (1 + total * self.priced)
        np.maximum(total, np.where(self.priced, -1, -np.inf), out=total)  # against rounding

    def floor(self, draws: Array) -> None:
        """Hold priced assets at -100%, in place, and say so if one fell further."""
        if draws.min() < -1 and (below := (draws < -1) & self.priced).any():
            draws[below] = -1
            if not self.stated or below.mean(axis=0).max() > _RARE:
                self.tell("Some simulated returns fell below -100% and were held there.")

    @contextmanager
    def fitting(self, column: int) -> Iterator[Callable[[Iterable[str]], None]]:
        """Name an asset in the errors of its fit; yield what passes on the fit's cautions."""
        name = repr(self.assets.tolist()[column])

        def pass_on(cautions: Iterable[str]) -> None:
            for caution in cautions:
                self.tell(f"{name}: {caution}")

        try:
            yield pass_on
        except (InputError, SolverError) as error:
            raise type(error)(f"{name}: {error}") from None


@dataclass(frozen=True)
class Model:
    """A fitted law of the returns over the horizon. Its sample is given the moments stated here."""

    draw: Sampler
    mean: Array
    covariance: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Generator(ABC):
    """A rule that turns a history of returns into scenarios.

    A subclass that states a `key` is known by that name to recipes, mandates and ``--scenarios``,
    with its fields as settings; `presets` gives further names, each with the settings it implies.

    Parameters
    ----------
    horizon : int or str
        The span of one scenario: a number of the data's periods, or words such as "1 year" or
        "3m", which are counted on the data's own calendar.
    window : int, optional
        Use only this many of the latest periods.

    Examples
    --------
    >>> generator = co.scenarios.BlockBootstrap(horizon="1y", size=500)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(500 scenarios, 12 assets, 12 months)
    """

    horizon: int | str = 1
    window: int | None = None

    def __init_subclass__(
        cls, key: str | None = None, presets: Mapping[str, Mapping[str, Any]] | None = None
    ) -> None:
        for name, settings in {**({key: {}} if key else {}), **(presets or {})}.items():
            known = REGISTRY.get(name, (cls,))[0]
            if known.__qualname__ != cls.__qualname__:  # a notebook may run a class's cell twice
                raise InputError(f"The name {name!r} is taken by {known.__name__}.")
            REGISTRY[name] = cls, settings

    def __post_init__(self) -> None:
        object.__setattr__(self, "horizon", check_horizon(self.horizon))
        if self.window is not None:
            check_count(self.window, "window")

    def generate(
        self,
        returns: Scenarios | None = None,
        *,
        additive: Additive = False,
        progress: Progress = None,
    ) -> ScenarioSet:
        """Make scenarios.

        Parameters
        ----------
        returns : DataFrame or array
            Simple returns: a row a period, oldest first. A generator that holds its own
            moments needs none.
        additive : bool or sequence of names
            The columns (True for all) that hold P&L or absolute changes, such as those of
            interest rates: they add over the horizon and have no floor at -100%.
        progress : callable, optional
            Called with the number of scenarios done and their total.
        """
        history = self._history(returns, additive)
        history.steps = self._steps(history)
        # On a copy, as a generator may put other values in place of the history's.
        made = self._generate(used := replace(history), progress)
        dated = is_dated(history.index)
        return made._with(
            period=(history.index[0], history.index[-1]) if dated else None,
            currency=history.currency,
            _origin=(self, history),
            observations=np.inf if used.stated else len(history.values) / history.steps,
        )

    def _steps(self, history: History) -> int:
        steps = count_periods(self.horizon, history.period)
        if isinstance(self.horizon, str) and not self.horizon.endswith(("period", "periods")):
            span = history.period * steps
            if str(span) != self.horizon:
                history.notes.append(f"A horizon of {self.horizon} is {span} of these returns.")
        return steps

    @abstractmethod
    def _generate(self, history: History, progress: Progress) -> ScenarioSet: ...

    def _history(self, returns: Any, additive: Additive) -> History:
        if returns is None:
            raise InputError(f"{type(self).__name__}.generate needs a table of returns.")
        period = ordered = None
        currency = getattr(returns, "attrs", {}).get("currency")
        if isinstance(returns, ScenarioSet):
            if np.ptp(returns._probabilities) > 0:
                raise InputError(
                    "A generator reads equally likely periods, and would lose these scenarios' "
                    "probabilities. Generate first and apply views afterwards."
                )
            period, ordered, notes = returns.horizon, returns.ordered or None, list(returns.notes)
            returns, currency = returns.returns, returns.currency
        else:
            returns = as_pandas(returns)
            notes = list(notes_of(returns))
        if not isinstance(returns, pd.DataFrame | pd.Series):
            returns = as_scenarios(returns).returns
        shuffled = is_dated(returns.index) and not returns.index.is_monotonic_increasing
        if shuffled:
            returns = returns.sort_index(kind="stable")
        # Cut before checking, so that gaps older than the window do no harm.
        used = ScenarioSet(returns.iloc[-(self.window or 0) :], ordered=ordered)
        period = period or infer_horizon(returns.index)
        priced = priced_columns(additive, used.assets)
        history = History(
            used._matrix, used._index, used.assets, period, priced, used.ordered, notes
        )
        history.currency = currency
        if shuffled:
            history.tell("The returns were not in date order; they were sorted, oldest first.")
        if len(used) < (self.window or 0):
            history.tell(f"The window is {self.window:,} periods, but there are {len(used):,}.")
        return history


@dataclass(frozen=True, kw_only=True)
class Simulation(Generator):
    """A generator that draws `size` random scenarios; the same `seed` gives the same ones.

    The draws are then given their model's means, so that no optimiser can chase the seed's error.
    """

    size: int = 100_000
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self.size, "size")
        check_count(self.seed, "seed", least=0)

    @abstractmethod
    def _model(self, history: History, rng: np.random.Generator) -> Model:
        """Fit the law of the returns over the whole horizon."""

    def _generate(self, history: History, progress: Progress) -> ScenarioSet:
        width = len(history.assets)
        check_memory(
            8.0 * self.size * (width + 3),
            f"A set of {self.size:,} scenarios of {width:,} assets",
            "Ask for a smaller size.",
        )
        history.require_priced()
        model = self._model(history, np.random.default_rng(self.seed))
        matrix = np.empty((self.size, width))
        # Blocks stay in the cache. A power of two keeps antithetic pairs and Sobol runs whole.
        step = 1 << max(_BLOCK_CELLS // width, 256).bit_length() - 1
        for start in range(0, self.size, step):
            model.draw(matrix[start : start + step])
            if progress:
                progress(min(start + step, self.size), self.size)
        if model.covariance is None:
            match_means(matrix, model.mean, history.priced)
        elif not match_moments(matrix, model.mean, model.covariance, history.priced):
            history.tell(
                "The scenarios have their model's means, but not exactly its covariance: "
                "they are too few, or too many of them would fall below -100%."
            )
        return ScenarioSet(
            matrix, horizon=history.horizon, assets=history.assets, notes=history.notes
        )


def priced_columns(additive: Additive, assets: pd.Index) -> Array:
    """Mark the columns that `additive` leaves out."""
    if isinstance(additive, bool | np.bool_):
        return np.full(len(assets), not additive)
    if isinstance(additive, str) or not isinstance(additive, Iterable):
        raise InputError(f"additive must be True, False or a list of names; got {additive!r}.")
    return ~np.isin(np.arange(len(assets)), positions(additive, assets, "additive"))


def chained(history: History, periods: int, draw: Sampler) -> Sampler:
    """Join independent one-period draws into scenarios over `periods`."""

    def draw_paths(out: Array) -> None:
        draw(out)
        history.floor(out)
        for _ in range(periods - 1):
            draw(step := np.empty_like(out))
            history.floor(step)
            history.accumulate(out, step)

    return draw_paths
