"""Terms restated for the assets that are listed on a date."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label, short_names
from cvaropt._base.labels import Array, align
from cvaropt._base.units import Annual
from cvaropt.formulation.benchmarks import dated_series
from cvaropt.formulation.terms.base import Role, Setting, T, Term
from cvaropt.scenarios.scenario_set import ScenarioSet, as_scenarios


class Listing:
    """Of all the `assets` that terms may name, those that `keep` marks. One may be the `cash`."""

    def __init__(self, assets: pd.Index, keep: Array, cash: Hashable | None = None) -> None:
        self.assets, self.keep, self.cash = assets, keep, cash
        self.unlisted = {*assets[~keep], *short_names(assets)[~keep]}

    def term(self, term: T) -> T | None:
        """Restate any term; None if it concerns no listed asset."""
        return term._on_listed(self) if self.unlisted else term

    def field(self, setting: Setting, value: Any) -> Any:
        match setting.role:
            case Role.SCOPE:
                return self.among(value) or None
            case Role.NAMES:
                return self.among(value)
            case Role.PER_ASSET | Role.CURRENT:
                return self.values(value)
            case Role.BENCHMARK:
                return self.benchmark(value)
            case Role.SCENARIOS:
                several = isinstance(value, list | tuple)
                return tuple(map(self.columns, value)) if several else self.columns(value)
        return value

    def among(self, assets: Iterable[Hashable]) -> tuple[Hashable, ...]:
        names = (assets,) if isinstance(assets, str) else assets
        return tuple(name for name in names if name not in self.unlisted)

    def values(self, values: Any, covered: Iterable[Hashable] | None = None) -> Any:
        """Keep the listed assets' values. Unlabelled ones are for `covered`, by default all."""
        if isinstance(values := by_label(values), Term):
            return self.term(values)
        if isinstance(values, Annual):
            return Annual(self.values(values.value, covered))
        if isinstance(values, Mapping):
            return {name: x for name, x in values.items() if name not in self.unlisted}
        if isinstance(values, pd.Series):
            return values.loc[[name not in self.unlisted for name in values.index]]
        if np.ndim(values) != 1:
            return values
        names = list(self._labels(values) if covered is None else covered)
        if len(names) != len(values):
            raise InputError(f"Expected {len(names)} values, one per asset; got {len(values)}.")
        return np.asarray(values)[[name not in self.unlisted for name in names]]

    def benchmark(self, benchmark: Any) -> Any:
        """Spread the weight of what is not listed over the rest, as an index does."""
        if dated_series(benchmark) is not None:
            return benchmark
        if not isinstance(benchmark := by_label(benchmark), str):
            labelled = isinstance(benchmark, Mapping | pd.Series)
            names = pd.Index(list(benchmark.keys())) if labelled else self._labels(benchmark)
            weights = pd.Series(align(benchmark, names, "benchmark"), names)
            left = self.values(weights)
            if left.abs().sum() == weights.abs().sum():
                return left
            if left.sum() * weights.sum() > 0:
                return left * weights.sum() / left.sum()
        elif benchmark not in self.unlisted:
            return benchmark
        raise InputError("Too little of the benchmark is listed to measure against it.")

    def columns(self, scenarios: Any) -> ScenarioSet:
        whole = as_scenarios(scenarios)
        if self.unlisted.isdisjoint(whole.assets):
            return whole
        table = whole.returns[list(self.among(whole.assets))]
        return ScenarioSet(table, whole._probabilities, horizon=whole.horizon)

    def _labels(self, values: Any) -> pd.Index:
        """Unlabelled values may leave out the cash."""
        whole = self.cash is None or np.shape(values) == self.assets.shape
        return self.assets if whole else self.assets[[name != self.cash for name in self.assets]]
