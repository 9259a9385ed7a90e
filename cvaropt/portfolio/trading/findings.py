"""Each rule of a problem at given weights: its figures, its state, and who breaks it."""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvaropt._base.labels import Array
from cvaropt.formulation.market import Market
from cvaropt.formulation.programme import Box, Part, Stated
from cvaropt.formulation.terms.base import Role
from cvaropt.formulation.terms.concentration import large_issuers
from cvaropt.formulation.terms.constraints import Budget, Cash
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.formulation.terms.soft import Soft
from cvaropt.portfolio.limits import limit_table
from cvaropt.portfolio.problem import Compiled, Rule

# A solver's weights are exact to about this, so a smaller one is no position.
DUST = 1e-9
# How far under and over the budget a total may be: loose change, and rounded figures.
_UNDER, _OVER = 5e-3, 5e-4
_STATES = ["breach", "soft breach", "at limit", "pass", "no trades"]


class LooseCash(Cash):
    """Cash that an account holds although its rules do not speak of cash."""

    def __str__(self) -> str:
        return "Cash held"

    def _label(self, side: str) -> str:
        return "no overdraft" if side == "lower" else "no more cash than there is"


@dataclass(frozen=True, eq=False)
class _LongOnly(Constraint):
    """The rule that holds, unstated, for the assets that no bounds cover."""

    unbounded: Array

    def __str__(self) -> str:
        return "Long only"

    def _label(self, side: str) -> str:
        return "no short sales"

    def forms(self, market: Market) -> list[Part]:
        free = np.full(len(self.unbounded), np.inf)
        return [Box(np.where(self.unbounded, 0.0, -free), free, self.unbounded)]


def valued_at(compiled: Compiled, weights: Array) -> Compiled:
    """The variance against a series of returns is stated for one total of the weights: theirs."""
    if not any(rule._plays(Role.BENCHMARK) for rule in compiled.problem.constraints):
        return compiled
    return Compiled(compiled.problem, total=float(weights.sum()))


def findings(
    compiled: Compiled, weights: Array, fees: float, traded: bool, unspent: float = 0.0
) -> pd.DataFrame:
    """Make the table of `Compliance`, the breaches first.

    Whole lots may leave up to `unspent` of the budget, which is then cash and no breach.
    """
    compiled, market = copy.copy(compiled), compiled.market
    boxes = [part for rule in compiled.rules for part in rule.parts if isinstance(part, Box)]
    if (bare := ~np.any([np.zeros(len(weights)), *(box.covered for box in boxes)], axis=0)).any():
        unstated = _LongOnly(bare)
        compiled.rules = [*compiled.rules, Rule(unstated, unstated.forms(market), implied=True)]
    limits, rows = limit_table(compiled, weights), {}
    labels = limits.labels
    for name, line in limits.table.iterrows():
        term, room, names = limits.terms[name], line["slack"], limits.lines[name].past
        value, limit, touches = line["value"], line["limit"], line["binding"] and line["limit"] != 0
        if isinstance(term, LooseCash) and limits.lines[name].side == "upper":
            continue
        if isinstance(term._hard, Budget):
            value, touches = value + fees, False
            over = (value - limit) / compiled.unit.max()
            room = 0.0 if -_UNDER - unspent <= over <= _OVER else room
        elif np.isnan(room) and not _can_hold(compiled, term, weights):
            room = -np.inf
        state = "at limit" if touches else "pass"
        if room < 0:
            state = "soft breach" if isinstance(term, Soft) else "breach"
            names = names or tuple(large_issuers(term, market, weights).index)
        elif term._reads_book and not traded:
            state = "no trades"
        rows[name] = labels[name], value, limit, room, state, names, line["in_percent"]
    columns = ["rule", "value", "limit", "headroom", "state", "names", "in_percent"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="constraint"), columns)
    return table.sort_values("state", key=lambda state: state.map(_STATES.index), kind="stable")


def _can_hold(compiled: Compiled, term: Constraint, weights: Array) -> bool:
    """Whether a custom constraint's own variables, if it has any, can be set so that it holds."""
    parts = (part for rule in compiled.rules if rule.constraint is term for part in rule.parts)
    for part in parts:
        if isinstance(part, Stated) and np.isinf(part.excess(weights)):
            import cvxpy as cp

            near = cp.Variable(len(weights))
            search = cp.Problem(cp.Minimize(cp.norm_inf(near - weights)), part.build(near))
            if search.solve(cp.CLARABEL) > 1e-6 * compiled.unit.max():
                return False
    return True
