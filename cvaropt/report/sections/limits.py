"""Which limits bind, and their shadow prices."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvaropt.portfolio.result import Result
from cvaropt.report.blocks import Block
from cvaropt.report.tables import Cell, Column, Table, Tag, by
from cvaropt.report.units import NONE, Format, counted, digits, number, unit_of, weight_unit

_MOST_ASSETS = 10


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

    def effect(row: Any) -> str:
        priced = abs(row.shadow_price) > 0
        return _effect(result, row.limit, row.shadow_price, bool(_unit(row))) if priced else ""

    columns = [
        ("row", _state, "State"),
        *limit_columns(value="Value", limit="Limit", slack="Room"),
        ("row", lambda row: digits(row.shadow_price), "Shadow price", True),
        ("row", effect, "Effect on the objective"),
    ]
    return Table(
        "",
        result.constraints.drop(columns="in_percent"),
        columns,
        rows.to_frame("row").rename(result.labels),
        caption="A shadow price is the change in the objective per unit that the limit is raised. "
        "It holds for small changes only. A point (pt) is one percentage point. Bounds are shown "
        "at their tightest asset, and priced as if all of them moved.",
        cut=None,
        sheet="Limits",
    )


def _objective_is_share(result: Result) -> bool:
    size = max(abs(result.objective_value), abs(result.cvar))
    return result._wording is not None and result._wording.in_percent and unit_of(size).is_share


def _unit(row: Any) -> Format | None:
    """The unit of a row of limits, if its figures are shares."""
    unit = unit_of(np.nan_to_num(np.fmax(abs(row.limit), abs(row.value))))
    return unit if row.in_percent and unit.is_share else None


def _state(row: Any) -> Cell:
    if row.slack < 0:
        return Tag("gave way", "red")
    return Tag("binds", "yellow") if row.binding else NONE if math.isnan(row.slack) else "slack"


def limit_columns(**headings: str) -> list[Column]:
    """Columns of a table of limits. Each row has its own unit, so they read it whole, as "row"."""
    return [Column("row", partial(_figure, key=k), text, True) for k, text in headings.items()]


def _figure(row: Any, key: str) -> str:
    value = getattr(row, key)
    if (unit := _unit(row)) is None:
        return number(value, 0) if float(value).is_integer() else digits(value, 4)
    slight = key not in ("value", "limit") and -(10.0 ** -(unit.decimals + 2)) < value < 0
    return f"{digits(100 * value, 1)}%" if slight else unit(value)  # a breach never reads as 0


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
