"""Limits on a variance, restated as limits on its root.

Squaring spreads magnitudes: beside a T-bill a variance limit can be smaller than any solver's
tolerance, while the same limit on volatility is in plain sight.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvaropt.formulation.forms import Quadratic, Root, combine
from cvaropt.formulation.programme import Programme
from cvaropt.solvers.outcome import Infeasible, Solution


def by_roots(programme: Programme, solve: Callable[[Programme], Solution]) -> Solution:
    """Call `solve` on the restated programme, and return the prices of the limits as given."""
    rows, slopes = list(programme.rows), np.ones(len(programme.rows))
    for place, row in enumerate(programme.rows):
        match row.function.terms:
            case [(factor, Quadratic() as square)]:
                if row.limit < 0:
                    raise Infeasible
                root = float(np.sqrt(row.limit / factor))
                rows[place] = replace(row, function=combine((1, Root(square))), limit=root)
                slopes[place] = 0.5 / (factor * root) if root else np.nan
    if rows == list(programme.rows):
        return solve(programme)
    solution = solve(replace(programme, rows=tuple(rows)))
    if solution.prices is None:
        return solution
    return replace(solution, prices=np.where(solution.prices, slopes * solution.prices, 0.0))
