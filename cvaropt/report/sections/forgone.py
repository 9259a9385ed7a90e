"""The return that each binding limit costs, found by solving again without it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import CvaroptError, UnboundedError
from cvaropt._base.text import capital
from cvaropt._base.units import Unit
from cvaropt.formulation.terms.constraints import Bounds, Budget, Cash
from cvaropt.formulation.terms.expressions import Constraint, Limit
from cvaropt.formulation.terms.measures import (
    CVaR,
    ExpectedReturn,
    TrackingError,
    Variance,
    Volatility,
)
from cvaropt.formulation.terms.objectives import Maximize
from cvaropt.formulation.terms.soft import Soft
from cvaropt.portfolio.optimization import solve_problem
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Result
from cvaropt.report.sections.headline import main_risk
from cvaropt.report.tables import Table
from cvaropt.report.units import Format
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import is_integer

_EACH, _IN_ALL = 3.0, 20.0  # seconds' worth of work without one limit, and without each in turn
_ROOM = 1e-7  # on the risk, since the least that is possible would leave a solver no interior
_QUICK_CELLS, _QUICK_ASSETS = 2_000_000, 200  # each summed over the solves


@dataclass(frozen=True, eq=False)
class Forgone:
    """`lifted` has, for each binding limit that can be lifted, the constraints without it."""

    result: Result
    unit: Format
    lifted: dict[str, tuple[Constraint, ...]]

    @classmethod
    def of(cls, result: Result, unit: Format) -> "Forgone | None":
        if not isinstance(result._source, Problem):
            return None
        binding = result.constraints.index[result.constraints["binding"]]
        lifted: dict[str, tuple[Constraint, ...]] = {}
        for name in binding:
            rest = _without(result, name)
            if rest is not None and not any(row in lifted for row in _rows(result, name)):
                lifted[name] = rest
        return cls(result, unit, lifted) if lifted else None

    @cached_property
    def quick(self) -> bool:
        """Whether the solves are small enough for every form. A page has them regardless."""
        compiled, risk = Compiled(self.result._problem), main_risk(self.result)
        assets = len(self.result.weights) * (len(self.lifted) + 1)
        return (
            type(risk) in (CVaR, Volatility, Variance, TrackingError)
            and assets <= _QUICK_ASSETS
            and assets * len(compiled.problem.scenarios) <= _QUICK_CELLS
            and not is_integer(compiled.programme(risk._function(compiled.market)))
        )

    @cached_property
    def table(self) -> Table:
        result, risk = self.result, main_risk(self.result)
        now = risk._function(Compiled(result._problem).market).value(result.weights.to_numpy())
        same_risk = risk <= now + _ROOM * abs(now)
        base: tuple[float, bool] | None = None
        lines = {}
        for name, rules in self.lifted.items():
            rule, cost = result.terms[name], math.nan
            on_risk = isinstance(rule, Limit) and any(m is risk for _, m in rule.expression._terms)
            try:
                base = base or self._best(*result._problem.constraints, same_risk)
                mean, proven = self._best(*rules, *[same_risk] * (not on_risk))
                cost = max(mean - base[0], 0.0)
                remarks = {"with more risk": on_risk, "approximate": not (proven and base[1])}
                remark = ", ".join(filter(remarks.get, remarks))
            except UnboundedError:
                remark = "has no end"
            except CvaroptError:
                remark = "could not be solved"
            label = "; ".join(result.labels[row] for row in _rows(result, name))
            lines[name] = {"label": label, "return_given_up": cost, "remark": remark}
        span = "a year" if self._yearly else f"over {result.horizon}"
        data = pd.DataFrame(list(lines.values()), pd.Index(lines, name="constraint"))
        data = data.assign(span=span).sort_values("return_given_up", ascending=False, kind="stable")
        write = Format() if self._yearly else self.unit
        columns = [("return_given_up", write, f"Return given up {span}")]
        return Table(
            "",
            data,
            [*columns, *[("remark",)] * bool(data["remark"].any())],
            data.set_index("label").rename_axis("limit"),
            caption=f"How much more could be expected without that limit alone, at no more "
            f"{risk.label}. The costs do not add up, and are only as good as the expected returns. "
            "The budget, soft limits, and limits on short sales and borrowing are not lifted.",
            sheet="Return given up",
        )

    @property
    def _yearly(self) -> bool:
        return self.result.horizon.per_year is not None and self.unit.is_share

    def _best(self, *rules: Constraint) -> tuple[float, bool]:
        """The most return under these rules, and whether that is proven."""
        result = self.result
        stated = replace(result._problem, objective=Maximize(ExpectedReturn()), constraints=rules)
        start = result.weights.to_numpy()
        seconds = min(_EACH, _IN_ALL / (len(self.lifted) + 1))
        limit = None if self.quick else Deadline.worth(seconds)
        found = solve_problem(stated, time_limit=limit, start=start, cautions=False)
        mean = max(found.expected_return, result.expected_return)
        yearly = Unit.RETURN.per_year(mean, result.horizon) if self._yearly else mean
        return yearly, found.status == "optimal"


def _rows(result: Result, name: str) -> list[str]:
    """The rows that are lifted with this one: all of its rule's, but bounds go a side at a time."""
    if isinstance(rule := result.terms[name], Bounds | Cash):
        return [name]
    return [row for row, other in result.terms.items() if other is rule]


def _without(result: Result, name: str) -> tuple[Constraint, ...] | None:
    """The constraints with one row lifted; None if that would make it another kind of fund."""
    rule, rules = result.terms.get(name), result._problem.constraints
    rest = tuple(other for other in rules if other is not rule)
    if len(rest) == len(rules) or isinstance(rule, Budget | Soft):
        return None
    if isinstance(rule, Limit) and [type(m) for _, m in rule.expression._terms] == [ExpectedReturn]:
        return None
    if not isinstance(rule, Bounds | Cash):
        return rest
    if result.labels[name] == capital(rule._label("upper")):
        return (*rest, replace(rule, upper=None))
    if isinstance(rule, Bounds) and rule.benchmark is not None:  # still long-only without it
        return (*rest, replace(rule, lower=None))
    floors, lower = _without_floors(rule.lower)
    return (*rest, replace(rule, lower=lower)) if floors else None


def _without_floors(lower: Any) -> tuple[bool, Any]:
    """Whether some lower bound is above zero, and the bounds with those at zero."""
    named = hasattr(lower, "items")
    bounds = dict(lower.items() if named else enumerate(np.atleast_1d(lower)))
    floors = [key for key, bound in bounds.items() if bound is not None and bound > 0]
    bounds |= dict.fromkeys(floors, 0.0)
    return bool(floors), bounds if named else [*bounds.values()] if np.ndim(lower) else bounds[0]
