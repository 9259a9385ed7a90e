"""Which limits bind, and what each costs."""

import math
from typing import Any

from cvaropt.estimation.series import label
from cvaropt.portfolio.result import Result
from cvaropt.report.blocks import Block, Section, Table, Tag, table_of
from cvaropt.report.units import NONE, Unit, counted, digits, number, unit_of, weight_unit

_MOST_ASSETS = 10


def limits_section(result: Result) -> Section:
    limits = result.constraints.sort_values("binding", ascending=False, kind="stable")
    labels = result.labels
    table = Table(
        "",
        [
            "Constraint",
            "State",
            "Value",
            "Limit",
            "Room",
            "Shadow price",
            "Effect on the objective",
        ],
        [_line(result, row, labels) for row in limits.itertuples()],
        caption="A shadow price is the change in the objective per unit that the limit is raised. "
        "It holds for small changes only. A point (pt) is one percentage point. Bounds are shown "
        "at their tightest asset, and priced as if all of them moved.",
        words=(0, 1, 6),
    )
    binding = int(limits["binding"].sum())
    blocks: list[Block] = [
        f"The objective is {result.aim}, which comes to {_objective_value(result)}"
        f"{' with trading costs' if _counts_costs(result) else ''}. "
        f"Of {counted(len(limits), 'limit')}, {binding:,} {'binds' if binding == 1 else 'bind'}.",
        table,
    ]
    prices = result.bound_prices[result.weights.ne(0) & result.bound_prices.abs().gt(0)]
    if len(prices):
        top, share = prices.abs().nlargest(_MOST_ASSETS).index, weight_unit(result.weights)
        columns = {
            "Asset": map(label, top),
            "Weight": map(share, result.weights[top]),
            "Shadow price": map(digits, prices[top]),
            "Effect on the objective": (
                _effect(result, result.weights[name], prices[name], share.is_share) for name in top
            ),
        }
        cut = f"The costliest {len(top)} of {len(prices):,}." if len(top) < len(prices) else ""
        blocks.append(table_of("Holdings at a bound", columns, caption=cut, words=(0, 3)))
    return Section("What the limits cost", blocks)


def _objective_value(result: Result) -> str:
    value = result.objective_value
    return unit_of(value)(value) if _objective_is_share(result) else digits(value, 4)


def _counts_costs(result: Result) -> bool:
    """Whether the objective is a headline figure but for costs, which could puzzle a reader."""
    return result._wording is not None and result._wording.adds_costs and result.cost > 0


def _objective_is_share(result: Result) -> bool:
    size = max(abs(result.objective_value), abs(result.cvar))
    return result._wording is not None and result._wording.in_percent and unit_of(size).is_share


def _line(result: Result, row: Any, labels: dict[str, str]) -> list[str | Tag]:
    size = max(abs(row.limit), abs(row.value))
    unit = unit_of(size) if row.in_percent else Unit(False)
    if unit.is_share:
        figures = [unit(x) for x in (row.value, row.limit, row.slack)]
    else:
        figures = [_plain(x) for x in (row.value, row.limit, row.slack)]
    state: str | Tag = NONE if math.isnan(row.slack) else "slack"
    if row.binding:
        state = Tag("binds", "yellow")
    priced = abs(row.shadow_price) > 0
    effect = _effect(result, row.limit, row.shadow_price, unit.is_share) if priced else ""
    return [labels[row.Index], state, *figures, digits(row.shadow_price), effect]


def _plain(value: float) -> str:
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
