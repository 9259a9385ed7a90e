"""What every generator shares: the window of history, the horizon, and filling in blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count
from cvaropt._base.errors import InputError, SolverError, warn
from cvaropt._base.horizon import Horizon, infer_horizon
from cvaropt._base.labels import Array, positions
from cvaropt._base.memory import check_memory
from cvaropt.estimation.series import is_dated, label
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

Progress: TypeAlias = Callable[[int, int], None] | None
Additive: TypeAlias = bool | Iterable[Hashable]
# Fills a block of rows in place.
Sampler: TypeAlias = Callable[[Array], object]

MAX_HORIZON = 10_000
_BLOCK_CELLS = 200_000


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
            self.tell(
                "Some simulated returns fell below -100% and were held there, which lifts their "
                "mean a little."
            )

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


@dataclass(frozen=True, kw_only=True)
class Generator(ABC):
    """A rule that turns a history of returns into scenarios.

    Parameters
    ----------
    horizon : int
        How many periods of the data one scenario spans.
    window : int, optional
        Use only this many of the latest periods.
    """

    horizon: int = 1
    window: int | None = None

    def __post_init__(self) -> None:
        check_count(self.horizon, "horizon", most=MAX_HORIZON)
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
        return self._generate(self._history(returns, additive), progress)

    @abstractmethod
    def _generate(self, history: History, progress: Progress) -> ScenarioSet: ...

    def _history(self, returns: Any, additive: Additive) -> History:
        if returns is None:
            raise InputError(f"{type(self).__name__}.generate needs a table of returns.")
        period = ordered = None
        if isinstance(returns, ScenarioSet):
            if np.ptp(returns._probabilities) > 0:
                raise InputError(
                    "A generator reads equally likely periods, and would lose these scenarios' "
                    "probabilities. Generate first and apply views afterwards."
                )
            period, ordered, notes = returns.horizon, returns.ordered or None, list(returns.notes)
            returns = returns.returns
        else:
            notes = list(getattr(returns, "attrs", {}).get("notes", ()))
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
        if shuffled:
            history.tell("The returns were not in date order; they were sorted, oldest first.")
        if len(used) < (self.window or 0):
            history.tell(f"The window is {self.window:,} periods, but there are {len(used):,}.")
        return history


@dataclass(frozen=True, kw_only=True)
class Simulation(Generator):
    """A generator that draws `size` random scenarios; the same `seed` gives the same ones."""

    size: int = 100_000
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self.size, "size")
        check_count(self.seed, "seed", least=0)

    @abstractmethod
    def _sampler(self, history: History, rng: np.random.Generator) -> Sampler:
        """Fit the model, and return what draws scenarios over the whole horizon."""

    def _generate(self, history: History, progress: Progress) -> ScenarioSet:
        width = len(history.assets)
        check_memory(
            8.0 * self.size * (width + 3),
            f"A set of {self.size:,} scenarios of {width:,} assets",
            "Ask for a smaller size.",
        )
        history.require_priced()
        draw = self._sampler(history, np.random.default_rng(self.seed))
        matrix = np.empty((self.size, width))
        # Blocks stay in the cache. A power of two keeps antithetic pairs and Sobol runs whole.
        step = 1 << max(_BLOCK_CELLS // width, 256).bit_length() - 1
        for start in range(0, self.size, step):
            draw(matrix[start : start + step])
            if progress:
                progress(min(start + step, self.size), self.size)
        horizon = history.period * self.horizon
        return ScenarioSet(matrix, horizon=horizon, assets=history.assets, notes=history.notes)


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
