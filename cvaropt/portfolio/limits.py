"""The table of a portfolio's constraints: value, limit, slack and shadow price."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import Array
from cvaropt._base.text import capital, listing
from cvaropt._base.units import brief
from cvaropt.formulation.programme import FEASIBILITY, Box, Count, Row, Stated
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.formulation.terms.soft import Soft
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
    past: tuple[Hashable, ...] = ()  # the assets or issuers that pass the limit


@dataclass(frozen=True)
class Limits:
    """The table of limits and, by the name of each row, its constraint and its line."""

    table: pd.DataFrame
    terms: dict[str, Constraint]
    lines: dict[str, _Line]

    @property
    def labels(self) -> dict[str, str]:
        return {name: capital(t._label(self.lines[name].side)) for name, t in self.terms.items()}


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
    lines: dict[str, _Line] = {}
    terms = {}
    for rule in compiled.rules:
        own: list[_Line] = []
        for part in rule.stated:
            if isinstance(part, Row):
                price = row_prices.get(part, np.nan)
                own.append(_row_line(rule, part, weights, compiled.unit, price))
            elif isinstance(part, Box):
                left = unclaimed if part in rule.parts else np.full(len(weights), np.nan)
                own += _box_lines(rule, part, weights, compiled, left)
            elif isinstance(part, Count):
                own += _count_lines(rule, part, weights, compiled.market.assets)
            else:
                own.append(_stated_line(rule, part, weights))
        for line in (
            _merged(own)
            if any(getattr(part, "who", None) is not None for part in rule.stated)
            else own
        ):
            name, count = line.name, 1
            while name in terms:  # as when a range and a cap share a side
                name = f"{line.name} #{(count := count + 1)}"
            lines[name], terms[name] = line, rule.constraint
    numbers = np.reshape([line[1:7] for line in lines.values()], (len(lines), 6))
    value, limit, slack, price, size, in_percent = numbers.T
    slack = np.where((slack < 0) & (slack >= -FEASIBILITY * size), 0.0, slack)
    binding = slack <= _TOUCHING * size
    price = np.where(binding | np.isnan(slack) | np.isnan(price), sense * price + 0.0, 0.0)
    columns = {"value": value, "limit": limit, "slack": slack, "shadow_price": price}
    flags = {"binding": binding, "in_percent": in_percent > 0}
    index = pd.Index(list(terms), name="constraint")
    return Limits(pd.DataFrame(columns | flags, index), terms, lines)


def _row_line(rule: Rule, row: Row, weights: Array, unit: Array, price: float) -> _Line:
    side, in_percent = "upper" if row.sign > 0 else "lower", rule.constraint.unit.in_percent
    name = rule.constraint._name(side) + rule.suffix
    if row.side:
        side, name = row.side, f"{rule.name} {row.side}"
    value = row.function.value(weights)
    slack = -abs(value - row.limit) if row.equal else row.limit - value
    size = max(row.function.size(unit), abs(row.limit))
    value, bound = row.sign * value + 0.0, row.sign * row.limit + 0.0
    passed = slack < -FEASIBILITY * size
    past = (row.who,) if passed and row.who is not None else ()
    return _Line(name, value, bound, slack + 0.0, row.sign * price, size, in_percent, side, past)


def _merged(lines: list[_Line]) -> Iterator[_Line]:
    """Show the lines of one name, such as the caps on each issuer, by the tightest."""
    for name in dict.fromkeys(line.name for line in lines):
        alike = [line for line in lines if line.name == name]
        yield min(alike, key=lambda line: line.slack)._replace(
            shadow_price=sum(line.shadow_price for line in alike),
            past=tuple(who for line in alike for who in line.past),
        )


def _box_lines(
    rule: Rule, box: Box, weights: Array, compiled: Compiled, unclaimed: Array
) -> Iterator[_Line]:
    """Show each side by its tightest asset; its price is that of moving the whole side."""
    unit, assets = compiled.unit, compiled.market.assets
    for side, bounds, sign in zip(box.sides, (box.lower, box.upper), (1, -1), strict=True):
        slack = sign * (weights - bounds)
        asset = int(np.argmin(slack))
        if np.isfinite(slack[asset]):
            mine = (slack <= _TOUCHING * unit) & (sign * unclaimed > 0)
            price = np.nan if np.isnan(unclaimed).any() else unclaimed[mine].sum()
            unclaimed[mine] = 0  # where two boxes bind together, count the price once
            value, limit = (weights - box.centre)[asset], (bounds - box.centre)[asset]
            figures = value, limit, slack[asset] + 0.0, price, unit[asset]
            past = tuple(assets[place] for place in np.flatnonzero(slack < -FEASIBILITY * unit))
            yield _Line(f"{rule.name} {side}", *figures, True, side, past)


def _count_lines(rule: Rule, count: Count, weights: Array, assets: pd.Index) -> Iterator[_Line]:
    held, away, sized = count.held(weights), count.away(weights), np.any(count.least)
    counts = [("count", count.most, 1)] * (count.most < len(weights) or not sized)
    for side, limit, sign in counts + [("fewest", count.fewest, -1)] * bool(count.fewest):
        spare = sign * (limit - len(held))
        yield _Line(f"{rule.name} {side}", len(held), limit, spare, np.nan, 1.0, False, side)
    if sized:
        least = np.broadcast_to(count.least, len(weights))[away]
        size, floor = np.nan, float(np.max(count.least))
        if len(held):
            size, floor = min(zip(held, least, strict=True), key=lambda pair: pair[0] - pair[1])
        past = tuple(assets[away][held < least * (1 - FEASIBILITY)])
        figures = size, floor, size - floor, np.nan, floor
        yield _Line(f"{rule.name} smallest", *figures, True, "smallest", past)


def _stated_line(rule: Rule, stated: Stated, weights: Array) -> _Line:
    breach = stated.excess(weights)
    slack = -breach if 10 * FEASIBILITY < breach < np.inf else np.nan
    return _Line(rule.name, np.nan, np.nan, slack, np.nan, 1.0, False)


def written(table: pd.DataFrame, *columns: str) -> dict[str, list[str]]:
    """Write out some columns of a table of limits, each row in its own unit."""
    return {
        key: [
            "" if pd.isna(x) else brief(round(x, 12), in_percent)
            for x, in_percent in zip(table[key], table["in_percent"], strict=True)
        ]
        for key in columns
    }


def gave_way(limits: Limits, horizon: Horizon) -> Iterator[str]:
    """Say which soft limits are passed, and by how much."""
    if not any(isinstance(term, Soft) for term in limits.terms.values()):
        return  # filtering the table would be a fifth of a small solve
    for name, row in limits.table[limits.table["slack"] < 0].iterrows():
        if isinstance(limits.terms[name], Soft):
            by, value = (brief(x, row["in_percent"]) for x in (-row["slack"], row["value"]))
            line, hard = limits.lines[name], limits.terms[name]._hard
            who = f" for {listing(line.past, 5)}" if line.past else ""
            by = f"up to {by}" if line.past[1:] else by
            if yearly := hard._per_year(row["value"], horizon):
                by, value = f"{by} over {horizon}", yearly
            label = capital(hard._label(line.side))
            yield f"A soft limit gave way by {by}{who}. {label}: it stands at {value}."


def gave_way_along(compiled: Compiled, points: list[Array]) -> Iterator[str]:
    """Say the same of the points of a frontier."""
    for rule in compiled.rules:
        if rule.breach is not None:
            breaches = np.array([rule.breach.value(weights) for weights in points])
            if count := np.sum(breaches > FEASIBILITY * rule.breach.size(compiled.unit)):
                by = brief(breaches.max(), rule.constraint.unit.in_percent)
                where, label = (
                    f"{count} of {len(points)} points",
                    capital(rule.constraint._hard.label),
                )
                yield f"A soft limit gave way at {where}, by up to {by}. {label}."
