"""Bounds on the least CVaR or variance with few holdings, from tens of thousands of rough nodes.

A limit on the count hardly raises a relaxation until nearly every holding is decided, so only the
number of nodes closes the gap. Whatever a rough bound cannot close is left to the exact tree.
"""

import heapq
import itertools

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.solvers.integer.pieces import Node
from cvaropt.solvers.integer.rough import IN, OPEN, OUT, Batch, Relaxation
from cvaropt.solvers.integer.tree import Tree
from cvaropt.solvers.outcome import Solution

_STEPS, _FIRST_STEPS = 40, 300
_BATCH_CELLS = 100_000
_CAPPED_AFTER = (4, 30)  # batches
_MOST_CAPPED = 600
_HELD = 1e-4


class Subsets:
    """A search over which assets are held, least bound first, that feeds an exact `tree`."""

    def __init__(self, tree: Tree, root: Solution) -> None:
        self.tree, self.search = tree, tree.search
        assert self.search.best is not None
        self.relaxation = Relaxation(self.search.programme, root, self.search.best.weights)
        self._open: list[tuple[float, int, Array, Array, Array, Array]] = []
        self._order = itertools.count()
        self._closed = np.inf
        first = self.relaxation.first(np.zeros((1, len(self.relaxation.rows)), np.float32))
        self._bound(first, np.array([root.bound]), _FIRST_STEPS)
        self._hinges, self._batches = first.hinges, 0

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
                self._batches += 1
                if self._batches in _CAPPED_AFTER:
                    self._lower_caps()
            else:
                return

    def _expand(self) -> None:
        """Split the best nodes: hold their largest open assets in turn, and leave out the next."""
        relaxation = self.relaxation
        children: list[tuple[float, Array, Array, Array]] = []
        size = _BATCH_CELLS // (len(relaxation.rows) + len(relaxation.working)) + 1
        self.search.effort.spend(0.002)
        while self._open and len(children) < size and self._open[0][0] < self.search.cutoff:
            bound, _, choices, largest, hinges, points = heapq.heappop(self._open)
            for place in range(len(largest) + 1):
                child = choices.copy()
                child[largest[:place]], child[largest[place : place + 1]] = IN, OUT
                children.append((bound, child, hinges, points))
        bounds, choices, hinges, points = map(np.array, zip(*children, strict=True))
        self._bound(Batch(choices, hinges.astype(np.float32), points), bounds, _STEPS)

    def _lower_caps(self) -> None:
        """Find the most of each asset that a better portfolio can hold.

        Under lower caps the same weights fill more slots, so the count bites sooner.
        """
        relaxation, working = self.relaxation, self.relaxation.working
        self._bisect_caps(relaxation, working, relaxation.upper[working] / 16, 6)
        usual = np.median(relaxation.upper[working])
        loose = np.setdiff1d(np.flatnonzero(relaxation.upper > 1.3 * usual), working)[:_MOST_CAPPED]
        for group in np.array_split(loose, len(loose) // 60 + 1) if len(loose) else ():
            self._bisect_caps(relaxation.including(group), group, np.full(len(group), usual / 2), 3)

    def _bisect_caps(self, relaxation: Relaxation, assets: Array, low: Array, rounds: int) -> None:
        high, own = relaxation.upper[assets], assets[:, None] == relaxation.working
        first = relaxation.first(self._hinges)
        batch = Batch(*(np.repeat(part, len(assets), axis=0) for part in first))
        for _ in range(rounds):
            self.search.effort.spend(relaxation.work(len(assets), _STEPS))
            trial = np.minimum(np.sqrt(low * high), high)
            bounds = relaxation.solve(batch, _STEPS, np.where(own, trial[:, None], -np.inf))[0]
            ruled_out = (bounds >= self.search.cutoff) & (trial >= relaxation.lower[assets])
            self._closed = min(self._closed, bounds[ruled_out].min(initial=np.inf))
            low, high = np.where(ruled_out, low, trial), np.where(ruled_out, trial, high)
        relaxation.upper[assets] = high

    def _bound(self, batch: Batch, known: Array, steps: int) -> None:
        search, relaxation = self.search, self.relaxation
        search.effort.spent += relaxation.work(len(known), steps)
        bounds, x = relaxation.solve(batch, steps)
        bounds, cutoff = np.fmax(bounds, known), search.cutoff
        self._closed = min(self._closed, bounds[bounds >= cutoff].min(initial=np.inf))
        sizes = x * ((batch.choices == OPEN) & relaxation.counted[relaxation.working])
        slots = relaxation.most - np.count_nonzero(batch.choices == IN, axis=1)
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
        held, left_out = working[choices == IN], working[choices == OUT]
        first[held], last[left_out] = last[held], first[left_out]
        return Node(first, last)
