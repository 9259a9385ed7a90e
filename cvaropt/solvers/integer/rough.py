"""Valid bounds on many choices of holdings at once, from the multipliers of rough solves."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Linear, Quadratic, Root, combine
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import Tail
from cvaropt.risk.tail import rank_tail
from cvaropt.solvers.integer.region import Region, is_affine, planes
from cvaropt.solvers.integer.splitting import Splitting
from cvaropt.solvers.outcome import Solution

IN, OPEN, OUT = 1, 0, -1
_BAND = 4  # times the tail's probability
_MOST_TAIL = 2_500  # scenarios
_MOST_ASSETS = 170


def _squared(programme: Programme) -> Programme:
    """Square an objective that is only a volatility or a tracking error."""
    match programme.objective.terms:
        case [(factor, Root(square))]:
            return replace(programme, objective=combine((factor**2, square)))
    return programme


def suits(programme: Programme) -> bool:
    """Whether it is one CVaR or variances, under linear limits and one count of long holdings."""
    terms = _squared(programme).objective.terms
    forms = [form for _, form in terms if not isinstance(form, Linear)]
    tails = [form for form in forms if not isinstance(form, Quadratic)]
    match programme.counts, tails:
        case [count], [] | [Tail(threshold=None)]:
            return bool(
                forms
                and all(
                    len(t.losses) * (1 - t.confidence) <= _MOST_TAIL for t in programme.find(Tail)
                )
                and not (np.any(count.centre) or count.fewest or programme.stated)
                and count.most < count.counted.sum()
                and (programme.lower[count.counted] >= 0).all()
                and all(is_affine(row.function) for row in programme.rows)
            )
    return False


class Batch(NamedTuple):
    """Nodes, one a row: which working assets are in, out or open, and the splitting's state."""

    choices: Array
    hinges: Array
    points: Array


class Relaxation:
    """The programme on a band of scenarios, in units of its size and with a level for CVaR."""

    def __init__(self, programme: Programme, root: Solution, best: Array) -> None:
        given, programme = programme, _squared(programme)
        self.is_root = programme is not given
        unit, size, count = programme.unit, programme.size, programme.counts[0]
        self.unit, self.size, self.most, self.counted = unit, size, count.most, count.counted
        self.lower, self.upper = programme.lower / unit, programme.upper / unit
        self.least = count.least / unit
        budget = Region.of(programme).budget
        self.budget = None if budget is None or np.ptp(unit) else budget / unit[0]
        terms = programme.objective.terms
        rest = combine(*((f, form) for f, form in terms if not isinstance(form, Tail)))
        plane = rest.tangent(0 * unit)
        self.cost, self.constant = plane.coefficients * unit / size, plane.constant / size
        squares = [2 * f * form.matrix for f, form in terms if isinstance(form, Quadratic)]
        self.hessian = sum(squares) * np.outer(unit, unit) / size if squares else None
        self.rows, self.offsets, self.shares = np.zeros((0, len(unit))), np.zeros(0), np.zeros(0)
        for factor, form in terms:
            if isinstance(form, Tail):
                self._draw_band(form, factor / size, [root.weights, best])
        # The losses are at most this far from zero, and so is the level.
        self.extent = float((abs(self.rows) @ (abs(self.lower) + abs(self.upper))).max(initial=0))
        self.extent += abs(self.offsets).max(initial=0)
        reach = np.linalg.norm(self.rows, axis=1).mean() if len(self.rows) else 1.0
        for limit in planes(programme):
            slopes = limit.coefficients * unit
            if (length := np.linalg.norm(slopes - slopes.mean() * (self.budget is not None))) > 0:
                self.rows = np.vstack([self.rows, slopes * reach / length])
                self.offsets = np.append(self.offsets, limit.constant * reach / length)
        prices = np.zeros(len(unit)) if root.bound_prices is None else root.bound_prices * unit
        needed = (root.weights != 0) | (best != 0) | (self.lower != 0)
        order = np.argsort(np.where(needed, -np.inf, prices), kind="stable")
        self.x, self.core = root.weights / unit, order[: needed.sum() + 30]
        self._split(np.sort(order[: max(_MOST_ASSETS, needed.sum() + 50)]))

    def _draw_band(self, tail: Tail, factor: float, portfolios: list[Array]) -> None:
        chances, room = tail.losses.probabilities, 1 - tail.confidence
        worst = np.max([tail.losses.at(weights) for weights in portfolios], axis=0)
        ranked, place = rank_tail(worst, chances, max(1 - _BAND * room, 0), 30)
        rows = np.sort(ranked[: place + 31])
        gradients, offsets = tail.losses.rows(rows)
        self.rows, self.offsets = factor * gradients * self.unit, factor * offsets
        self.shares = chances[rows] / room

    def including(self, assets: Array) -> "Relaxation":
        """The same, working on some other assets beside the likeliest. The caps are shared."""
        other = copy.copy(self)
        other._split(np.union1d(self.core, assets))
        return other

    def first(self, hinges: Array) -> Batch:
        """The root node, in which only the assets that must be held are in."""
        needed = (self.counted & (self.lower > 0))[None, self.working]
        points = np.append(self.x[self.working], 0)[None].astype(np.float32)
        return Batch(IN * needed.astype(np.int8), hinges, points)

    def _split(self, working: Array) -> None:
        """Let only the `working` assets move. Bounds still allow for them all."""
        self.working, band, x = working, len(self.shares), self.x
        rows = np.column_stack([self.rows[:, working], -1.0 * (np.arange(len(self.rows)) < band)])
        hessian = np.zeros((len(working) + 1,) * 2)
        if self.hessian is not None:
            hessian[:-1, :-1] = self.hessian[np.ix_(working, working)]
        # The splitting is quickest when a multiplier's range is about the spread of the losses.
        spread = np.std(self.rows[:band] @ x + self.offsets[:band]) if band else 0.0
        self.scale = self.shares.mean() / max(2 * spread, 0.01) if band else 1.0
        curvature = np.square(rows).sum(axis=0) + np.diag(hessian) / self.scale
        self.stiffness = 0.35 * np.maximum(curvature, 0.05 * curvature.mean())
        self.stiffness[-1] = 0 if band else 1
        summed = np.append(np.ones(len(working)), 0)
        self.splitting = Splitting(
            rows, self.offsets, self.stiffness, summed, self.budget, hessian / self.scale
        )

    def work(self, nodes: int, steps: int) -> float:
        return self.splitting.work(nodes, steps) + nodes * (3e-5 + 1e-7 * len(self.unit))

    @np.errstate(all="ignore")
    def solve(self, batch: Batch, steps: int, floors: Array | None = None) -> tuple[Array, Array]:
        """Return each node's bound, and its weights on the working assets, at least `floors`."""
        working, band = self.working, len(self.shares)
        choices = np.zeros((len(batch.choices), len(self.unit)), np.int8)
        choices[:, working] = batch.choices
        slots = self.most - np.count_nonzero(choices == IN, axis=1)
        undecided = (choices == OPEN) & self.counted
        lower = np.where(choices == IN, np.maximum(self.lower, self.least), self.lower)
        if floors is not None:
            lower[:, working] = np.maximum(lower[:, working], floors)
        upper = self.upper * ~((choices == OUT) | (undecided & (slots == 0)[:, None]))
        # An open asset takes up the share of a slot that it fills of its cap.
        fills = (undecided & (upper > 0)) / np.where(upper > 0, upper, 1)
        floor, cap, fill = (
            np.column_stack([side[:, working], np.full(len(side), level)]).astype(np.float32)
            for side, level in ((lower, -np.inf), (upper, np.inf), (fills, 0))
        )
        push = (fill / np.where(self.stiffness > 0, self.stiffness, 1)).astype(np.float32)
        give, toll = push * fill, np.zeros(len(slots), np.float32)
        ones = np.ones(fill.shape[1], np.float32)

        def project(points: Array) -> Array:
            """Take a Newton step on the price of a slot, and clip to the bounds."""
            over = np.maximum(points - toll[:, None] * push, 0)
            filled, slope = (over * fill) @ ones, ((over > 0) * give) @ ones
            toll[:] = np.maximum(toll + (filled - slots) / (slope + 1e-30), 0)
            return np.asarray(np.minimum(np.maximum(points - toll[:, None] * push, floor), cap))

        for _ in range(4):
            project(batch.points)
        cost = np.append(self.cost[working], bool(band)) / self.scale
        caps = np.append(self.shares / self.scale, np.full(len(self.rows) - band, np.inf))
        x, duals = self.splitting.run(batch.hinges, batch.points, cost, caps, project, steps)
        x, duals, tolls = x[:, :-1], duals * self.scale, toll.astype(float) * self.scale
        constant = self.constant - tolls * slots
        if band:
            constant -= self.extent * _make_law(duals[:, :band], self.shares)
        slopes = self.cost + duals @ self.rows + tolls[:, None] * fills
        if self.hessian is not None:
            bend = x @ self.hessian[working]
            slopes, constant = slopes + bend, constant - (bend[:, working] * x).sum(axis=1) / 2
        least = -Region(lower, upper, self.budget).largest(-slopes)
        bounds = self.size * (constant + duals @ self.offsets + least)
        bounds = np.sqrt(np.maximum(bounds, 0)) if self.is_root else bounds
        empty = (lower > upper + 1e-9).any(axis=1)
        if self.budget is not None:
            empty |= np.maximum(lower.sum(1) - self.budget, self.budget - upper.sum(1)) > 1e-7
        return np.where(empty, np.inf, bounds), x


def _make_law(duals: Array, caps: Array) -> Array:
    """Move each row of `duals` to add up to 1 within `caps`; return by how much it still misses."""
    np.minimum(duals, caps, out=duals)
    for undecided in (True, False):
        short = 1 - duals.sum(axis=1, keepdims=True)
        room = duals * (caps - duals) if undecided else np.where(short > 0, caps - duals, duals)
        duals += room * (short / np.maximum(room.sum(axis=1, keepdims=True), 1e-100))
        np.clip(duals, 0, caps, out=duals)
    return np.asarray(np.abs(1 - duals.sum(axis=1)))
