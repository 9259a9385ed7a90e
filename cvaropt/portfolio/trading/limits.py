"""Keeping a result's hard limits when its trades are rounded to whole lots."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Kinked, Linear, Root, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.programme import Box, Part, Programme, Row, assemble
from cvaropt.formulation.steps import Large
from cvaropt.formulation.terms.base import Book, Role, Term
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.trading.findings import LooseCash, valued_at
from cvaropt.portfolio.trading.lots import Order, whole_lots
from cvaropt.solvers.clock import Deadline

# Holdings this near the weights that a result was optimised from are the same, but for rounding.
SAME_BOOK = 0.005
_ATTEMPTS = 3
_EFFORT = 0.5  # of the default for an integer search
_FEE_MARGIN = 1.25  # the fees of the lots may be this much above those of the target


def from_holdings(problem: Problem, market: Market, held: Array) -> Problem:
    """Measure trades from what is really held, where a rule's own weights are those, rounded."""

    def near(rule: Term) -> bool:
        books = (market.vector(book, "Current weights") for book in rule._playing(Role.CURRENT))
        return all(np.abs(book - held)[market.risky].max() <= SAME_BOOK for book in books)

    def restated(rule: Constraint) -> Constraint | None:
        if isinstance(rule, LooseCash):  # what lots leave over may add to it
            return rule._with(upper=None)
        return rule._on_book(Book(held, 0.0)) if near(rule) else rule

    rules = map(restated, problem.constraints)
    return replace(problem, constraints=tuple(rule for rule in rules if rule is not None))


def further_charges(compiled: Compiled, held: Array) -> Form | None:
    """The whole of the one-off costs of trading from `held`, but for the order's own rates."""
    terms = []
    for cost, _ in compiled.costs:
        if cost._spread_over:
            form = (cost._on_book(Book(held, 0.0)) or cost).forms(compiled.market)
            terms += [
                (cost._spread_over * factor, leaf)
                for factor, leaf in combine((1, form)).terms
                if not (cost is compiled.problem.costs and isinstance(leaf, Kinked))
            ]
    return combine(*terms) if terms else None


def hard_limits(compiled: Compiled, weights: Array, left: float = 1.0) -> Programme:
    """The limits that lots can keep. They hold too as shares of what fees have `left` of the value.

    Lots seldom meet an equality, and a custom rule with its own variables cannot be evaluated.
    """

    def parts() -> Iterator[Part]:
        for rule in compiled.rules:
            shrinks = left < 1 and not rule.constraint._reads_book
            for part in rule.parts:
                if not (isinstance(part, Row) and part.equal):
                    yield from _shrunk(part, left) if shrinks else [part]

    whole = assemble(combine(), parts(), compiled.unit)
    return replace(whole, stated=tuple(r for r in whole.stated if np.isfinite(r.excess(weights))))


def _shrunk(part: Part, left: float) -> list[Part]:
    if isinstance(part, Box):
        lower = np.maximum(part.lower, np.minimum(part.lower * left, part.upper))
        upper = np.minimum(part.upper, np.maximum(part.upper * left, lower))
        return [Box(lower, upper, part.covered)]
    if not isinstance(part, Row):
        return [part]
    function = part.function.substitute(lambda leaf: _scaled(leaf, left))
    if any(_is_active(leaf) for leaf in part.function.leaves()):  # so neither implies the other
        return [part, Row(function, part.limit * left)]
    return [Row(function, min(part.limit, part.limit * left))]


def _is_active(leaf: Form) -> bool:
    """Whether it is measured from a benchmark's weights."""
    inner = leaf.square if isinstance(leaf, Root) else leaf
    return bool(np.any(getattr(inner, "constant", getattr(inner, "centre", 0))))


def _scaled(leaf: Form, left: float) -> Form:
    """The same form, for weights that are all `left` times as large."""
    match leaf:
        case Large():
            return replace(leaf, above=leaf.above * left)
        case Linear():
            return replace(leaf, constant=leaf.constant * left)
        case Kinked():
            return replace(leaf, centre=leaf.centre * left)
        case Root() if leaf.square.centre.any():
            return Root(replace(leaf.square, centre=leaf.square.centre * left))
    return leaf


def within_limits(compiled: Compiled, order: Order) -> Array:
    """Return trades that keep the hard limits or, if none are found, the nearest to the target.

    Fees shrink the portfolio and so raise every weight, which is allowed for if it can be: an
    issuer at 5% would otherwise be a large one on the next statement.
    """
    weights, places = order.weights, order.places
    ideal, scale = order.target - order.held, order.value / order.prices
    for left in dict.fromkeys([1 - _FEE_MARGIN * order.bill(ideal) / order.value, 1.0]):
        limits = hard_limits(compiled, weights(ideal), left)
        lowest, highest = limits.lower[places] * scale, limits.upper[places] * scale
        trades = whole_lots(replace(order, lowest=lowest, highest=highest))
        found: Array | None = trades
        for attempt in range(_ATTEMPTS + 1):
            if found is None:
                break
            # A limit against a series of returns moves a little with what is left uninvested.
            limits = hard_limits(valued_at(compiled, weights(found)), weights(ideal), left)
            if limits.admits(weights(found)):
                return found
            if attempt < _ATTEMPTS:
                # A position that the target closes stays closed, unless no lots allow that.
                found = _searched(limits, order, order.target == 0)
                if found is None and (order.priced & (order.target == 0)).any():
                    found = _searched(limits, order, ~order.priced)
    return trades


def _searched(limits: Programme, order: Order, unheld: Array) -> Array | None:
    from cvaropt.solvers.integer.lots import find_lots  # slow to import

    weights, spread = order.weights, order.spread
    held, target = weights(0 * order.held), weights(order.target - order.held)
    barred = spread(unheld) > 0
    lower, upper = np.where(barred, 0.0, limits.lower), np.where(barred, 0.0, limits.upper)
    rates = Kinked(held, spread(order.buy), spread(order.sell))
    counts = find_lots(
        replace(limits, lower=lower, upper=upper),
        target,
        held,
        spread(order.lots * order.prices / order.value, 1.0),
        order.spendable / order.value,
        combine((1, rates), (1, order.charges or combine())),
        next((int(place) for place in np.flatnonzero(spread(0 * order.held, 1.0))), None),
        Deadline(effort=_EFFORT),
    )
    if counts is None:
        return None
    trades = counts[order.places] * order.lots
    trades = np.where(np.abs(order.held + trades) < 1e-9 * order.lots, -order.held, trades) + 0.0
    return trades if order.spare(trades) >= 0 and limits.admits(weights(trades)) else None
