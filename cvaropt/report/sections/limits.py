"""Which limits bind, and what each costs."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from cvaropt._base.errors import CvaroptError, UnboundedError
from cvaropt._base.text import capital
from cvaropt._base.units import Unit
from cvaropt.formulation.terms.constraints import Bounds, Budget, Cash
from cvaropt.formulation.terms.expressions import Constraint, Limit
from cvaropt.formulation.terms.measures import ExpectedReturn
from cvaropt.formulation.terms.objectives import Maximize
from cvaropt.formulation.terms.soft import Soft
from cvaropt.portfolio.optimization import solve_problem
from cvaropt.portfolio.problem import Compiled
from cvaropt.portfolio.result import Result
from cvaropt.report.blocks import Block
from cvaropt.report.sections.headline import main_risk
from cvaropt.report.tables import Cell, Table, Tag, by
from cvaropt.report.units import (
    NONE,
    Format,
    counted,
    digits,
    number,
    unit_of,
    weight_unit,
)

_MOST_ASSETS = 10
_EACH, _IN_ALL = 3.0, 20.0  # seconds to solve without one limit, and without each in turn
_ROOM = 1e-7  # on the risk, since the least that is possible would leave a solver no interior


def limit_blocks(result: Result) -> Iterator[Block]:
    binding, wording = (
        int(result.constraints["binding"].sum()) - len(result.breaches),
        result._wording,
    )
    value = result.objective_value
    with_costs = wording is not None and wording.adds_costs and result.cost > 0
    yield (
        f"The objective is {result.aim}, which comes to "
        f"{unit_of(value)(value) if _objective_is_share(result) else digits(value, 4)}"
        f"{' with trading costs' * with_costs}. Of {counted(len(result.constraints), 'limit')}, "
        f"{binding:,} {'binds' if binding == 1 else 'bind'}"
        f"{f' and {len(result.breaches):,} gave way' * (len(result.breaches) > 0)}."
    )
    yield limits_table(result)
    held = by(
        "asset", pd.DataFrame({"weight": result.weights, "shadow_price": result.bound_prices})
    )
    if len(prices := held["shadow_price"][held.abs().gt(0).all(axis=1)]):
        top, share = prices.abs().nlargest(_MOST_ASSETS).index, weight_unit(result.weights)
        table = held.loc[top].copy()
        table["effect_on_the_objective"] = [
            _effect(result, weight, price, share.is_share) for weight, price in table.to_numpy()
        ]
        columns = [("weight", share), ("shadow_price", digits), ("effect_on_the_objective",)]
        cut = f"The costliest {len(top)} of {len(prices):,}." if len(top) < len(prices) else ""
        yield Table("Holdings at a bound", table, columns, caption=cut)


def limits_table(result: Result) -> Table:
    limits = result.constraints.sort_values("binding", ascending=False, kind="stable")
    rows = pd.Series(list(limits.itertuples()), limits.index, dtype=object)
    # Each row has a unit of its own, so its figures are looked up by its place.
    shown = pd.DataFrame({"row": rows, "place": range(len(rows))}).rename(result.labels)

    def figure(key: str, heading: str) -> tuple[Any, ...]:
        return "place", lambda at: _figure(rows.iloc[at], key), heading

    def effect(row: Any) -> str:
        priced = abs(row.shadow_price) > 0
        return _effect(result, row.limit, row.shadow_price, _is_share(row)) if priced else ""

    columns = [
        ("row", _state, "State"),
        *map(figure, ("value", "limit", "slack"), ("Value", "Limit", "Room")),
        ("place", lambda at: digits(rows.iloc[at].shadow_price), "Shadow price"),
        ("row", effect, "Effect on the objective"),
    ]
    return Table(
        "",
        result.constraints.drop(columns="in_percent"),
        columns,
        shown,
        caption="A shadow price is the change in the objective per unit that the limit is raised. "
        "It holds for small changes only. A point (pt) is one percentage point. Bounds are shown "
        "at their tightest asset, and priced as if all of them moved.",
        cut=None,
        sheet="Limits",
    )


def liftable(result: Result) -> dict[str, tuple[Constraint, ...]]:
    """For each binding limit that can be lifted, the constraints without it."""
    binding = result.constraints.index[result.constraints["binding"]]
    return {name: rules for name in binding if (rules := _without(result, name)) is not None}


def forgone_blocks(result: Result) -> Iterator[Block]:
    """Solve again without each binding limit, for the return that it costs at the same risk."""
    problem, risk, horizon = result._problem, main_risk(result), result.horizon
    lifted = liftable(result)
    weights = result.weights.to_numpy()
    now = risk._function(Compiled(problem).market).value(weights)
    same_risk = risk <= now + _ROOM * abs(now)
    unit = unit_of(max(abs(result.cvar), result.volatility))
    yearly = horizon.per_year is not None and unit.is_share

    def best(*rules: Constraint) -> tuple[float, bool]:
        stated = replace(problem, objective=Maximize(ExpectedReturn()), constraints=rules)
        found = solve_problem(stated, time_limit=_EACH, start=weights)
        mean = max(found.expected_return, result.expected_return)
        return Unit.RETURN.per_year(mean, horizon) if yearly else mean, found.status == "optimal"

    (base, exact), end, lines = (
        best(*problem.constraints, same_risk),
        time.monotonic() + _IN_ALL,
        {},
    )
    for name, rules in lifted.items():
        rule, cost, remark = result.terms[name], math.nan, "not worked out in time"
        on_risk = isinstance(rule, Limit) and any(m is risk for _, m in rule.expression._terms)
        try:
            if time.monotonic() < end:
                mean, proven = best(*rules, *[same_risk] * (not on_risk))
                cost, remark = max(mean - base, 0.0), "" if proven and exact else "approximate"
                remark = remark or "with more risk" * on_risk
        except CvaroptError as error:
            remark = "has no end" if isinstance(error, UnboundedError) else "could not be solved"
        lines[result.labels[name]] = {"cost": cost, "remark": remark}
    table = pd.DataFrame.from_dict(lines, orient="index").rename_axis("limit")
    span = "a year" if yearly else f"over {horizon}"
    columns = [("cost", Format() if yearly else unit, f"Return given up {span}")]
    yield Table(
        "",
        table.sort_values("cost", ascending=False, kind="stable"),
        [*columns, *[("remark",)] * bool(table["remark"].any())],
        caption="How much more could be expected without that limit alone, at no more "
        f"{risk.label}. The costs do not add up. The budget, soft limits, and limits on short "
        "sales and borrowing, are not lifted.",
    )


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
    return (*rest, replace(rule, lower=0.0)) if result.constraints["limit"][name] > 0 else None


def _objective_is_share(result: Result) -> bool:
    size = max(abs(result.objective_value), abs(result.cvar))
    return result._wording is not None and result._wording.in_percent and unit_of(size).is_share


def _is_share(row: Any) -> bool:
    return row.in_percent and unit_of(max(abs(row.limit), abs(row.value))).is_share


def _state(row: Any) -> Cell:
    if row.slack < 0:
        return Tag("gave way", "red")
    return Tag("binds", "yellow") if row.binding else NONE if math.isnan(row.slack) else "slack"


def _figure(row: Any, key: str) -> str:
    value = getattr(row, key)
    if _is_share(row):
        return unit_of(max(abs(row.limit), abs(row.value)))(value)
    return number(value, 0) if float(value).is_integer() else digits(value, 4)


def _effect(result: Result, limit: float, price: float, is_share: bool) -> str:
    """Put a shadow price in words, for a round step that is small beside the limit."""
    # A limit of zero may be a floor under every asset, which must stay well below an equal weight.
    size = abs(limit) if abs(limit) > 1e-12 else 1 / len(result.weights)
    step = 10.0 ** math.floor(math.log10(size / 20))
    step = min(step, 0.01) if is_share else step
    raised = f"{digits(100 * step, 1)} pt" if is_share else digits(step, 1)
    change = abs(price) * step
    by = f"{digits(100 * change, 2)} pt" if _objective_is_share(result) else digits(change, 2)
    return f"{raised} higher {'adds' if price > 0 else 'takes off'} {by}"
