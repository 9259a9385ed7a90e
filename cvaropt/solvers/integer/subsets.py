"""Bounds on the least CVaR or variance with few holdings, from tens of thousands of rough nodes.

A limit on the count hardly raises a relaxation until nearly every holding is decided, so only the
number of nodes closes the gap. Whatever a rough bound cannot close is left to the exact tree.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Linear, Quadratic, combine
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import Tail
from cvaropt.risk.tail import rank_tail
from cvaropt.solvers.integer.pieces import Node
from cvaropt.solvers.integer.region import Region, is_affine, planes
from cvaropt.solvers.integer.splitting import Splitting
from cvaropt.solvers.integer.tree import Tree
from cvaropt.solvers.outcome import Solution

_BAND = 4  # times the tail's probability
_MOST_TAIL = 2_500  # scenarios
_MOST_ASSETS = 110
_STEPS, _FIRST_STEPS = 40, 300
_BATCH_CELLS = 100_000
_HELD = 1e-4
_IN, _OPEN, _OUT = 1, 0, -1


def suits(programme: Programme) -> bool:
    """Whether it is one CVaR or variances, under linear limits and one count of long holdings."""
    forms = [form for _, form in programme.objective.terms if not isinstance(form, Linear)]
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


class _Batch(NamedTuple):
    """Nodes, one a row: which working assets are in, out or open, and the splitting's state."""

    choices: Array
    hinges: Array
    points: Array


class _Relaxation:
    """The programme on a band of scenarios, in units of its size and with a level for CVaR."""

    def __init__(self, programme: Programme, root: Solution, best: Array) -> None:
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
        self.working = np.sort(order[: max(_MOST_ASSETS, 2 * needed.sum())])
        self._split(root.weights / unit)

    def _draw_band(self, tail: Tail, factor: float, portfolios: list[Array]) -> None:
        chances, room = tail.losses.probabilities, 1 - tail.confidence
        worst = np.max([tail.losses.at(weights) for weights in portfolios], axis=0)
        ranked, place = rank_tail(worst, chances, max(1 - _BAND * room, 0), 30)
        rows = np.sort(ranked[: place + 31])
        gradients, offsets = tail.losses.rows(rows)
        self.rows, self.offsets = factor * gradients * self.unit, factor * offsets
        self.shares = chances[rows] / room

    def _split(self, x: Array) -> None:
        working, band = self.working, len(self.shares)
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

    def solve(self, batch: _Batch, steps: int) -> tuple[Array, Array]:
        """Return each node's bound, and its weights on the working assets."""
        working, band = self.working, len(self.shares)
        choices = np.zeros((len(batch.choices), len(self.unit)), np.int8)
        choices[:, working] = batch.choices
        slots = self.most - np.count_nonzero(choices == _IN, axis=1)
        undecided = (choices == _OPEN) & self.counted
        lower = np.where(choices == _IN, np.maximum(self.lower, self.least), self.lower)
        upper = self.upper * ~((choices == _OUT) | (undecided & (slots == 0)[:, None]))
        # An open asset takes up the share of a slot that it fills of its cap.
        fills = (undecided & (upper > 0)) / np.where(upper > 0, upper, 1)
        floor, cap, fill = (
            np.column_stack([side[:, working], np.full(len(side), level)]).astype(np.float32)
            for side, level in ((lower, -np.inf), (upper, np.inf), (fills, 0))
        )
        push = (fill / np.where(self.stiffness > 0, self.stiffness, 1)).astype(np.float32)
        give, toll = push * fill, np.zeros(len(slots), np.float32)

        def project(points: Array) -> Array:
            """Take a Newton step on the price of a slot, and clip to the bounds."""
            over = np.maximum(points - toll[:, None] * push, 0)
            filled, slope = np.einsum("ij,ij->i", over, fill), np.einsum("ij,ij->i", give, over > 0)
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


class Subsets:
    """A search over which assets are held, least bound first, that feeds an exact `tree`."""

    def __init__(self, tree: Tree, root: Solution) -> None:
        self.tree, self.search = tree, tree.search
        assert self.search.best is not None
        self.relaxation = _Relaxation(self.search.programme, root, self.search.best.weights)
        self._open: list[tuple[float, int, Array, Array, Array, Array]] = []
        self._order = itertools.count()
        self._closed = np.inf
        relaxation = self.relaxation
        programme, working = self.search.programme, relaxation.working
        needed = (relaxation.counted & (programme.lower > 0))[working]
        points = np.append((root.weights / programme.unit)[working], 0).astype(np.float32)
        hinges = np.zeros((1, len(relaxation.rows)), np.float32)
        first = _Batch(_IN * needed[None].astype(np.int8), hinges, points[None])
        self._bound(first, np.array([root.bound]), _FIRST_STEPS)

    @property
    def bound(self) -> float:
        return min(self._closed, self._open[0][0] if self._open else np.inf)

    @property
    def done(self) -> bool:
        return self.tree.done and not (self._open and self._open[0][0] < self.search.cutoff)

    def grow(self) -> None:
        """Expand nodes until none can hold a better portfolio."""
        search, tree = self.search, self.tree
        while True:
            tree.elsewhere = self.bound
            search.prove(tree.bound)
            rough = self._open[0][0] if self._open else np.inf
            if not tree.done and tree.next_bound <= rough:
                tree.visit()
            elif rough < search.cutoff:
                self._expand()
            else:
                return

    def _expand(self) -> None:
        """Split the best nodes: hold their largest open assets in turn, and leave out the next."""
        relaxation, children = self.relaxation, []
        size = _BATCH_CELLS // (len(relaxation.rows) + len(relaxation.working)) + 1
        self.search.effort.spend(0.002)
        while self._open and len(children) < size and self._open[0][0] < self.search.cutoff:
            bound, _, choices, largest, hinges, points = heapq.heappop(self._open)
            for place in range(len(largest) + 1):
                child = choices.copy()
                child[largest[:place]], child[largest[place : place + 1]] = _IN, _OUT
                children.append((bound, child, hinges, points))
        bounds, choices, hinges, points = map(np.array, zip(*children, strict=True))
        self._bound(_Batch(choices, hinges.astype(np.float32), points), bounds, _STEPS)

    def _bound(self, batch: _Batch, known: Array, steps: int) -> None:
        search, relaxation = self.search, self.relaxation
        search.effort.spent += relaxation.splitting.work(len(known), steps) + 1e-4 * len(known)
        with np.errstate(all="ignore"):
            bounds, x = relaxation.solve(batch, steps)
        bounds, cutoff = np.fmax(bounds, known), search.cutoff
        self._closed = min(self._closed, bounds[bounds >= cutoff].min(initial=np.inf))
        sizes = x * ((batch.choices == _OPEN) & relaxation.counted[relaxation.working])
        slots = relaxation.most - np.count_nonzero(batch.choices == _IN, axis=1)
        leaves = []
        for row in np.flatnonzero(bounds < cutoff):
            count = min(slots[row], np.count_nonzero(sizes[row] > _HELD))
            if count > 0:
                largest = np.argsort(-sizes[row], kind="stable")[:count].copy()
                state = batch.hinges[row].astype(np.float16), batch.points[row].copy()
                node = batch.choices[row].copy(), largest, *state
                heapq.heappush(self._open, (bounds[row], next(self._order), *node))
            else:
                weights = np.zeros(len(relaxation.unit))
                weights[relaxation.working] = np.nan_to_num(x[row])
                leaves.append((bounds[row], weights * relaxation.unit))
                self.tree.add(bounds[row], self._node(batch.choices[row]), leaves[-1][1])
        if leaves:
            with search.effort.overtime():
                search.settle(min(leaves, key=lambda leaf: leaf[0])[1])

    def _node(self, choices: Array) -> Node:
        """The same node in pieces. An asset's first is zero, unless it must be held."""
        pieces, working = self.search.pieces, self.relaxation.working
        first, last = pieces.root.first.copy(), pieces.root.last.copy()
        held, left_out = working[choices == _IN], working[choices == _OUT]
        first[held], last[left_out] = last[held], first[left_out]
        return Node(first, last)
