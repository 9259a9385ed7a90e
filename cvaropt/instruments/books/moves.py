"""From a history of factor levels to scenarios of factor moves."""

from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt.instruments.books.factors import FactorSpace
from cvaropt.instruments.pricing.short_rates import RateModel
from cvaropt.scenarios.generators.base import Generator
from cvaropt.scenarios.scenario_set import ScenarioSet


def generate_moves(space: FactorSpace, history: pd.DataFrame, generator: Any) -> ScenarioSet:
    """Run `generator` on the past moves: relative ones compound, and absolute ones add."""
    levels = space.history(history)
    moves = space.moves(levels)
    if generator is None:
        return ScenarioSet(moves)
    if isinstance(generator, RateModel):
        return _along_rate_paths(space, levels, generator)
    if not isinstance(generator, Generator):
        raise InputError(f"generator must be one such as MonteCarlo(); got {generator!r:.60}.")
    return generator.generate(moves, additive=space.names[~space.relative])


def with_values(like: ScenarioSet, values: Any, columns: Any, notes: Any = None) -> ScenarioSet:
    """Return scenarios with the rows, probabilities and horizon of `like`."""
    return ScenarioSet(
        pd.DataFrame(values, like._index, columns, copy=False),
        like._probabilities,
        horizon=like.horizon,
        ordered=like.ordered,
        notes=like.notes if notes is None else notes,
        period=like.period,
        currency=like.currency,
    )


def _along_rate_paths(space: FactorSpace, levels: pd.DataFrame, model: RateModel) -> ScenarioSet:
    rates = space.is_rate
    if not rates.any():
        raise InputError(f"{type(model).__name__} moves rates and spreads; the book has none.")
    logged = space.relative & ~rates
    values = levels.to_numpy(copy=True)
    start = np.where(np.isnan(space.levels), values[-1], space.levels)
    values[:, logged], start[logged] = np.log(values[:, logged]), np.log(start[logged])
    scaled = pd.DataFrame(values, levels.index, space.names)
    scaled.attrs.update(levels.attrs)
    made = model.generate(scaled, start=start, rates=space.names[rates])
    moves = made.returns.to_numpy() / np.where(rates & space.relative, start, 1)
    moves[:, logged] = np.expm1(moves[:, logged])
    return with_values(made, moves, space.names)
