"""Every rule on holdings, trades and large positions, as one kind of choice.

An axis is an asset's weight, or the total of an issuer that has several. The rules cut its range
into pieces, on each of which every count, charge and large total is linear; what lies between
pieces is forbidden. A node allows each axis a run of pieces. Its relaxation spans the gaps and
puts its convex envelope in the place of each step, so it is exact once every run is one piece.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Kinked, Linear, Sum, combine
from cvaropt.formulation.losses import Losses
from cvaropt.formulation.programme import FEASIBILITY, Programme, Row
from cvaropt.formulation.steps import Charges, Large, Step, moved
from cvaropt.formulation.tails import Tail
from cvaropt.solvers.integer.region import Region
from cvaropt.solvers.outcome import Infeasible

_NEAR = 1e-8  # of a unit: a weight this close to a piece is in it
_STEEPEST = 1e4  # a flatter envelope is still below its step, and is better scaled


class Node(NamedTuple):
    """The first and last piece that each axis may lie in."""

    first: Array
    last: Array

    def towards(self, faults: "Faults", chosen: Array, *, away: bool = False) -> "Node":
        """Keep some faulty axes on the side of their targets, or else on the other side."""
        first, last = self.first.copy(), self.last.copy()
        axes, targets, above = faults.axes[chosen], faults.targets[chosen], faults.above[chosen]
        capped = above != away
        last[axes[capped]] = targets[capped] - away
        first[axes[~capped]] = targets[~capped] + away
        return Node(first, last)


class Faults(NamedTuple):
    """Axes on which a relaxation cheats, nearest first to the pieces that would stop it.

    `above` says that an axis is above its target. `batch` is how many to mend in one go.
    `idle` marks the axes that a count or a charge has passed by, which would step in for those.
    """

    axes: Array
    targets: Array
    above: Array
    batch: int
    idle: Array | None = None


class _Envelope(NamedTuple):
    least: Array
    centre: Array
    up: Array
    down: Array

    def at(self, x: Array) -> Array:
        move = x - self.centre
        return np.asarray(self.least + np.maximum(self.up * move, -self.down * move))


class Pieces:
    """The pieces of a programme with finite bounds. Tables have a row an axis, a column a piece."""

    def __init__(self, programme: Programme) -> None:
        self.programme, self.assets = programme, len(programme.unit)
        self.stepped = replace(
            programme, rows=(*programme.rows, *_count_rows(programme)), counts=()
        )
        self.steps = self.stepped.find(Step)  # type: ignore[type-abstract]
        members = [np.zeros((0, self.assets)), *(form.members for form in programme.find(Large))]
        pools = np.vstack(members)
        self.pools = np.unique(pools[pools.sum(axis=1) > 1], axis=0)
        self.unit = np.append(programme.unit, (self.pools * programme.unit).max(axis=1))
        self._cut()
        self.tallies = {
            row: sum(factor * self.values[form].min(axis=0) for factor, form in row.function.terms)
            for row in self.stepped.rows
            if row.function.terms and all(form in self.values for _, form in row.function.terms)
        }
        root = self.narrowed(Node(0 * self.count, self.count - 1)) if self.count.all() else None
        if root is None:
            raise Infeasible
        self.root = root

    def positions(self, weights: Array) -> Array:
        return np.append(weights, self.pools @ weights)

    def _on_axes(self, values: Array | float, none: float = 0.0) -> Array:
        each = np.broadcast_to(values, self.assets)
        return np.append(each, np.full(len(self.pools), none))[:, None]

    def _issuers(self, form: Large) -> Array:
        """Mark the axes that are issuers of `form`."""
        sizes = form.members.sum(axis=1)
        whole = (self.pools @ form.members.T == sizes) & (self.pools.sum(axis=1)[:, None] == sizes)
        return np.append(form.members[sizes == 1].any(axis=0), whole.any(axis=1))[:, None]

    def _value(self, form: Step, inside: Array, x: Array) -> Array:
        """What each axis adds at `x`, on the piece that has the point `inside`."""
        if isinstance(form, Large):
            return np.asarray(x * (self._issuers(form) & form.counts(inside)))
        assert isinstance(form, Charges)
        return np.asarray(self._on_axes(form.amounts) * moved(inside, self._on_axes(form.centre)))

    def _marks(self) -> Array:
        """The ends of each axis and the points between at which a rule changes, then NaN."""
        programme, region = self.programme, Region.of(self.programme)
        lower = np.append(programme.lower, self.pools @ programme.lower)[:, None]
        upper = np.append(programme.upper, region.caps(self.pools, programme))[:, None]
        marks = [lower, np.maximum(upper, lower)]
        for count in programme.counts:
            for side in (-1, 0, 1):
                edge = np.where(count.counted, count.centre + side * count.least, np.nan)
                marks.append(self._on_axes(edge, np.nan))
        for form in self.steps:
            if isinstance(form, Large):
                marks.append(np.where(self._issuers(form), form.above, np.nan))
            elif isinstance(form, Charges):
                marks.append(self._on_axes(np.where(form.amounts, form.centre, np.nan), np.nan))
        table = np.sort(np.clip(np.hstack(marks), *marks[:2]), axis=1)
        table[:, 1:][table[:, 1:] == table[:, :-1]] = np.nan
        return np.sort(table, axis=1)

    def _cut(self) -> None:
        """Take each mark and each span between two for a piece, then drop what is not needed."""
        doubled = np.repeat(self._marks(), 2, axis=1)
        low, high = doubled[:, :-1], doubled[:, 1:]
        inside = (low + high) / 2
        allowed = ~np.isnan(inside)
        for count in self.programme.counts:
            centre, least = self._on_axes(count.centre), self._on_axes(count.least * count.counted)
            small = np.abs(inside - centre) < least * (1 - FEASIBILITY / 2)
            allowed &= ~(small & moved(inside, centre))
        values = {f: np.array([self._value(f, inside, x) for x in (low, high)]) for f in self.steps}
        # A mark that an adjoining span covers at the same values adds nothing.
        left, right = allowed[:, 1::2].copy(), allowed[:, 1::2].copy()
        for at_low, at_high in values.values():
            left &= at_low[:, 1::2] == at_low[:, :-1:2]
            right &= at_high[:, 1::2] == at_low[:, 2::2]
        allowed[:, :-1:2] &= ~left
        allowed[:, 2::2] &= ~right
        self.count = allowed.sum(axis=1)
        order = np.argsort(~allowed, axis=1, kind="stable")[:, : max(self.count.max(), 1)]
        self.axes = np.arange(len(order))
        kept = self.axes[:, None], order
        self.low, self.high = np.nan_to_num(low[kept]), np.nan_to_num(high[kept])
        self.values: dict[Form, Array] = {
            form: np.nan_to_num(both[:, *kept]) for form, both in values.items()
        }
        shares = (both.min(axis=0) / (np.abs(both).max() or 1) for both in self.values.values())
        self.dearness = sum(shares, 0 * self.low)

    def _open(self, node: Node) -> Array:
        places = np.arange(self.low.shape[1])
        return np.asarray((node.first[:, None] <= places) & (places <= node.last[:, None]))

    def narrowed(self, node: Node) -> Node | None:
        """Close the pieces for which a count or a total has no room. None if it has none at all."""
        for row, table in self.tallies.items():
            costs = np.where(self._open(node), table, np.inf)
            least = costs.min(axis=1)
            room = row.limit - least.sum() + FEASIBILITY * row.function.size(self.programme.unit)
            if room < 0:
                return None
            fits = costs - least[:, None] <= room
            node = Node(fits.argmax(axis=1), fits.shape[1] - 1 - fits[:, ::-1].argmax(axis=1))
        return node

    def _distances(self, node: Node, x: Array) -> Array:
        outside = np.maximum(self.low - x[:, None], x[:, None] - self.high)
        return np.where(self._open(node), np.maximum(outside, 0) / self.unit[:, None], np.inf)

    def locate(self, weights: Array, node: Node | None = None) -> Array:
        """The piece nearest to each axis; of two that touch, the cheaper."""
        distances = self._distances(node or self.root, self.positions(weights))
        near = distances <= distances.min(axis=1, keepdims=True) + _NEAR
        return np.asarray(np.where(near, self.dearness, np.inf).argmin(axis=1))

    def cheapest(self, weights: Array) -> Array:
        """The piece of each axis that counts and is charged least; of several, the nearest."""
        dearness = np.where(self._open(self.root), self.dearness, np.inf)
        cheap = dearness == dearness.min(axis=1, keepdims=True)
        distances = self._distances(self.root, self.positions(weights))
        return np.asarray(np.where(cheap, distances, np.inf).argmin(axis=1))

    def _envelope(self, form: Form, node: Node) -> _Envelope:
        """On each axis, the two lines from the step's lowest point that pass under all of it."""
        x = np.hstack([self.low, self.high])
        values = np.where(np.tile(self._open(node), 2), np.hstack([*self.values[form]]), np.inf)
        least = values.min(axis=1, keepdims=True)
        lines = []
        for side in (1, -1):
            edge = np.where(values == least, side * x, -np.inf).max(axis=1, keepdims=True)
            beyond = side * x > edge
            slopes = (values - least) / np.where(beyond, side * x - edge, 1)
            slope = np.where(beyond, slopes, np.inf).min(axis=1)
            steepest = _STEEPEST * form.size(self.programme.unit) / self.unit
            lines.append((side * edge[:, 0], np.where(slope < np.inf, slope, 0).clip(0, steepest)))
        (right, up), (left, down) = lines
        centre = np.where(up > 0, right, left)
        return _Envelope(least[:, 0], centre, up, down * (centre == left))

    def _relaxed(self, form: Form, node: Node) -> Sum:
        (least, centre, up, down), assets = self._envelope(form, node), self.assets
        straight = centre <= self.low[self.axes, node.first]
        slopes, up = up * straight, up * ~straight
        line = slopes[:assets] + slopes[assets:] @ self.pools
        terms: list[tuple[float, Form]] = [(1, Linear(line, float(least.sum() - slopes @ centre)))]
        if (up + down)[:assets].any():
            terms.append((1, Kinked(centre[:assets], up[:assets], down[:assets])))
        if len(bent := np.flatnonzero(up[assets:])):
            # Hinges on sums of weights are an expected loss, with a scenario for each issuer.
            rates, each = up[assets:][bent], np.full(len(bent), 1 / len(bent))
            excess = Losses(
                -rates[:, None] * self.pools[bent], each, -rates * centre[assets:][bent]
            )
            terms.append((len(bent), Tail(excess, 0.0, 0.0)))
        return combine(*terms)

    def relaxation(self, node: Node) -> Programme:
        """The node's programme with no steps. Its rows begin with the programme's own."""
        low, high = self.low[self.axes, node.first], self.high[self.axes, node.last]
        lower, upper = low[: self.assets], high[: self.assets]
        unbreakable = Row(combine((1, Linear(0 * lower))), 1.0)
        rows = [unbreakable if self._is_idle(row, node) else row for row in self.stepped.rows]
        for pool, floor, cap in zip(
            self.pools, low[self.assets :], high[self.assets :], strict=True
        ):
            if floor > pool @ lower:
                rows.append(Row(combine((-1, Linear(pool))), -floor))
            if cap < pool @ upper:
                rows.append(Row(combine((1, Linear(pool))), cap))
        relaxed = replace(self.stepped, lower=lower, upper=upper, rows=tuple(rows))
        steps = relaxed.find(Step)  # type: ignore[type-abstract]
        return relaxed.substitute({form: self._relaxed(form, node) for form in steps})

    def _is_idle(self, row: Row, node: Node) -> bool:
        """Whether a row of steps holds all over the node. Left in, it may leave no interior."""
        if row not in self.tallies:
            return False
        dearest = sum(factor * self.values[form].max(axis=0) for factor, form in row.function.terms)
        return bool(np.where(self._open(node), dearest, -np.inf).max(axis=1).sum() <= row.limit)

    def faults(self, node: Node, weights: Array, bound: float) -> Faults | None:
        """Say where the node's relaxation, whose optimum is `weights` at `bound`, is not exact."""
        x, at = self.positions(weights), self.locate(weights, node)
        distances = self._distances(node, x)

        def listed(axes: Array, targets: Array) -> Faults:
            axes = axes[np.argsort(distances[axes, targets[axes]], kind="stable")]
            return Faults(axes, targets[axes], x[axes] > self.high[axes, targets[axes]], 1)

        for form, excess in self._understated(weights, bound):
            envelope, values = self._envelope(form, node), self.values[form].min(axis=0)
            targets = np.where(values == envelope.least[:, None], distances, np.inf).argmin(axis=1)
            exact = values[self.axes, at]
            if isinstance(form, Large):
                exact = np.where(self.values[form][1, self.axes, at] > 0, x, 0.0)
            short = exact - envelope.at(x) > FEASIBILITY * form.size(self.programme.unit)
            if len(axes := np.flatnonzero(short & (targets != at))):
                faults = listed(axes, targets)
                relief = np.cumsum((exact - envelope.least)[faults.axes])
                enough = min(excess / 2, relief[-1] / (2 if np.isfinite(excess) else 4))
                batch = max(int(np.searchsorted(relief, enough)), 1)
                idle = (targets == at) & (self.low == self.high)[self.axes, at]
                return faults._replace(batch=batch, idle=idle & isinstance(form, Charges))
        if len(axes := np.flatnonzero(distances[self.axes, at] > _NEAR)):
            return listed(axes, at)._replace(batch=(2 * len(axes) + 2) // 3)
        return None

    def _understated(self, weights: Array, bound: float) -> Iterator[tuple[Form, float]]:
        """Yield the steps of broken rows with their excess, if known, then the objective's."""
        stepped = self.stepped
        for row in stepped.rows:
            steps = [leaf for leaf in row.function.leaves() if leaf in self.values]
            if steps and row.excess(weights, stepped.unit) > FEASIBILITY:
                excess = row.function.value(weights) - row.limit
                factors = {form: factor for factor, form in row.function.terms}
                yield from ((f, excess / factors[f] if f in factors else np.inf) for f in steps)
        steps = [leaf for leaf in stepped.objective.leaves() if leaf in self.values]
        if steps and stepped.gap(weights, bound) > FEASIBILITY:
            yield from ((form, np.inf) for form in steps)


def _count_rows(programme: Programme) -> Iterator[Row]:
    """A count is a charge of one on each asset, and a least count a charge of minus one."""
    for count in programme.counts:
        centre = count.centre + 0 * programme.unit
        if count.most < count.counted.sum():
            yield Row(combine((1, Charges(centre, 1.0 * count.counted))), count.most)
        if count.fewest:
            yield Row(combine((1, Charges(centre, -1.0 * count.counted))), -count.fewest)
