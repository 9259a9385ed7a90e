"""One optimisation for each cell of a grid, gathered in one table."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import CvaroptError, InfeasibleError, InputError, UnboundedError, warn
from cvaropt._base.files import PathLike
from cvaropt._base.text import listing
from cvaropt.backtest.parallel import completed
from cvaropt.backtest.strategies import Strategy, as_strategy
from cvaropt.backtest.sweeps.checkpoint import Row, open_checkpoint, record
from cvaropt.formulation.terms.base import Term
from cvaropt.formulation.terms.constraints import Custom
from cvaropt.portfolio.audit import fingerprint
from cvaropt.portfolio.optimization import solve_problem, start_clock
from cvaropt.portfolio.problem import as_costs
from cvaropt.scenarios.generators.base import Progress
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

MAX_CELLS = 1_000_000
_COLUMNS = [name for name in Row.model_fields if name != "weights"]
_TEXT = ("status", "horizon", "error", "notes")
_VERDICTS = {InfeasibleError: "infeasible", UnboundedError: "unbounded"}


def sweep(
    returns: Scenarios,
    build: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    checkpoint: PathLike | None = None,
    time_limit: float | None = None,
    n_jobs: int | None = None,
    progress: Progress = None,
) -> pd.DataFrame:
    """Optimise once for every combination of some settings.

    Parameters
    ----------
    returns : DataFrame, array or ScenarioSet
        What each cell's generator reads; without a generator, the scenarios themselves.
    build : callable
        Takes a cell's settings by name, and returns a `Strategy`, a `Mandate` or an objective.
    grid : dict
        By setting, a list of its values, or a dict of them by the label that the table shows.
    checkpoint : path, optional
        A file that keeps each finished cell. A cell found there with the same returns and
        strategy is not solved again.
    time_limit : float, optional
        Seconds for each cell, as in `optimize`.
    n_jobs : int, optional
        Workers, as in joblib; -1 is every core.
    progress : callable, optional
        Called with the number of cells done and their total.

    Returns
    -------
    DataFrame
        A row a cell, the last setting changing fastest: the settings, status ("optimal",
        "feasible", "infeasible", "unbounded" or "failed"), objective_value, expected_return,
        volatility, var, cvar, var_confidence, horizon, gap, error, notes, and weight_<asset>.

    Examples
    --------
    >>> def capped(cap):
    ...     return co.backtest.Strategy(co.Minimize(co.CVaR()), [co.Bounds(0, cap)])
    >>> table = co.backtest.sweep(co.data.demo_returns(), capped, {"cap": [0.1, 0.5]})
    >>> table[["cap", "status", "cvar"]].round(4)
       cap   status    cvar
    0  0.1  optimal  0.0830
    1  0.5  optimal  0.0693
    """
    start_clock("auto", time_limit)
    scenarios = as_scenarios(returns)
    if len(set(map(str, scenarios.assets))) < len(scenarios.assets):
        raise InputError("Two assets have names that read the same. Rename one.")
    cells = _cells(grid, build)
    saved = {} if checkpoint is None else open_checkpoint(checkpoint)
    common = None if checkpoint is None else _common_inputs(scenarios, time_limit)
    rows: dict[int, Row] = {}
    tasks, keys = {}, {}
    for place, cell in enumerate(cells):
        try:
            built = build(**{name: value for name, (_, value) in cell.items()})
            strategy = as_strategy(built)
            if common is not None and not _holds_code(strategy):
                keys[place] = fingerprint([common, strategy, _stated_keys(strategy)])
        except Exception as error:  # whatever one cell does, the others are kept
            rows[place] = _refusal(error)
            continue
        if place in keys and keys[place] in saved:
            rows[place] = saved[keys[place]]
        else:
            tasks[place] = partial(_solve, scenarios, strategy, time_limit)
    if progress:
        progress(len(rows), len(cells))
    for place, row in completed(tasks, n_jobs, lost=_refusal):
        rows[place] = row
        # A failure may have been the machine's, so it is tried again next time.
        if checkpoint is not None and place in keys and row.status != "failed":
            record(checkpoint, keys[place], row)
        if progress:
            progress(len(rows), len(cells))
    return _table(cells, [rows[place] for place in range(len(cells))])


def _cells(grid: Any, build: Any) -> list[dict[str, tuple[Any, Any]]]:
    """Spell out the grid: by setting, each cell's label and value."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(f"grid must be a dict such as {{'cap': [0.1, 0.2]}}; got {grid!r:.80}.")
    axes = []
    for name, values in grid.items():
        if name in _COLUMNS or str(name).startswith("weight_"):
            raise InputError(f"The table has its own column {name!r}. Rename that setting.")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"grid[{name!r}] must be a list of values; got {values!r:.80}.")
        pairs = values.items() if isinstance(values, Mapping) else ((_label(v), v) for v in values)
        axes.append(list(itertools.islice(pairs, MAX_CELLS + 1)))
        if not axes[-1]:
            raise InputError(f"grid[{name!r}] is empty. Give at least one value.")
    if math.prod(map(len, axes)) > MAX_CELLS:
        raise InputError(f"The grid is over the limit of {MAX_CELLS:,} cells. Split it.")
    try:
        inspect.signature(build).bind(**dict.fromkeys(grid))
    except TypeError as error:
        raise InputError(f"build must be a function of {listing(grid)}: {error}.") from None
    return [dict(zip(grid, cell, strict=True)) for cell in itertools.product(*axes)]


def _label(value: Any) -> Any:
    return value if isinstance(value, Real | str | None) else repr(value)


def _common_inputs(scenarios: ScenarioSet, time_limit: float | None) -> str:
    # Generators sort by date, so the dates count too.
    dates = (
        pd.util.hash_array(scenarios._index.to_numpy())
        if scenarios._index.dtype.kind in "MO"
        else ()
    )
    return fingerprint(
        [version("cvaropt"), scenarios, scenarios.ordered, scenarios.notes, dates, time_limit]
    )


def _stated_keys(strategy: Strategy) -> Any:
    """In a mandate, a key that is left out may mean something else than its default does."""
    mandate = strategy._mandate
    return mandate and mandate._document.model_dump(exclude_unset=True, warnings=False)


def _holds_code(strategy: Strategy) -> bool:
    """Whether part of it is the user's own code, in which a fingerprint would see no change."""
    given = (strategy.objective, *strategy.constraints, *as_costs(strategy.costs))
    terms = [term for one in given if isinstance(one, Term) for term in one._walk()]
    return any(isinstance(term, Custom) for term in terms) or any(
        not type(part).__module__.startswith("cvaropt.")
        for part in (*terms, strategy.generator or strategy)
    )


def _solve(returns: ScenarioSet, strategy: Strategy, time_limit: float | None) -> Row:
    try:
        scenarios = returns if strategy.generator is None else strategy.generator.generate(returns)
        result = solve_problem(strategy._problem(scenarios, returns), time_limit=time_limit)
    except Exception as error:
        return _refusal(error)
    return Row(
        status=result.status,
        objective_value=result.objective_value,
        expected_return=result.expected_return,
        volatility=result.volatility,
        var=result.var,
        cvar=result.cvar,
        var_confidence=result.confidence,
        horizon=str(result.horizon),
        gap=result.gap if math.isfinite(result.gap) else None,
        notes=" ".join(result.notes),
        weights={str(asset): weight for asset, weight in result.weights.items()},
    )


def _refusal(error: Exception) -> Row:
    words = str(error) if isinstance(error, CvaroptError) else f"{type(error).__name__}: {error}"
    return Row(status=_VERDICTS.get(type(error), "failed"), error=words)


def _table(cells: list[dict[str, tuple[Any, Any]]], rows: list[Row]) -> pd.DataFrame:
    settings = pd.DataFrame([{name: label for name, (label, _) in cell.items()} for cell in cells])
    figures = pd.DataFrame([vars(row) for row in rows], columns=_COLUMNS)
    figures = figures.astype({name: float for name in _COLUMNS if name not in _TEXT})
    figures.loc[figures["gap"].isna() & (figures["error"] == ""), "gap"] = np.inf
    weights = pd.DataFrame([row.weights for row in rows], figures.index).add_prefix("weight_")
    if refused := [row.error for row in rows if row.error]:
        warn(f"{len(refused):,} of {len(rows):,} cells have no portfolio. The first: {refused[0]}")
    return pd.concat([settings, figures, weights], axis=1)
