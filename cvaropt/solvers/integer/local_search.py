"""Good portfolios for mixed-integer programmes, from convex solves alone.

Once it is decided which scenarios VaR gives up and which assets are held, the rest is convex.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Linear, Max, combine
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import Quantile, Tail, worst_loss
from cvaropt.risk.tail import rank_tail
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex import solve_convex
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution, Unbounded


@dataclass(frozen=True, eq=False)
class Choice:
    """The scenarios each VaR gives up, and each asset's side: long 1, short -1, not held 0."""

    given_up: dict[Quantile, Array] = field(default_factory=dict)
    sides: Array | None = None


def given_up(programme: Programme, weights: Array) -> dict[Quantile, Array]:
    """For each VaR, the scenarios beyond it at `weights`."""
    beyond = {}
    for var in programme.find(Quantile):
        ranked, place = rank_tail(var.losses.at(weights), var.losses.probabilities, var.confidence)
        beyond[var] = ranked[:place]
    return beyond


def counted(programme: Programme) -> Array:
    return np.any([count.counted for count in programme.counts], axis=0)


def with_sides(programme: Programme, sides: Array | None) -> Programme:
    """Replace the limits on holdings by the bounds that one choice of sides implies."""
    if sides is None:
        return replace(programme, counts=())
    least, among = max(count.least for count in programme.counts), counted(programme)
    floors = np.where(sides > 0, least, np.where(sides < 0, -np.inf, 0.0))
    caps = np.where(sides < 0, -least, np.where(sides > 0, np.inf, 0.0))
    return replace(
        programme,
        counts=(),
        lower=np.where(among, np.maximum(programme.lower, floors), programme.lower),
        upper=np.where(among, np.minimum(programme.upper, caps), programme.upper),
    )


def solve_choice(
    programme: Programme, choice: Choice, deadline: Deadline, start: Array | None = None
) -> Solution | None:
    """Find the best weights under one choice, or None when it allows none."""
    swaps = {}
    for var, rows in choice.given_up.items():
        kept = var.losses.probabilities > 0
        kept[rows] = False
        # The margin keeps scenarios that end up on a VaR limit from passing it by rounding.
        offset = np.full(len(kept), 1e-12 * var.size(programme.unit))
        offset += 0 if var.losses.offset is None else var.losses.offset
        swaps[var] = worst_loss(var.losses.matrix, offset, kept)
    return _attempt(with_sides(programme, choice.sides).substitute(swaps), deadline, start)


def _attempt(programme: Programme, deadline: Deadline, start: Array | None) -> Solution | None:
    try:
        return solve_convex(programme, "auto", deadline, start)
    except (Infeasible, SolverError):
        return None


class Search:
    """Iterated local search. `best` is the best feasible solution so far."""

    def __init__(self, programme: Programme, deadline: Deadline, patience: int) -> None:
        self.programme, self.deadline, self.patience = programme, deadline, patience
        self.best: Solution | None = None
        self.value = np.inf
        self._random = np.random.default_rng(0)

    def offer(self, solution: Solution | None) -> bool:
        """Keep `solution` if it is feasible and the best so far."""
        if solution is None or not self.programme.admits(solution.weights):
            return False
        value = self.programme.objective.value(solution.weights)
        if value >= self.value - 1e-10 * self.programme.size:
            return False
        self.best, self.value = solution, value
        return True

    def run(self, starts: list[Array], enough: float = -np.inf) -> None:
        """Search until `patience` kicks in a row bring nothing, or the value is `enough`."""
        try:
            for weights in starts:
                self.offer(self.descend(weights))
            current, idle = self.best, 0
            while current is not None and idle < self.patience and self.value > enough:
                self.deadline.check()  # a solve that is out of time may still return its start
                trial = self.descend(self._kick(current.weights))
                idle = 0 if self.offer(trial) else idle + 1
                # Wandering among nearly as good portfolios finds more than clinging to the best.
                leeway = 0.03 * self._random.random() * abs(self.value)
                if trial and self.programme.objective.value(trial.weights) <= self.value + leeway:
                    current = trial
        except OutOfTime:
            pass

    def descend(self, weights: Array) -> Solution | None:
        """Re-decide from the weights and re-solve, for as long as that helps."""
        programme, best, value = self.programme, None, np.inf
        while True:
            choice = Choice(given_up(programme, weights), self._sides(weights))
            solution = solve_choice(programme, choice, self.deadline, weights)
            if solution is None:
                return best
            reached = programme.objective.value(solution.weights)
            if reached >= value - 1e-9 * programme.size:
                return best
            best, value, weights = solution, reached, solution.weights
            again = given_up(programme, weights)
            if all(set(rows) == set(again[var]) for var, rows in choice.given_up.items()):
                return best

    def _sides(self, weights: Array) -> Array | None:
        """Hold the largest positions, those that must be held first."""
        programme = self.programme
        if not programme.counts:
            return None
        most = min(count.most for count in programme.counts)
        least = max(count.least for count in programme.counts)
        sizes = np.abs(weights) * counted(programme)
        sizes[counted(programme) & ((programme.lower > 0) | (programme.upper < 0))] = np.inf
        held = np.argsort(-sizes, kind="stable")[:most]
        held = held[sizes[held] > np.maximum(least / 2, 1e-9 * programme.unit[held])]
        sides = np.zeros(len(weights))
        sides[held] = np.sign(weights[held])
        return sides

    def _kick(self, weights: Array) -> Array:
        """Give up a few more scenarios or swap a holding, and see where the weights go."""
        random, extra = self._random, {}
        for var in self.programme.find(Quantile):
            losses, chances = var.losses.at(weights), var.losses.probabilities
            tied = int(np.count_nonzero(weights))
            ranked, place = rank_tail(losses, chances, var.confidence, tied)
            rows = ranked[: min(place + tied, len(ranked) - 1)]
            nearest = np.arange(len(rows)) >= place
            keep = random.random(len(rows)) < np.where(nearest, 2.5 / max(tied, 3), 1)
            extra[var] = rows[keep]
        sides = self._sides(weights)
        if sides is not None:
            idle = np.flatnonzero((sides == 0) & counted(self.programme))
            entering = random.permutation(idle)[: 1 + len(idle) // 8]
            sides[entering] = np.where(self.programme.upper[entering] > 0, 1, -1)
            if len(held := np.flatnonzero(weights * counted(self.programme))) > 1:
                sides[random.choice(held)] = 0
        try:
            solution = solve_choice(self.programme, Choice(extra, sides), self.deadline, weights)
        except Unbounded:
            return weights
        return weights if solution is None else solution.weights


def starting_points(programme: Programme, deadline: Deadline) -> Iterator[Array]:
    """Solve with CVaR in place of VaR: at the same level, and at one where they are alike."""
    variables = programme.find(Quantile)
    for widen in (1.0, 2.5) if variables else ():
        swaps = {
            var: Tail(var.losses, max(1 - widen * (1 - var.confidence), 0.5)) for var in variables
        }
        solution = _attempt(with_sides(programme, None).substitute(swaps), deadline, None)
        if solution is not None:
            yield solution.weights


def least_violation(programme: Programme) -> Programme | None:
    """Turn the VaR limits into an objective that is at most zero where they all hold."""
    limits = [
        row
        for row in programme.rows
        if any(isinstance(leaf, Quantile) for leaf in row.function.leaves())
    ]
    if not limits:
        return None
    one = Linear(np.zeros(len(programme.unit)), 1.0)
    scales = [1 / row.function.size(programme.unit) for row in limits]
    violations = tuple(
        combine((scale, row.function), (-scale * row.limit, one))
        for scale, row in zip(scales, limits, strict=True)
    )
    rest = tuple(row for row in programme.rows if row not in limits)
    return replace(programme, objective=combine((1, Max(violations))), rows=rest)
