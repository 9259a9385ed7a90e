"""Bounds on scenario VaR problems, by refuting that the objective can be as low as a target.

A target makes a chance constraint: ``row @ x + offset <= 0`` in all but a few scenarios. If a row
can pass zero by at most its reach, then the rows' excesses, as shares of their reaches, add up to
no more than those few. That limit shortens every reach, which tightens the limit, and so on until
nothing meets it (Song, Luedtke and Kucukyavuz 2014). Where that stalls, one scenario is decided.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Linear, combine
from cvaropt.formulation.programme import Programme, Row, has_var
from cvaropt.formulation.tails import Quantile
from cvaropt.risk.tail import ROUNDING
from cvaropt.solvers.integer.local_search import Search
from cvaropt.solvers.integer.region import Region, planes
from cvaropt.solvers.integer.splitting import Splitting

_MOST_ROWS = 1_200
_STEPS, _MOST_ROUNDS = 8, 60
_SCALE = 30.0  # of the multipliers, against the splitting's own
_SURE = 1e-7  # how far past zero, in units of size, a figure must be to decide anything


@dataclass(frozen=True, eq=False)
class Reaches:
    """Each open row's reach, the probability left to give up, and the state of the last round.

    A row with no reach must hold. `emphasis` weighs each row against the limit on excesses.
    """

    rows: Array
    reach: Array
    room: float
    emphasis: Array
    hinges: Array
    points: Array

    def only(self, kept: Array) -> "Reaches":
        problems = np.append(kept, True)  # the last problem asks if the limit can be met at all
        state = self.hinges[problems][:, kept], self.points[problems]
        return Reaches(self.rows[kept], self.reach[kept], self.room, self.emphasis[kept], *state)


class Chance:
    """What any portfolio must meet whose objective is at most `target`, in scaled weights."""

    def __init__(self, search: Search, target: float, near: Array) -> None:
        programme = search.pieces.relaxation(search.pieces.root)
        limits = Row(programme.objective, target), *programme.rows
        limit = next(row for row in limits if _lone_var(row.function))
        (factor, self.var), unit = _lone_var(limit.function)[0], programme.unit
        rest = combine((1, limit.function), (-factor, self.var)).tangent(near)
        self.scenarios = np.flatnonzero(self.var.losses.probabilities)
        gradients, offsets = self.var.losses.rows(self.scenarios)
        size = factor * self.var.size(unit)
        touching = tuple(
            replace(row, function=combine((1, row.function.tangent(near))))
            for row in limits
            if not has_var(row.function)
        )
        firm = [p for p in planes(replace(programme, rows=touching)) if p.coefficients.any()]
        self.rows = unit * np.vstack(
            [(factor * gradients + rest.coefficients) / size]
            + [plane.coefficients / plane.size(unit) for plane in firm]
        )
        self.offsets = np.append(
            (factor * offsets + rest.constant - limit.limit) / size,
            [plane.constant / plane.size(unit) for plane in firm],
        )
        chances = self.var.losses.probabilities[self.scenarios]
        self.room = (1 - self.var.confidence + ROUNDING) / chances.mean()
        if np.ptp(chances) <= ROUNDING * chances.mean():
            self.room = np.floor(self.room)
        self.chances = np.append(chances / chances.mean(), np.ones(len(firm)))
        region = Region.of(programme)
        budget = None if region.budget is None or np.ptp(unit) else region.budget / unit[0]
        self.region = Region(region.lower / unit, region.upper / unit, budget)
        if budget is not None:  # this changes no value, and conditions the rows far better
            self.offsets += budget * self.rows.mean(axis=1)
            self.rows -= self.rows.mean(axis=1, keepdims=True)
        self.search, self.near = search, near / unit

    def first(self) -> Reaches | None:
        """Start from what the bounds allow. None, here and below, means refuted."""
        reach = self.region.largest(self.rows) + self.offsets
        lost = self.offsets - self.region.largest(-self.rows) > _SURE
        firm = np.arange(len(reach)) >= len(self.scenarios)
        room = self.room - self.chances[lost].sum()
        if (lost & firm).any() or room < -_SURE:
            return None
        rows = np.flatnonzero(~lost & (reach > _SURE))
        # Leaving out the rows that are furthest from mattering only relaxes the constraint.
        slack = np.where(firm, -np.inf, -(self.rows @ self.near + self.offsets))[rows]
        rows = np.sort(rows[np.argsort(slack, kind="stable")[:_MOST_ROWS]])
        emphasis = np.full(len(rows), max(room, 1) / np.median(reach[rows]) if len(rows) else 1)
        hinges = np.zeros((len(rows) + 1, len(rows)), np.float32)
        points = np.tile(self.near.astype(np.float32), (len(rows) + 1, 1))
        return Reaches(rows, (reach * ~firm)[rows], room, emphasis, hinges, points)

    def tightened(self, node: Reaches, patience: int) -> tuple[Reaches, Array] | None:
        """Shorten the reaches until they settle. Also return the portfolios that attain them."""
        rows, offsets, chances = (a[node.rows] for a in (self.rows, self.offsets, self.chances))
        count, width = rows.shape
        lengths, region = np.linalg.norm(rows, axis=1) + 1e-9, self.region
        stiffness = np.full(width, 0.3 * (count + 1) / width)
        splitting = Splitting(
            rows / lengths[:, None], offsets / lengths, stiffness, np.ones(width), region.budget
        )
        lower, upper = region.lower.astype(np.float32), region.upper.astype(np.float32)
        reach, emphasis = node.reach * (chances <= node.room + _SURE), node.emphasis.copy()
        totals = [np.inf, np.inf]
        for done in range(_MOST_ROUNDS):
            self.search.effort.spend(splitting.work(count + 1, _STEPS + 2) + 5e-4)
            rates = chances / np.maximum(reach, 1e-3)
            aims = np.vstack([emphasis[:, None] * rows, np.zeros(width)])
            x, duals = splitting.run(
                node.hinges,
                node.points,
                -aims / _SCALE,
                rates * lengths / _SCALE,
                lambda points: np.minimum(np.maximum(points, lower), upper),
                _STEPS,
            )
            duals = np.minimum(duals * (_SCALE / lengths), rates)
            allowed = np.minimum(duals @ np.maximum(reach, 0), max(node.room, 0))
            most = region.largest(aims - duals @ rows) - duals @ offsets + allowed
            if most[-1] < -_SURE * (1 + duals[-1].sum()):
                return None
            reach = np.where(reach > 0, np.fmin(reach, most[:-1] / emphasis + offsets), reach)
            used = np.maximum(x @ rows.T + offsets, 0) @ rates
            spare = max(node.room - used[-1], 0) + 1
            emphasis *= np.clip(spare / np.maximum(used[:-1] - used[-1] + 1, 0.3), 0.5, 2) ** 0.4
            totals.append(np.maximum(reach, 0).sum())
            if done >= patience and totals[-1] >= 0.985 * totals[-3]:
                break
        return replace(node, reach=reach, emphasis=emphasis).only(reach >= 0), x

    def refute(self) -> bool:
        """Search depth first. False means that some choice of scenarios could not be refuted."""
        first = self.first()
        stack, patience = [] if first is None else [first], 9
        while stack:
            if (found := self.tightened(stack.pop(), patience)) is None:
                continue
            (node, x), patience = found, 3
            excess = np.maximum(x @ self.rows[node.rows].T + self.offsets[node.rows], 0).mean(0)
            doubt = np.minimum(excess, 1.2 * node.reach - excess) * (node.reach > 0)
            if not (doubt > 0).any():
                self.search.settle(x[-1] * self.search.programme.unit)
                return False
            chosen = np.arange(len(doubt)) == doubt.argmax()
            room = node.room - self.chances[node.rows[chosen]].sum()
            if room >= -_SURE:
                stack.append(replace(node.only(~chosen), room=room))
            stack.append(replace(node, reach=node.reach * ~chosen))
        return True

    def cuts(self) -> Array | None:
        """Return each scenario's reach, after tightening at the root alone."""
        first = self.first()
        found = None if first is None else self.tightened(first, 9)
        if first is None or found is None:
            return None
        reach = self.region.largest(self.rows) + self.offsets
        reach[first.rows] = 0
        reach[found[0].rows] = found[0].reach
        return np.asarray(np.maximum(reach[: len(self.scenarios)], 0))


def _lone_var(function: Form) -> list[tuple[float, Quantile]]:
    """The term that is a VaR, if the function has exactly one."""
    terms = [(f, form) for f, form in getattr(function, "terms", ()) if has_var(form)]
    return terms if len(terms) == 1 and isinstance(terms[0][1], Quantile) else []


def can_probe(programme: Programme) -> bool:
    """Whether a VaR stands alone in the objective or a limit, and the objective is else linear."""
    functions = [programme.objective, *(row.function for row in programme.rows)]
    linear = all(isinstance(form, Linear | Quantile) for _, form in programme.objective.terms)
    return linear and any(_lone_var(function) for function in functions)


def climb(search: Search, enough: float) -> None:
    """Refute ever higher targets, in steps that shrink as they get dearer, to a gap of `enough`."""
    effort, step = search.effort, 0.4
    while search.best is not None and search.gap > enough and not search.done:
        value, before = search.value, effort.spent
        effort.spend(0.005)
        target = value - (1 - step) * min(value - search.bound, 5 * search.programme.size)
        target = min(target, search.beyond_goal)
        if Chance(search, target, search.best.weights).refute():
            search.prove(target)
        elif search.value >= value:
            return
        if effort.spent - before > effort.share(0.01):
            step = 0.2 if effort.spent - before < effort.left / 8 else 0.08
