"""Trades in whole lots that end near a target and keep every limit."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvaropt._base.errors import SolverError
from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Kinked, Linear, combine
from cvaropt.formulation.programme import Programme, Row
from cvaropt.formulation.steps import Charges, moved
from cvaropt.solvers.big_m import Statement
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.integer import milp
from cvaropt.solvers.integer.effort import Effort
from cvaropt.solvers.integer.tangents import Tangents
from cvaropt.solvers.outcome import Infeasible

# How far from its target each position may end, in turn: in its own lots plus in typical ones.
_RADII = (1, 3, 10, 100)
_PATIENCE, _MOST_ROUNDS = 2, 25
_ROUGHLY = {"mip_rel_gap": 0.05, "mip_max_stall_nodes": 200}
# Among many assets any rounding is near, and what counts is to leave effort for more rounds.
_MANY_ASSETS, _HASTILY = 40, {**milp.LEAN, "mip_rel_gap": 0.3}
_WHISKER = 1e-9  # of a lot: what floating point may lose of a whole number


@dataclass(frozen=True, eq=False)
class _Order:
    target: Array
    held: Array
    lots: Array
    cash: float
    fees: Form
    tradable: Array  # all but the cash asset

    def after(self, counts: Array) -> Array:
        """The weights after trading some lots. The cash asset pays."""
        weights = np.where(counts == -self.held / self.lots, 0.0, self.held + counts * self.lots)
        return np.asarray(weights - ~self.tradable * self.spent(weights))

    def spent(self, weights: Array) -> float:
        traded = np.where(self.tradable, weights, self.held)
        return float((traded - self.held).sum() + self.fees.value(traded))

    def counts(self, weights: Array) -> Array:
        """The lots that lead to `weights`, which the solver gives to within its tolerance."""
        exact = (weights - self.held) / self.lots
        closes = np.abs(weights) / self.lots < np.minimum(np.abs(exact - np.rint(exact)), 1e-4)
        closes |= np.abs(self.held / self.lots + np.rint(exact)) < _WHISKER
        return np.where(closes, -self.held / self.lots, np.rint(exact)) * self.tradable + 0.0


def find_lots(
    programme: Programme,
    target: Array,
    held: Array,
    lots: Array,
    cash: float,
    fees: Form | None = None,
    cash_asset: int | None = None,
    deadline: Deadline = Deadline(),  # noqa: B008
) -> Array | None:
    """Return how many lots of each asset to trade, or None if no compliant ones are found.

    All is in weights. `lots` is the weight of one lot, `cash` what may be spent, and `fees` a
    function of the weights after trading. Counts are whole, but for a trade that closes a
    position. The programme should have no budget, as lots leave some cash; its objective is unused.
    """
    tradable = np.arange(len(target)) != cash_asset
    order = _Order(target, held, np.where(tradable, lots, 1.0), cash, fees or combine(), tradable)
    # Presolve drops most rows of a large fund, so its nodes cost far less than their price.
    effort = Effort(replace(deadline, effort=deadline.effort * min(max(len(target) / 100, 1), 5)))
    for radius in _RADII:
        with (
            effort.stage(0.75 * (effort.allowed - effort.spent)),
            suppress(Infeasible, SolverError),
        ):
            if (counts := _search(programme, order, radius, effort)) is not None:
                return counts
    return None


def _search(programme: Programme, order: _Order, radius: int, effort: Effort) -> Array | None:
    """Solve for the nearest lots under tangents to the limits, adding tangents until they hold."""
    tradable, unit = order.tradable, programme.unit
    typical = np.median(order.lots[tradable])
    unpaid = max(order.spent(order.target) - order.cash, 0)
    reach = radius * (order.lots + unpaid) + (radius - 1) * typical
    reach = np.where(tradable, reach, reach @ tradable + unit)
    # Rounding opens no position that the target lacks, until all else has failed.
    wanted = (order.target != 0) | (order.held != 0) | ~tradable | (radius == _RADII[-1])
    lower = np.maximum(programme.lower, order.target - reach * wanted)
    upper = np.minimum(programme.upper, order.target + reach * wanted)
    lower = np.where(tradable & (order.target >= 0) & (order.held >= 0), lower.clip(0), lower)
    spending = combine((1, Linear(1.0 * tradable, -order.held[tradable].sum())), (1, order.fees))
    # Each order that the target does not call for counts as a miss of its own.
    needless = typical * (tradable & ~moved(order.target, order.held) & (order.held != 0))
    miss = Kinked(order.target, tradable / typical, tradable / typical)
    objective = combine((1, miss), (needless.any() / typical, Charges(order.held, needless)))
    rows = (*programme.rows, Row(spending, order.cash))
    local = replace(programme, objective=objective, lower=lower, upper=upper, rows=rows)
    tangents, weights = Tangents(local, kept=()), order.target
    margins, slip = np.zeros(len(rows)), 0.0
    many = np.count_nonzero(lower < upper) > _MANY_ASSETS
    for done in range(_MOST_ROUNDS):
        tangents.touch(weights)
        relaxed = tangents.relaxation()
        inside = (replace(r, limit=r.limit - m) for r, m in zip(relaxed.rows, margins, strict=True))
        model = Statement(replace(relaxed, rows=tuple(inside)), {}, order.target).model
        _require_lots(model, local, order, order.fees.value(weights), slip)
        found = milp.solve(model, {}, effort, **_ROUGHLY | (_HASTILY if many else {})).x
        if found is None:
            return None
        counts = order.counts(found * unit)
        weights = order.after(counts)
        if programme.admits(weights) and order.spent(weights) <= order.cash + 1e-14 * unit.max():
            return counts
        # Tangents alone would creep up on a curved limit, so also step back from it.
        excess = [0 if row.equal else row.function.value(weights) - row.limit for row in rows]
        margins += np.maximum(excess, 0) * (2.0 if many else (done >= _PATIENCE) / 2)
        slip = max(slip, float(np.abs(found * unit - weights) @ ~tradable))
    return None


def _require_lots(
    model: Any, programme: Programme, order: _Order, fees: float, slip: float
) -> None:
    """Make each trade whole lots or a closing one, and let cash pay, its `fees` right to `slip`."""
    assets = np.flatnonzero(order.tradable)
    lots, held = order.lots[assets], order.held[assets]
    lower, upper = ((side[assets] - held) / lots for side in (programme.lower, programme.upper))
    whole = np.floor(-held / lots + _WHISKER)
    odd = -held / lots - whole
    may_close = (odd > _WHISKER) & (programme.lower[assets] <= 0) & (programme.upper[assets] >= 0)
    counts = cp.Variable(len(assets), integer=True)
    closes = cp.Variable(len(assets), boolean=True)
    fewest, most = np.floor(lower + _WHISKER), np.ceil(upper - _WHISKER)
    model.require(
        cp.multiply(1 / lots, model.weights[assets] - held) == counts + cp.multiply(odd, closes),
        closes <= may_close,
        counts >= fewest + cp.multiply(whole - fewest, closes),
        counts <= most + cp.multiply(whole - most, closes),
    )
    for cash in np.flatnonzero(~order.tradable):
        model.require(cp.sum(model.weights) == order.held.sum() - fees)
        if slip:
            model.require(
                model.weights[cash] >= programme.lower[cash] + slip,
                model.weights[cash] <= programme.upper[cash] - slip,
            )
