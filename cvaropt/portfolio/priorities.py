"""Soft limits in order of priority: each gives way only as far as those before it demand."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Kinked, Sum, combine
from cvaropt.formulation.programme import FEASIBILITY, Box, Part, Programme, Row
from cvaropt.portfolio.problem import Compiled, Rule
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.standard_form import Curved
from cvaropt.solvers.dispatch import is_integer, solve
from cvaropt.solvers.integer.region import is_affine
from cvaropt.solvers.outcome import Infeasible, Solution

_SHARE = 0.3  # of the time and effort, for the integer searches of all the priorities
_SLOPE = 1e-3  # a breach that changes this fast with a weight is no rounding error


def settle(
    compiled: Compiled, solver: str, deadline: Deadline, start: Array | None = None
) -> dict[str, bool]:
    """Turn the limits that have a priority into hard ones, eased by their least breach.

    It changes `compiled.rules`, so call it before making the programme. Returns a note for each
    least breach that is not proven, and whether its search ends at the same point on every run.
    """
    levels = sorted({rule.priority for rule in compiled.rules if rule.priority})
    notes, weights = {}, None
    for level in levels:
        rules = [rule for rule in compiled.rules if rule.priority == level]
        breach = combine(*((1, rule.breach) for rule in rules if rule.breach))
        programme = compiled.programme(breach)
        tiny = 0.1 * FEASIBILITY * programme.size
        sides: list[Part] = []
        if weights is None or breach.value(weights) > tiny:
            share = deadline.share(_SHARE / len(levels)) if is_integer(programme) else deadline
            found = solve(programme, solver, share, start if weights is None else weights)
            weights, sides = found.weights, _sides(programme, found)
            if not found.finished and breach.value(weights) > tiny:
                when = "" if found.repeatable else " before the time limit"
                note = f"The breach at priority {level} is the least found{when}, not proven least."
                notes[note] = found.repeatable
        least = breach.value(weights)
        met = least <= tiny
        if not met and least < 1e-6 * programme.size:  # perhaps no more than a solver's tolerance
            hard = [replace(r, parts=r.stated) if r in rules else r for r in compiled.rules]
            with suppress(Infeasible, SolverError):
                weights = solve(compiled.programme(combine(), hard), solver, deadline).weights
                met = True
        # At the very least breach a curved limit leaves a solver no interior.
        curved = any(isinstance(leaf, Curved) for leaf in programme.leaves()) or programme.stated
        room = (1e-7 if curved else 1e-11) * programme.size
        parts = {r: r.stated for r in rules} if met else _eased(rules, breach, weights, room, sides)
        compiled.rules = [replace(r, parts=parts[r]) if r in parts else r for r in compiled.rules]
    compiled.settled = weights
    return notes


def _eased(
    rules: list[Rule], breach: Sum, weights: Array, room: float, sides: list[Part]
) -> dict[Rule, list[Part]]:
    """Allow the breach that `weights` has, and no more."""
    first = rules[0]
    match [part for rule in rules for part in rule.stated]:
        case [Row(equal=False) as row]:
            return {first: [replace(row, limit=row.function.value(weights) + room)]}
    return {first: [*first.parts, Row(breach, breach.value(weights) + room), *sides]}


def _sides(programme: Programme, least: Solution) -> list[Part]:
    """The side of its soft bounds that each weight is on, in every portfolio of least breach.

    The prices tell, by complementary slackness. That rules out nothing that the least breach
    allows, but it spares the next solve a kink for each asset.
    """
    terms, weights = programme.objective.terms, least.weights
    kinks = [(factor, form) for factor, form in terms if isinstance(form, Kinked)]
    if least.prices is None or len(kinks) < len(terms) or programme.stated or is_integer(programme):
        return []
    priced = [(-p, row.function) for p, row in zip(least.prices, programme.rows, strict=True) if p]
    if not is_affine(combine(*priced)):
        return []
    tilt, lower, upper = combine(*priced).gradient(weights), programme.lower, programme.upper
    for _, kink in kinks:
        left, right = (
            tilt + sum(f * np.where(past(kink.centre, k.centre), k.up, -k.down) for f, k in kinks)
            for past in (np.greater, np.greater_equal)
        )
        lower = np.where(left < -_SLOPE, np.maximum(lower, np.minimum(kink.centre, weights)), lower)
        upper = np.where(right > _SLOPE, np.minimum(upper, np.maximum(kink.centre, weights)), upper)
    lower = np.where(lower > programme.lower, lower, -np.inf)
    upper = np.where(upper < programme.upper, upper, np.inf)
    return [Box(lower, upper, np.zeros(len(weights), bool))]
