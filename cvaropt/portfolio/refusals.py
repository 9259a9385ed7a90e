"""Why there is no answer, in the user's own terms."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError, SolverError, UnboundedError
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt._base.units import figure
from cvaropt.formulation.forms import Kinked, combine
from cvaropt.formulation.programme import Programme, Row
from cvaropt.portfolio.conflicts import explain_infeasible
from cvaropt.portfolio.problem import Compiled
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import solve
from cvaropt.solvers.outcome import Infeasible, OutOfEffort, OutOfTime, Unbounded


@contextmanager
def explained(compiled: Compiled, deadline: Deadline) -> Iterator[None]:
    """Turn the solvers' bare verdicts into errors that say what to change."""
    try:
        yield
    except Infeasible:
        raise explain_infeasible(compiled, deadline) from None
    except Unbounded as verdict:
        raise _explain_unbounded(compiled, verdict.programme, deadline) from None
    except OutOfTime as verdict:
        raise _explain_timeout(compiled, verdict) from None


def largest_positions(assets: pd.Index, sizes: Array) -> tuple[list[Hashable], list[Hashable], str]:
    """Return the sizeable longs and shorts, largest first, and the words for them."""
    order = np.argsort(-np.abs(sizes), kind="stable")
    order = order[np.abs(sizes[order]) > 0.01 * np.abs(sizes).max()]
    long, short = (list(assets[order[sign * sizes[order] > 0]]) for sign in (1, -1))
    sides = [
        f"{side} {listing(names)}" for side, names in (("long", long), ("short", short)) if names
    ]
    return long, short, " / ".join(sides)


def _explain_unbounded(
    compiled: Compiled, programme: Programme | None, deadline: Deadline
) -> UnboundedError:
    long: list[Hashable] = []
    short: list[Hashable] = []
    how = ""
    if programme is not None:
        # What grows when a large gross limit is doubled is what runs away.
        gross = combine((1, Kinked(0 * compiled.unit, 1 / compiled.unit, 1 / compiled.unit)))
        with suppress(Infeasible, Unbounded, OutOfTime, SolverError, InputError):
            near, far = (
                solve(replace(programme, rows=(*programme.rows, Row(gross, cap))), "auto", deadline)
                for cap in (1e3, 2e3)
            )
            growth = (far.weights - near.weights) / compiled.unit
            long, short, words = largest_positions(compiled.market.assets, growth)
            how = f" by going ever further {words}" if words else ""
    cause = f"The problem is unbounded: the objective improves without end{how}."
    remedy = "Add a gross limit such as GrossExposure() <= 2, or finite Bounds."
    return UnboundedError(f"{cause} {remedy}", long, short, cause=cause)


def _explain_timeout(compiled: Compiled, verdict: OutOfTime) -> SolverError:
    nearest = verdict.nearest
    misses = [
        f"{rule.constraint._subject} of "
        + figure(row.sign * row.function.value(nearest), rule.constraint.unit.in_percent)
        + f" against {rule.name}"
        for rule in compiled.rules
        for row in rule.parts
        if nearest is not None
        and isinstance(row, Row)
        and row.excess(nearest, compiled.unit) > 1e-6
    ]
    closest = f" The closest attempt had {listing(misses, 3)}." if misses else ""
    ended, remedy = "The time limit came", "Raise time_limit"
    if isinstance(verdict, OutOfEffort):
        ended, remedy = "The search used up its effort", "Set the time limit to inf"
    return SolverError(
        f"{ended} before a portfolio that meets every constraint was found, and before proof that "
        f"there is none.{closest} {remedy} or loosen the constraints."
    )
