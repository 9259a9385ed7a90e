"""The table of a portfolio's constraints: value, limit, slack and shadow price."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvaropt._base.labels import Array
from cvaropt.formulation.programme import FEASIBILITY, Box, Count, Row, Stated
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.portfolio.problem import Compiled, Rule

_TOUCHING = 1e-7


class _Line(NamedTuple):
    name: str
    value: float
    limit: float
    slack: float
    shadow_price: float
    size: float
    in_percent: bool
    side: str = ""


class Limits(NamedTuple):
    """The table of limits and, by the name of each row, its constraint and its words."""

    table: pd.DataFrame
    terms: dict[str, Constraint]
    labels: dict[str, str]


def limit_table(
    compiled: Compiled,
    weights: Array,
    prices: Array | None = None,
    bound_prices: Array | None = None,
    sense: float = 1.0,
) -> Limits:
    """List each constraint at `weights`. A negative slack is a breach.

    The prices are those of a solution; `sense` is -1 when the user's objective is maximised.
    """
    rows = [part for rule in compiled.rules for part in rule.parts if isinstance(part, Row)]
    row_prices = dict(
        zip(rows, np.full(len(rows), np.nan) if prices is None else prices, strict=True)
    )
    unclaimed = np.full(len(weights), np.nan) if bound_prices is None else bound_prices.copy()
    lines: list[_Line] = []
    terms, labels = {}, {}
    for rule in compiled.rules:
        first = len(lines)
        for part in rule.parts:
            if isinstance(part, Row):
                lines.append(_row_line(rule, part, weights, compiled.unit, row_prices[part]))
            elif isinstance(part, Box):
                lines += _box_lines(rule, part, weights, compiled.unit, unclaimed)
            elif isinstance(part, Count):
                lines += _count_lines(rule, part, weights)
            else:
                lines.append(_stated_line(rule, part, weights))
        for place, line in enumerate(lines[first:], first):
            name, count = line.name, 1
            while name in terms:  # as when a range and a cap share a side
                name = f"{line.name} #{(count := count + 1)}"
            lines[place], terms[name] = line._replace(name=name), rule.constraint
            labels[name] = capital(rule.constraint._label(line.side))
    numbers = np.reshape([line[1:6] for line in lines], (len(lines), 5))
    value, limit, slack, price, size = numbers.T
    slack = np.where((slack < 0) & (slack >= -FEASIBILITY * size), 0.0, slack)
    binding = slack <= _TOUCHING * size
    price = np.where(binding | np.isnan(slack) | np.isnan(price), sense * price + 0.0, 0.0)
    columns = {"value": value, "limit": limit, "slack": slack, "shadow_price": price}
    flags = {"binding": binding, "in_percent": np.array([line.in_percent for line in lines], bool)}
    index = pd.Index(list(terms), name="constraint")
    return Limits(pd.DataFrame(columns | flags, index), terms, labels)


def capital(text: str) -> str:
    """Start with a capital, and leave the rest, such as 'CVaR', as it is."""
    return text[:1].upper() + text[1:]


def _row_line(rule: Rule, row: Row, weights: Array, unit: Array, price: float) -> _Line:
    side, in_percent = "upper" if row.sign > 0 else "lower", rule.constraint.unit.in_percent
    name = rule.constraint._name(side) + rule.suffix
    value = row.function.value(weights)
    slack = -abs(value - row.limit) if row.equal else row.limit - value
    size = max(row.function.size(unit), abs(row.limit))
    value, bound = row.sign * value + 0.0, row.sign * row.limit + 0.0
    return _Line(name, value, bound, slack + 0.0, row.sign * price, size, in_percent, side)


def _box_lines(
    rule: Rule, box: Box, weights: Array, unit: Array, unclaimed: Array
) -> Iterator[_Line]:
    """Show each side by its tightest asset; its price is that of moving the whole side."""
    for side, bounds, sign in (("lower", box.lower, 1), ("upper", box.upper, -1)):
        slack = sign * (weights - bounds)
        asset = int(np.argmin(slack))
        if np.isfinite(slack[asset]):
            mine = (slack <= _TOUCHING * unit) & (sign * unclaimed > 0)
            price = np.nan if np.isnan(unclaimed).any() else unclaimed[mine].sum()
            unclaimed[mine] = 0  # where two boxes bind together, count the price once
            figures = weights[asset], bounds[asset], slack[asset] + 0.0, price, unit[asset]
            yield _Line(f"{rule.name} {side}", *figures, True, side)


def _count_lines(rule: Rule, count: Count, weights: Array) -> Iterator[_Line]:
    held = count.held(weights)
    if count.most < len(weights) or not count.least:
        spare = count.most - len(held)
        yield _Line(f"{rule.name} count", len(held), count.most, spare, np.nan, 1.0, False, "count")
    if count.least:
        smallest = held.min() if len(held) else np.nan
        figures = smallest, count.least, smallest - count.least, np.nan, count.least
        yield _Line(f"{rule.name} smallest", *figures, True, "smallest")


def _stated_line(rule: Rule, stated: Stated, weights: Array) -> _Line:
    breach = stated.excess(weights)
    slack = -breach if 10 * FEASIBILITY < breach < np.inf else np.nan
    return _Line(rule.name, np.nan, np.nan, slack, np.nan, 1.0, False)
