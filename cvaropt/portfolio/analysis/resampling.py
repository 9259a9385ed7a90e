"""How much of a result is owed to the sample: the weights' stability and CVaR's optimism."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count, check_number
from cvaropt._base.errors import CvaroptError, InputError, SolverError, warn
from cvaropt._base.memory import check_memory
from cvaropt._base.notebook import as_html
from cvaropt._base.units import brief
from cvaropt.formulation.terms.measures import CDaR
from cvaropt.portfolio.optimization import portfolio_figures, solve_problem
from cvaropt.portfolio.problem import Compiled
from cvaropt.portfolio.result import Result
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import ScenarioSet
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import is_integer

MAX_DRAWS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Resampling:
    """A result solved again on bootstrap samples of its scenarios.

    Attributes
    ----------
    weights : DataFrame
        A row a draw.
    table : DataFrame
        By asset: weight (the result's), and over the draws mean, std, low and high (the 5th and
        95th percentiles) and held (the share of draws that hold it).
    optimism : float
        The mean of each draw's CVaR on all the scenarios, less its CVaR on its own sample.
    standard_error : float
        Of `optimism`, from the number of draws.
    cvar, corrected_cvar : float
        The result's CVaR, and that plus `optimism`: what to expect out of sample.
    failed : int
        Draws that had no solution, and are left out.
    notes : tuple of str

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> result = co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.4)])
    >>> list(co.resample(result, draws=2).table.columns)
    ['weight', 'mean', 'std', 'low', 'high', 'held']
    """

    weights: pd.DataFrame
    table: pd.DataFrame
    optimism: float
    standard_error: float
    cvar: float
    corrected_cvar: float
    failed: int
    notes: tuple[str, ...]

    def _headline(self) -> str:
        return (
            f"Over {len(self.weights)} draws: CVaR is {brief(self.cvar)} in sample and about "
            f"{brief(self.corrected_cvar)} out of sample."
        )

    def __repr__(self) -> str:
        table = self.table.to_string(max_rows=30, float_format="{:.4f}".format)
        return "\n".join([self._headline(), table, *self.notes])

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.table, notes=self.notes)


def resample(
    result: Result,
    *,
    draws: int = 100,
    block: int | None = None,
    seed: int = 0,
    time_limit: float = 1.0,
    progress: Callable[[int, int], None] | None = None,
) -> Resampling:
    """Solve the problem of `result` again on bootstrap samples of its scenarios.

    Parameters
    ----------
    result : Result
    draws : int
        From 2 to 10,000.
    block : int, optional
        Draw runs of this many consecutive scenarios, as overlapping ones need. By default 1;
        the horizon, for overlapping runs of history; with CDaR, the square root of their number.
    seed : int
    time_limit : float
        Seconds' worth of work for each draw of a mixed-integer problem.
    progress : callable, optional
        Called with the draws done and their total.

    References
    ----------
    Efron (1983), Estimating the error rate of a prediction rule.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> result = co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.4)])
    >>> draws = co.resample(result, draws=10)
    >>> draws.corrected_cvar > result.cvar
    True
    """
    if not isinstance(result, Result):
        raise InputError(f"resample takes the result of optimize; got {type(result).__name__}.")
    check_count(draws, "draws", least=2, most=MAX_DRAWS)
    check_number(time_limit, "time_limit", above=0)
    random = np.random.default_rng(check_count(seed, "seed", least=0))
    problem, start = result._problem, result.weights.to_numpy()
    scenarios, compiled = problem.scenarios, Compiled(problem)
    paths = any(isinstance(measure, CDaR) for measure in problem.measures())
    dated = isinstance(scenarios._index, pd.DatetimeIndex | pd.PeriodIndex)
    if block is None:
        overlap = scenarios.horizon.length if dated and not scenarios.ordered else 1
        block = round(len(scenarios) ** 0.5) if paths else min(overlap, len(scenarios))
    check_count(block, "block", most=len(scenarios))
    searching = is_integer(
        compiled.programme(problem.objective.expression._function(compiled.market))
    )
    solved, gaps, refusals, unproven = [], [], [], 0
    for done in range(1, draws + 1):
        sample = replace(problem, scenarios=_draw(scenarios, block, paths, random))
        limit = Deadline.worth(time_limit) if searching else None
        try:
            draw = solve_problem(sample, time_limit=limit, start=start, cautions=False)
        except CvaroptError as error:
            refusals.append(str(error))
        else:
            solved.append(draw.weights.to_numpy())
            gaps.append(portfolio_figures(compiled, solved[-1])["cvar"] - draw.cvar)
            unproven += draw.status != "optimal"
        if progress is not None:
            progress(done, draws)
    if len(solved) < 2:
        raise SolverError(f"{len(refusals)} of {draws} draws had no solution. {refusals[0]}")

    notes = [f"Scenarios were drawn in runs of {block}."] if block > 1 else []
    if not dated:
        notes.append(
            "If these scenarios are simulated, this shows the noise of the simulation only, not "
            "the error in the model behind it."
        )
    if unproven:
        notes.append(f"The time limit ended the search in {unproven} draws.")
    if refusals:
        notes.append(
            f"{len(refusals)} of {draws} draws had no solution and are left out, so these figures "
            f"rest on the kinder samples. The first: {refusals[0]}"
        )
        warn(notes[-1])
    weights = pd.DataFrame(solved, pd.RangeIndex(len(solved), name="draw"), result.weights.index)
    columns = {
        "weight": result.weights,
        "mean": weights.mean(),
        "std": weights.std(),
        "low": weights.quantile(0.05),
        "high": weights.quantile(0.95),
        "held": (weights.abs() > 1e-6 * compiled.unit).mean(),
    }
    optimism = float(np.mean(gaps))
    return Resampling(
        weights=weights,
        table=pd.DataFrame(columns)
        .set_axis(result.weights.index.to_flat_index())
        .rename_axis("asset"),
        optimism=optimism,
        standard_error=float(np.std(gaps, ddof=1) / np.sqrt(len(gaps))),
        cvar=result.cvar,
        corrected_cvar=result.cvar + optimism,
        failed=len(refusals),
        notes=tuple(notes),
    )


def _draw(
    scenarios: ScenarioSet, block: int, paths: bool, random: np.random.Generator
) -> ScenarioSet:
    """Draw runs of rows, wrapping at the end. Each row keeps its relative probability."""
    possible = np.arange(len(scenarios)) if paths else np.flatnonzero(scenarios._probabilities)
    count = len(possible)
    starts = random.integers(count, size=-(-count // block))
    rows = possible[(starts[:, None] + np.arange(block)).ravel()[:count] % count]
    if paths:
        check_memory(8.0 * count * len(scenarios.assets), "A resampled history", "Shorten it.")
        chances = scenarios._probabilities[rows]
        return ScenarioSet(
            passes.take(scenarios._matrix, rows),
            chances / chances.sum(),
            assets=scenarios.assets,
            horizon=scenarios.horizon,
            ordered=True,
        )
    # Where order does not matter, new probabilities on the same matrix spare a copy.
    chances = scenarios._probabilities * np.bincount(rows, minlength=len(scenarios))
    sample = copy.copy(scenarios)
    vars(sample).update(_probabilities=chances / chances.sum())
    return sample
