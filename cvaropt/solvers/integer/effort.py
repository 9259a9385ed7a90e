"""A search's effort, counted in work so that no answer depends on the machine or its load."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Kinked, Linear, Root
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import OnLosses, Tail
from cvaropt.solvers.clock import DEFAULT_WORK, Deadline
from cvaropt.solvers.convex.routes import solve_convex
from cvaropt.solvers.integer.region import is_affine
from cvaropt.solvers.outcome import OutOfEffort, Solution

_FIRST_ROWS = 40


class Effort:
    """The work that is `allowed` and `spent`, and the deadline that caps both."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.allowed = DEFAULT_WORK * deadline.effort
        self.spent = 0.0
        self.cut_short = False  # by the clock
        self._stop = math.inf

    @property
    def left(self) -> float:
        """The work that the present stage may still do."""
        return self._stop - self.spent

    def share(self, fraction: float) -> float:
        """A fraction of the work allowed, or of the default when there is no end to it."""
        return fraction * (self.allowed if math.isfinite(self.allowed) else DEFAULT_WORK)

    @contextmanager
    def stage(self, work: float = math.inf) -> Iterator[None]:
        """Leave the block quietly after `work`, or when all is spent. Only a stage has an end."""
        outer = self._stop
        self._stop = min(outer, self.allowed, self.spent + work)
        try:
            with suppress(OutOfEffort):
                yield
        finally:
            self._stop = outer

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Allow a last few solves, whatever is left."""
        deadline, stop = self.deadline, self._stop
        self.deadline, self._stop = Deadline.after(max(deadline.left, 0.5)), math.inf
        try:
            yield
        finally:
            self.deadline, self._stop = deadline, stop

    def spend(self, work: float) -> None:
        """Pay for a step that is about to be taken."""
        self.deadline.check()
        if self.left <= 0:
            raise OutOfEffort
        self.spent += work

    def solve(self, programme: Programme, start: Array | None) -> Solution:
        """Pay for a convex solve, and make it. Limits far from `start` wait until they break."""
        rows = programme.rows
        kept = np.ones(len(rows), bool) if start is None else _nearest_rows(programme, start)
        while True:
            fewer = replace(programme, rows=tuple(compress(rows, kept)))
            self.spend(_price(fewer, start) + 2e-5 * len(rows))
            solution = solve_convex(fewer, "auto", self.deadline, start)
            if not solution.finished:
                self.deadline.check()
            start, waiting = solution.weights, np.flatnonzero(~kept)
            broken = [row for row in waiting if rows[row].function.value(start) > rows[row].limit]
            if not broken:
                return solution.priced_on_all(kept)
            kept[broken] = True


def _nearest_rows(programme: Programme, weights: Array) -> Array:
    """Mark all rows but the linear limits that are furthest off, as most caps on issuers are."""
    distances = np.zeros(len(programme.rows))
    if len(distances) <= _FIRST_ROWS:
        return distances == 0
    for place, row in enumerate(programme.rows):
        if is_affine(row.function) and not row.equal:
            length = np.linalg.norm(row.function.gradient(weights) * programme.unit) or 1.0
            distances[place] = (row.limit - row.function.value(weights)) / length
    return np.asarray(distances <= max(np.sort(distances)[_FIRST_ROWS], 1e-9))


def _price(programme: Programme, start: Array | None) -> float:
    free = programme.lower < programme.upper
    forms = dict.fromkeys(programme.leaves())
    # Convex routes price assets in, so those that stay at their floors cost little. But with no
    # tail to favour a few, a tracking error draws in every asset.
    spread = any(isinstance(f, Root) for f in forms) and not any(
        isinstance(form, OnLosses) for form in forms
    )
    held = free.sum() if start is None or spread else (free & (start > programme.lower)).sum()
    moving = int(min(free.sum(), held + 80))
    work = 0.003 + 0.02 * bool(programme.stated) + 1e-4 * len(programme.rows)
    for form in forms:
        if isinstance(form, OnLosses):
            passes = 1 if isinstance(form, Tail) else 5
            work += passes * (
                0.002 + 3e-5 * moving + 4e-9 * len(form.losses) * (len(free) + moving)
            )
        elif not isinstance(form, Linear | Kinked):
            work += 0.004 + 4e-5 * moving + 1e-7 * moving**2
    return work
