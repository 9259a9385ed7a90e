"""Branch and bound over the pieces, with a convex solve for each node's relaxation."""

import heapq
import itertools

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.solvers.integer.local_search import Search
from cvaropt.solvers.integer.pieces import Node
from cvaropt.solvers.outcome import Infeasible, Solution

_NODE_WORK = 0.0015
_DIVE_EVERY = 50


class Tree:
    """The nodes still open, least bound first. Each has its parent's bound and weights."""

    def __init__(self, search: Search) -> None:
        self.search, self.visits = search, 0
        self._open: list[tuple[float, int, Node, Array | None]] = []
        self._order = itertools.count(0, -1)  # among equal bounds the newest, so as to go deep
        self.elsewhere = np.inf  # the bound on any portfolios that another search covers
        self._closed = np.inf  # the least bound of the nodes that were not shown infeasible

    def add(self, bound: float, node: Node, near: Array | None) -> None:
        heapq.heappush(self._open, (bound, next(self._order), node, near))

    @property
    def next_bound(self) -> float:
        return self._open[0][0] if self._open else np.inf

    @property
    def bound(self) -> float:
        return min(self.next_bound, self._closed, self.elsewhere)

    @property
    def done(self) -> bool:
        return self.next_bound >= self.search.cutoff

    def grow(self) -> None:
        """Visit nodes until none can hold a better portfolio."""
        while not self.done:
            self.visit()
        self.search.prove(self.bound)

    def visit(self) -> None:
        """Bound the first node, and close it or split it."""
        search, pieces = self.search, self.search.pieces
        bound, _, wide, near = self._open[0]
        search.effort.spend(_NODE_WORK)
        faults = solution = None
        try:
            if (node := pieces.narrowed(wide)) is None:
                raise Infeasible
            solution = self._relax(node, bound, near)
            bound = max(bound, solution.bound)
        except Infeasible:
            bound = np.inf
        except SolverError:
            node = None  # it closes at its parent's bound, which still holds
        if node and solution and bound < search.cutoff:
            faults = pieces.faults(node, solution.weights, bound)
            if faults is None:
                search.settle(solution.weights)
        # Only now is the node taken off, since any solve may end the search.
        heapq.heappop(self._open)
        if node and solution and faults:
            furthest = np.array([-1])
            for away in (False, True):
                self.add(bound, node.towards(faults, furthest, away=away), solution.weights)
        else:
            self._closed = min(self._closed, bound)
        search.prove(self.bound)
        self.visits += 1
        if node and faults and self.visits % _DIVE_EVERY == 0:
            search.dive(node, {}, solution)

    def _relax(self, node: Node, bound: float, near: Array | None) -> Solution:
        relaxation = self.search.pieces.relaxation(node)
        if near is not None and max(relaxation.excess(near), relaxation.gap(near, bound)) <= 1e-9:
            return Solution(near, bound)  # the parent's optimum is this node's too
        return self.search.effort.solve(relaxation, near)
