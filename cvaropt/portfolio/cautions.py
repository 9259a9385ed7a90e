"""What the reader of a result should know: few rows, and means that mislead."""

import numpy as np

from cvaropt._base.dates import is_dated
from cvaropt._base.errors import warn
from cvaropt._base.labels import Array
from cvaropt._base.units import brief
from cvaropt.formulation.terms.means import about_means
from cvaropt.formulation.terms.measures import counts_return
from cvaropt.formulation.terms.objectives import MaximizeRatio, RiskBudget
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.risk.tail import few_rows_note, warn_if_thin
from cvaropt.scenarios import matrix as passes

_MATERIAL = 0.1  # of the CVaR
# With less than this for each free weight, fitting hides about a tenth of the risk.
_TAIL_PER_WEIGHT, _ROWS_PER_WEIGHT, _FEWEST_FREE = 2, 10, 2


def problem_notes(problem: Problem, weights: Array | None = None) -> tuple[str, ...]:
    """Pass on what is known about the data, and say what there is too little of."""
    scenarios, levels = problem.scenarios, problem.tail_levels
    thin = warn_if_thin(scenarios._probabilities, max(levels)) if levels else None
    few = None
    if any(measure.unit.has_horizon for measure in problem.measures()):
        assets = len(scenarios.assets) - (problem.cash is not None)
        few = few_rows_note(int(np.count_nonzero(scenarios._probabilities)), assets)
        if not (few or thin) and weights is not None:
            few = _flattered(problem, weights)
    own = thin, few, about_means(problem.expected_returns)
    return (*scenarios.notes, *filter(None, own))


def _flattered(problem: Problem, weights: Array) -> str | None:
    """Say when so many weights were fitted to so little that the risk is a tenth or so too low."""
    scenarios = problem.scenarios
    shares = np.round(weights / (np.abs(weights).sum() or 1), 6)
    held, pinned = np.count_nonzero(shares), not np.ptp(shares)
    # Leaving an asset out is a choice too, though a smaller one than setting its weight.
    free = np.sqrt((held - 1) * (len(weights) - 1)) if held else 0
    assumed = scenarios.observations == np.inf and not is_dated(scenarios._index)
    if free < _FEWEST_FREE or pinned or assumed or isinstance(problem.objective, RiskBudget):
        return None
    rows, periods = scenarios.effective_size, np.inf
    if scenarios._origin is not None and scenarios.observations != np.inf:
        from cvaropt.scenarios.generators.smoothed import Smoothed  # slow to import

        generator, history = scenarios._origin
        if not isinstance(generator, Smoothed):  # it shrinks what a short history gets wrong
            periods = len(history.values)
            # Rows that retell history hold no more than it does, however many they are.
            some = passes.take(scenarios._matrix, np.arange(min(len(scenarios), 2 * periods)))
            if len(np.unique(some @ weights)) <= periods:
                rows = min(rows, periods / history.steps)
    levels = problem.tail_levels
    tail = rows * (1 - max(levels, default=0))
    if levels and tail < _TAIL_PER_WEIGHT * free:
        evidence = f"a tail of only {tail:,.3g} separate scenarios"
    elif min(rows, periods) < _ROWS_PER_WEIGHT * free:
        evidence = f"only {min(rows, periods):,.0f} separate returns"
    else:
        return None
    return (
        f"The CVaR is flattered: {held:,} of {len(weights):,} assets were chosen and weighted on "
        f"{evidence}, so expect more risk than is stated. A longer history or smoothed scenarios "
        "leave less to fit."
    )


def shifted_risk(compiled: Compiled, weights: Array, cvar: Array) -> list[str]:
    """Warn if portfolios, a row each, would have another CVaR under the user's own means."""
    market = compiled.market
    if market.stated is None:
        return []
    shifts = weights @ (market.mean - market.stated)
    worst = int(np.argmax(np.abs(shifts) - _MATERIAL * np.abs(cvar)))
    if abs(shifts[worst]) <= _MATERIAL * abs(cvar[worst]) + 1e-12:
        return []
    place = f" of point {worst}" if len(weights) > 1 else ""
    note = (
        f"The CVaR{place} is {brief(cvar[worst])} on the scenarios' own means, and would be "
        f"{brief(cvar[worst] + shifts[worst])} on the expected returns, which move only the "
        "return. To move the risk too, use scenarios.with_means(means); in a mandate, "
        "with_means = true; or the option --with-means."
    )
    warn(note)
    return [note]


def chased_means(problem: Problem) -> list[str]:
    """Say when an objective rewards the very noise in the sample's means."""
    objective = problem.objective
    chases = isinstance(objective, MaximizeRatio) or counts_return(objective.expression)
    stated = problem.scenarios.observations == np.inf
    if not chases or stated or problem.expected_returns is not None:
        return []
    return [
        "This portfolio favours the assets with the best sample means, which are mostly noise, so "
        "expect it to earn less than stated. Give your own expected returns, or ask for "
        '"bayes-stein", "equilibrium" or "worst-case" ones.'
    ]
