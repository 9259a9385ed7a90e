"""Good portfolios for mixed-integer programmes, from convex solves alone.

Once it is decided which scenarios VaR gives up and which piece each axis lies in, the rest is
convex.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Linear, Max, combine
from cvaropt.formulation.programme import Programme, Row
from cvaropt.formulation.tails import Quantile, Tail, worst_loss
from cvaropt.risk.tail import rank_tail
from cvaropt.solvers.integer.effort import Effort
from cvaropt.solvers.integer.pieces import Node, Pieces
from cvaropt.solvers.outcome import PROVEN, Infeasible, Solution

# What stands in for each VaR.
Swaps = dict[Quantile, Form]


def given_up(programme: Programme, weights: Array) -> dict[Quantile, Array]:
    """For each VaR, the scenarios beyond it at `weights`."""
    beyond = {}
    for var in programme.find(Quantile):
        ranked, place = rank_tail(var.losses.at(weights), var.losses.probabilities, var.confidence)
        beyond[var] = ranked[:place]
    return beyond


class Search:
    """The `best` feasible solution so far, its `value`, a proven `bound`, and ways to do better."""

    def __init__(self, programme: Programme, effort: Effort, goal: float = -np.inf) -> None:
        """The bounds must be finite. With a `goal`, the only question is whether it is reached."""
        self.goal = goal
        self.beyond_goal = goal + 1e-7 * programme.size if goal > -np.inf else np.inf
        self.programme, self.effort, self.pieces = programme, effort, Pieces(programme)
        self.best: Solution | None = None
        self.value, self.bound = np.inf, -np.inf
        self.method = "local search"
        self.idle = 0  # kicks since the last that helped
        self._current: Solution | None = None
        self._random = np.random.default_rng(0)
        # A user's own variables hide their constraints from any check, but every solve has them.
        self._visible = replace(programme, stated=())

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else self.programme.gap(self.best.weights, self.bound)

    @property
    def done(self) -> bool:
        return self.gap <= PROVEN or self.value <= self.goal or self.bound >= self.beyond_goal

    def below(self, gap: float) -> float:
        """The bound that would leave this relative gap."""
        if self.best is None:
            return np.inf
        return self.value - gap * max(abs(self.value), 1e-2 * self.programme.size)

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this has nothing better."""
        return -np.inf if self.value <= self.goal else min(self.below(PROVEN / 2), self.beyond_goal)

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, min(bound, self.value))

    def worth(self, solution: Solution | None) -> float:
        """The objective, or infinity where a constraint is broken."""
        if solution is None or not self._visible.admits(solution.weights):
            return np.inf
        return self.programme.objective.value(solution.weights)

    def offer(self, solution: Solution | None) -> bool:
        """Keep `solution` if it is feasible and the best so far, or as good and has prices."""
        value, tie = self.worth(solution), 1e-10 * self.programme.size
        better = value < self.value - tie
        unpriced = self.best is not None and self.best.prices is None
        if better or (unpriced and value <= self.value + 100 * tie):
            self.best, self.value = solution, value
        return bool(better)

    def entry(self, limits: list[Row]) -> "Search":
        """A search for the least breach of some `limits`, until it is clear whether they hold."""
        programme = self.programme
        objective, goal = limits[0].function, limits[0].limit
        if len(limits) > 1:
            one, sizes = (
                Linear(0 * programme.unit, 1.0),
                (r.function.size(programme.unit) for r in limits),
            )
            breaches = (
                combine((1 / size, row.function), (-row.limit / size, one))
                for size, row in zip(sizes, limits, strict=True)
            )
            objective, goal = combine((1, Max(tuple(breaches)))), 0.0
        rest = tuple(row for row in programme.rows if row not in limits)
        return Search(replace(programme, objective=objective, rows=rest), self.effort, goal)

    def take_over(self, entry: "Search") -> None:
        """Start from what an `entry` found, or raise if it proved that there is nothing."""
        if entry.best is not None and entry.value <= entry.goal:
            self.offer(Solution(entry.best.weights))
            with self.effort.overtime():
                self.settle(entry.best.weights)
        elif entry.bound >= entry.beyond_goal:
            raise Infeasible

    def _solve(self, node: Node | None, swaps: Swaps, start: Array | None) -> Solution | None:
        if node is None or (node := self.pieces.narrowed(node)) is None:
            return None
        try:
            return self.effort.solve(self.pieces.relaxation(node).substitute(swaps), start)
        except (Infeasible, SolverError):
            return None

    def _keeping(self, beyond: dict[Quantile, Array]) -> Swaps:
        """Stand the worst of the other losses in for each VaR."""
        swaps: Swaps = {}
        for var, rows in beyond.items():
            kept = var.losses.probabilities > 0
            kept[rows] = False
            # The margin keeps scenarios that end up on a VaR limit from passing it by rounding.
            offset = np.full(len(kept), 1e-12 * var.size(self.programme.unit))
            offset += 0 if var.losses.offset is None else var.losses.offset
            swaps[var] = worst_loss(var.losses.matrix, offset, kept)
        return swaps

    def settle(self, weights: Array) -> Solution | None:
        """Make the choices that `weights` suggest and solve, for as long as that helps."""
        best, value = None, np.inf
        while True:
            at, beyond = self.pieces.locate(weights), given_up(self.programme, weights)
            solution = self._solve(Node(at, at), self._keeping(beyond), weights)
            self.offer(solution)
            if solution is None or self.worth(solution) >= value - 1e-9 * self.programme.size:
                return best
            best, value, weights = solution, self.worth(solution), solution.weights
            again = given_up(self.programme, weights)
            if all(set(rows) == set(again[var]) for var, rows in beyond.items()):
                return best

    def dive(
        self, node: Node, swaps: Swaps, solution: Solution | None, leeway: float = 0.0
    ) -> Solution | None:
        """Round the node's `solution` a few axes at a time, solving again after each batch.

        It ends when it can no longer come within `leeway` of the best.
        """
        feasible, value = None, np.inf
        while solution is not None:
            weights = solution.weights
            if (worth := self.worth(solution)) < value:
                feasible, value = weights, worth
                self.offer(Solution(weights))
            faults = self.pieces.faults(node, weights, solution.bound)
            if faults is None and (feasible is None or swaps):
                feasible = weights
            if faults is not None and self.best is None and not swaps:
                self.settle(weights)  # rounding all at once is worse, but gives a portfolio early
            if faults is None or (solution.bound >= min(value, self.value + leeway) and not swaps):
                break
            # If a batch allows no portfolio try a smaller one, and last the other way.
            sizes = sorted({faults.batch, (faults.batch + 3) // 4, 1}, reverse=True)
            trials = [node.towards(faults, np.arange(size)) for size in sizes]
            if faults.idle is not None and faults.idle.any() and faults.batch > 1:
                at = self.pieces.locate(weights, node)
                trials.insert(0, Node(*(np.where(faults.idle, at, end) for end in trials[0])))
            for trial in (*trials, node.towards(faults, np.arange(1), away=True)):
                if (solution := self._solve(trial, swaps, weights)) is not None:
                    node = self.pieces.narrowed(trial) or trial
                    break
        return None if feasible is None else self.settle(feasible)

    def descend(
        self, node: Node, swaps: Swaps, start: Array | None, leeway: float = 0.0
    ) -> Solution | None:
        """Solve a node's relaxation, and dive from there."""
        narrow = self.pieces.narrowed(node)
        return narrow and self.dive(narrow, swaps, self._solve(narrow, swaps, start), leeway)

    def first_guesses(self) -> Iterator[Swaps]:
        """Yield CVaR in place of VaR: at the same level, and at one where they are alike."""
        variables = self.programme.find(Quantile)
        for widen in (1.0, 2.5):
            yield {v: Tail(v.losses, max(1 - widen * (1 - v.confidence), 0.5)) for v in variables}

    def improve(self, patience: int) -> None:
        """Kick until `patience` kicks in a row bring nothing."""
        while self.best and self.idle < patience and not self.done:
            self.effort.spend(0.001)
            # Wandering among nearly as good portfolios finds more than clinging to the best.
            leeway = self._random.random() * min(0.03, self.gap / 4) * abs(self.value)
            before, current = self.value, self._current or self.best
            trial = self.descend(
                self._loosened(current), self._kick(current.weights), current.weights, leeway
            )
            self.idle = 0 if self.value < before - 1e-9 * self.programme.size else self.idle + 1
            if self.worth(trial) <= self.value + leeway:
                self._current = trial
            elif self.worth(current) > self.value + 0.03 * abs(self.value):
                self._current = None

    def _kick(self, weights: Array) -> Swaps:
        """Give up a few more scenarios than each VaR may."""
        extra = {}
        for var in self.programme.find(Quantile):
            losses, chances = var.losses.at(weights), var.losses.probabilities
            tied = int(np.count_nonzero(weights))
            ranked, place = rank_tail(losses, chances, var.confidence, tied)
            rows = ranked[: min(place + tied, len(ranked) - 1)]
            odds = np.where(np.arange(len(rows)) >= place, 2.5 / max(tied, 3), 1)
            extra[var] = rows[self._random.random(len(rows)) < odds]
        return self._keeping(extra)

    def _loosened(self, solution: Solution) -> Node:
        """Free a few axes that press on their pieces and some that pay; move one to pay less."""
        pieces, random, root = self.pieces, self._random, self.pieces.root
        at = pieces.locate(solution.weights)
        pressure = (
            np.ones(pieces.assets) if solution.bound_prices is None else solution.bound_prices
        )
        pressure = pieces.positions(pressure * self.programme.unit)
        blocked = np.where(pressure > 0, at > root.first, at < root.last)
        urge = np.abs(pressure) * blocked * random.random(len(at)) ** 2
        pressing = np.argsort(-urge, kind="stable")[: random.integers(2, 9)]
        cheapest = pieces.cheapest(solution.weights)
        paying = random.permutation(np.flatnonzero(at != cheapest))[:20]
        freed = np.isin(pieces.axes, np.append(pressing, paying))
        node = Node(np.where(freed, root.first, at), np.where(freed, root.last, at))
        ousted = paying[: random.integers(0, 3)]
        node.first[ousted] = node.last[ousted] = cheapest[ousted]
        return node
