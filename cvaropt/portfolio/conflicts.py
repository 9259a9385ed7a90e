"""Which constraints clash, and how far each would have to move."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cvaropt._base.errors import InfeasibleError, InputError, SolverError
from cvaropt._base.text import listing
from cvaropt._base.units import brief, figure
from cvaropt.formulation.forms import Max, Sum, combine
from cvaropt.formulation.programme import Box, Count, Part, Programme, Row
from cvaropt.formulation.tails import worst_loss
from cvaropt.formulation.terms.constraints import Budget
from cvaropt.formulation.terms.expressions import Limit
from cvaropt.formulation.terms.soft import opened
from cvaropt.portfolio.problem import Compiled, Rule
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import is_integer, solve
from cvaropt.solvers.outcome import Infeasible, OutOfTime, Solution, Unbounded

_UNDECIDED = (OutOfTime, SolverError, InputError)
# Gives the rules with one rule's parts replaced.
_Instead = Callable[..., list[Rule]]


class _Fix(NamedTuple):
    limit: float
    words: str


def explain_infeasible(compiled: Compiled, deadline: Deadline) -> InfeasibleError:
    """Drop constraints one by one while the rest still clash; what is left is minimal."""
    explainer = _Explainer(compiled, deadline)
    conflict = [rule for rule in compiled.rules if not rule.implied and rule.parts]
    # Dropping bounds last keeps the trials bounded for as long as possible.
    for rule in sorted(conflict, key=lambda rule: isinstance(rule.parts[0], Box)):
        rest = [other for other in conflict if other is not rule]
        if explainer.feasible(explainer.only(rest)) is False:
            conflict = rest
    # A limit is usually the one to reconsider, so it leads the message.
    conflict.sort(key=lambda rule: not isinstance(rule.constraint, Limit))
    lines, nearest = [_headline(compiled, conflict), *_arithmetic(compiled, conflict)], {}
    fixes = {rule: fix for rule in conflict if (fix := explainer.fix(rule, compiled.rules))}
    if not fixes:
        alone = explainer.only(conflict)
        fixes = {rule: fix for rule in conflict if (fix := explainer.fix(rule, alone))}
        if fixes and len(conflict) < sum(not rule.implied for rule in compiled.rules):
            lines.append("Other constraints clash as well; these figures are for this clash alone.")
    for rule, fix in fixes.items():
        lines.append(fix.words)
        nearest[rule.name] = fix.limit
    if explainer.unsure:
        lines.append("Some trials were left undecided, so fewer constraints may suffice to clash.")
    return InfeasibleError(" ".join(lines), [rule.constraint for rule in conflict], nearest)


def _headline(compiled: Compiled, conflict: list[Rule]) -> str:
    if not conflict:
        return "No portfolio meets the mandate: the objective rules out all that it allows."
    first, *others = (rule.name for rule in conflict)
    company = f" with {listing(others, 20)}" if others else ""
    assumed = ["fully invested"] * any(rule.implied for rule in compiled.rules)
    if not (compiled.programme(combine()).lower < 0).any():
        assumed.append("long-only")
    setting = f" in a {', '.join(assumed)} portfolio" if assumed else ""
    return f"No portfolio meets the mandate: {first} cannot be met{company}{setting}."


def _arithmetic(compiled: Compiled, conflict: list[Rule]) -> Iterator[str]:
    """Spell out the clashes that need no solver."""
    if not any(isinstance(rule.parts[0], Box) for rule in conflict):
        return
    programme = compiled.programme(combine())
    if (crossed := programme.lower > programme.upper).any():
        yield f"The floor is above the cap for {listing(compiled.market.assets[crossed])}."
        return
    for rule in compiled.rules:
        total = rule.constraint.total if isinstance(rule.constraint, Budget) else None
        for name, bounds, sign in (("floors", programme.lower, 1), ("caps", programme.upper, -1)):
            if total is not None and sign * (bounds.sum() - total) > 1e-9 * compiled.unit.max():
                added, budget = (figure(x, decimals=0) for x in (bounds.sum(), total))
                yield f"The {name} add to {added} against a budget of {budget}."


def _workable(value: float, upward: bool) -> float:
    """Round to four digits, away from what is unattainable."""
    if value == 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 3)
    sign = 1 if upward else -1
    return sign * math.ceil(sign * value / step - 1e-7) * step


def _eased(rule: Rule, side: str, shift: float) -> _Fix:
    what, by = rule.constraint._label(side), figure(_workable(abs(shift), True))
    return _Fix(shift, f"{rule.name} would work if '{what}' gave {by} more.")


class _Explainer:
    def __init__(self, compiled: Compiled, deadline: Deadline) -> None:
        self.compiled, self.deadline = compiled, deadline
        self.unsure = False

    def only(self, kept: list[Rule]) -> list[Rule]:
        """Keep some rules and the implied budget. Dropped bounds still allow their shorts."""
        return [
            rule if rule.implied or rule in kept else replace(rule, parts=opened(rule.parts))
            for rule in self.compiled.rules
        ]

    def _solve(self, programme: Programme) -> Solution:
        deadline = self.deadline
        if is_integer(programme):
            deadline = replace(deadline.share(0.3), effort=deadline.effort / 10)
        return solve(programme, "auto", deadline)

    def feasible(self, rules: list[Rule]) -> bool | None:
        try:
            self._solve(self.compiled.programme(combine(), rules))
        except Infeasible:
            return False
        except _UNDECIDED:
            self.unsure = True
            return None
        return True

    def _least(self, function: Sum, rules: list[Rule]) -> tuple[float, Solution]:
        solution = self._solve(self.compiled.programme(function, rules))
        return function.value(solution.weights) + 0.0, solution

    def fix(self, rule: Rule, among: list[Rule]) -> _Fix | None:
        """Find the nearest value at which `rule` would fit the others."""

        def without(old: list[Any], *new: Part) -> list[Rule]:
            parts = [*(own for own in rule.parts if own not in old), *new]
            return [replace(rule, parts=parts) if other is rule else other for other in among]

        each = [part for part in rule.parts if isinstance(part, Row) and part.who is not None]
        for part in (part for part in rule.parts if part not in each):
            instead = partial(without, [part])
            with suppress(Infeasible, Unbounded, *_UNDECIDED):
                fix = None
                if isinstance(part, Row):
                    fix = self._fix_row(rule, part, instead())
                elif isinstance(part, Box):
                    fix = self._fix_box(rule, part, instead)
                elif isinstance(part, Count):
                    fix = self._fix_count(rule, part, instead)
                if fix is not None:
                    return fix
        if each:  # there may be hundreds, so they move together
            with suppress(Infeasible, Unbounded, *_UNDECIDED):
                largest = combine((1, Max(tuple(clause.function for clause in each))))
                least, _ = self._least(largest, without(each))
                return _eased(rule, each[0].side, least - each[0].limit)
        return None

    def _fix_row(self, rule: Rule, row: Row, others: list[Rule]) -> _Fix | None:
        subject, percent = rule.constraint._subject, rule.constraint.unit.in_percent
        horizon = self.compiled.market.scenarios.horizon
        for flip in (1, -1) if row.equal else (1,):
            with suppress(Unbounded):
                least, solution = self._least(combine((flip, row.function)), others)
                if least > flip * row.limit:
                    upward = flip * row.sign > 0
                    value = flip * row.sign * least + 0.0
                    short = percent and 1e-3 <= abs(value) < 20
                    shown = f"{value:,.2%}" if short else brief(value, percent)
                    works = figure(_workable(value, upward), percent)
                    extreme = "lowest" if upward else "highest"
                    known = "attainable" if solution.finished else "found for"
                    advice = "" if works == shown else f"; a limit of {works} would work"
                    yearly = rule.constraint._per_year(value, horizon)
                    if yearly and horizon.per_year != 1:
                        shown += f" over {horizon} ({yearly})"
                    return _Fix(value, f"The {extreme} {known} {subject} is {shown}{advice}.")
        return None

    def _fix_box(self, rule: Rule, box: Box, instead: _Instead) -> _Fix | None:
        """Move one side for all its assets at once: raise the caps, or else lower the floors."""
        none = np.full(len(box.lower), np.inf)
        for noun, bounds, sign, lifted in (
            ("cap", box.upper, 1, Box(box.lower, none, box.covered)),
            ("floor", box.lower, -1, Box(-none, box.upper, box.covered)),
        ):
            finite = np.flatnonzero(np.isfinite(bounds))
            if not len(finite):
                continue
            picks = np.zeros((len(finite), len(bounds)))
            picks[np.arange(len(finite)), finite] = -sign
            breach = combine((1, worst_loss(picks, -sign * bounds[finite])))
            with suppress(Infeasible):
                shift, _ = self._least(breach, instead(lifted))
                stated = (bounds - box.centre)[finite]
                if box.sides != Box.sides:
                    return _eased(rule, box.sides[sign > 0], sign * shift)
                if np.ptp(stated) <= 1e-15:
                    value = float(stated[0] + sign * shift)
                    works = figure(_workable(round(value, 12), sign > 0), decimals=0)
                    return _Fix(value, f"{rule.name} would work with a {noun} of {works}.")
                way, by = "higher" if sign > 0 else "lower", figure(_workable(shift, True))
                return _Fix(sign * shift, f"{rule.name} would work with every {noun} {by} {way}.")
        return None

    def _fix_count(self, rule: Rule, count: Count, instead: _Instead) -> _Fix | None:
        """Bisect on the number of holdings, or else on the minimum position."""

        def works(**changes: Any) -> bool:
            return bool(self.feasible(instead(replace(count, **changes))))

        for key, name, bad, good in (
            ("most", "max_count", count.most, max(count.most, len(count.counted))),
            ("fewest", "min_count", count.fewest, 0),
        ):
            if bad != good and works(**{key: good}):
                while abs(good - bad) > 1:
                    middle = (good + bad) // 2
                    good, bad = (middle, bad) if works(**{key: middle}) else (good, middle)
                return _Fix(good, f"{rule.name} would work with {name}={good}.")
        one_size = not np.ndim(count.least) and count.least and not count.fewest
        if one_size and works(least=0.0):
            small, large = 0.0, float(count.least)
            for _ in range(12):
                trial = float(f"{(small + large) / 2:.3g}")
                small, large = (trial, large) if works(least=trial) else (small, trial)
            size = "min_size" if np.ndim(count.centre) else "min_weight"
            return _Fix(small, f"{rule.name} would work with a {size} of {figure(small)}.")
        return None
