"""The plain mixed-integer statement of a programme in CVXPY, with a binary for each choice."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.steps import Charges, Large, moved
from cvaropt.formulation.tails import Quantile
from cvaropt.risk.tail import ROUNDING, rank_tail
from cvaropt.solvers.convex.band import Bands
from cvaropt.solvers.integer.local_search import given_up
from cvaropt.solvers.integer.region import Region
from cvaropt.solvers.reference import Model

_PAIR_CELLS = 10_000_000


class _Exceedances:
    """States a VaR as a level that the losses may pass only in switched-on scenarios."""

    def __init__(self, var: Quantile, region: Region, near: Array) -> None:
        self.var, self.region, self.near = var, region, near
        self.rows = np.flatnonzero(var.losses.probabilities)
        self.switches = cp.Variable(len(self.rows), boolean=True)

    def state(self, model: Model) -> Any:
        var, size = self.var, self.var.size(model.unit)
        chances = var.losses.probabilities[self.rows]
        gradients, offsets = var.losses.rows(self.rows)
        least = offsets - self.region.largest(-gradients)
        ranked, place = rank_tail(least, chances, var.confidence)
        floor = least[ranked[place]]
        reach = self.region.largest(gradients) + offsets - floor
        reach = np.maximum(np.minimum(reach, self._pairwise(gradients, offsets, chances)), 0)
        level, mean = cp.Variable(), chances.mean()
        room = (1 - var.confidence + ROUNDING) / mean
        if np.ptp(chances) <= ROUNDING * mean:
            room = np.floor(room)
        model.require(
            var.scaled(model, self.rows) - level <= cp.multiply(reach / size, self.switches),
            chances / mean @ self.switches <= room,
            level >= floor / size,
        )
        return size * level

    def _pairwise(self, gradients: Array, offsets: Array, chances: Array) -> Array:
        """Bound each loss's excess over VaR by its excess over other scenarios.

        Any set more likely than the tail has a member at or below VaR, so a loss exceeds VaR by
        no more than it can exceed the members of such a set. Take the best set for each loss.
        """
        confidence = self.var.confidence
        spare = _PAIR_CELLS // gradients.size
        ranked, place = rank_tail(gradients @ self.near + offsets, chances, confidence, spare)
        if place >= spare:
            return np.full(len(offsets), np.inf)
        others = ranked[:spare]
        excess = np.column_stack(
            [self.region.largest(gradients - gradients[j]) + offsets - offsets[j] for j in others]
        )
        order = np.argsort(excess, axis=1)
        enough = np.cumsum(chances[others][order], axis=1) > 1 - confidence + ROUNDING
        each = np.arange(len(offsets))
        return np.asarray(excess[each, order[each, enough.argmax(axis=1)]])


class _Moves:
    """Binaries for the weights that are above `centre`, and for those that are below."""

    def __init__(self, programme: Programme, centre: Array) -> None:
        self.programme, self.centre = programme, centre
        self.up, self.down = (cp.Variable(len(centre), boolean=True) for _ in range(2))

    def require(self, model: Model) -> None:
        """Tie the binaries to the weights, and state the counts about this centre."""
        programme, up, down, unit = self.programme, self.up, self.down, self.programme.unit
        least = 0 * unit
        for count in programme.counts:
            if np.all(count.centre == self.centre):
                least = np.maximum(least, count.least * count.counted / unit)
                total = 1.0 * count.counted @ (up + down)
                model.require(total <= count.most, total >= count.fewest)
        move = model.x - self.centre / unit
        floor, cap = (
            (bound - self.centre) * moved(bound, self.centre) / unit
            for bound in (programme.lower, programme.upper)
        )
        model.require(
            move <= cp.multiply(cap, up) - cp.multiply(least, down),
            move >= cp.multiply(least, up) + cp.multiply(floor, down),
            up <= (cap > 0),
            down <= (floor < 0),
            up + down <= 1,
        )

    def at(self, weights: Array) -> dict[Any, Array]:
        away = moved(weights, self.centre)
        return {self.up: away & (weights > self.centre), self.down: away & (weights < self.centre)}


@dataclass(frozen=True, eq=False)
class _Charged:
    form: Charges
    moves: _Moves

    def state(self, model: Model) -> Any:
        return self.form.amounts @ (self.moves.up + self.moves.down)


class _Issuers:
    """States a total of large issuers, with a binary that lets each be large."""

    def __init__(self, form: Large, caps: Array) -> None:
        self.form, self.caps = form, caps
        self.large = cp.Variable(len(caps), boolean=True)

    def state(self, model: Model) -> Any:
        size, large = self.form.size(model.unit), self.large
        totals, above = self.form.members @ model.weights / size, self.form.above / size
        counted = cp.Variable(large.size)
        model.require(
            totals <= above + cp.multiply(np.maximum(self.caps / size - above, 0), large),
            counted >= totals - above * (1 - large),
            counted >= above * large,
        )
        return size * cp.sum(counted)


class Statement:
    """The `model` of a programme with finite bounds. `near` is a fairly good portfolio."""

    def __init__(self, programme: Programme, bands: Bands, near: Array) -> None:
        self.programme, region = programme, Region.of(programme)
        charges = programme.find(Charges)
        centres = [count.centre + np.zeros(len(near)) for count in programme.counts]
        centres += [form.centre + 0.0 for form in charges]
        self._moves = {centre.tobytes(): _Moves(programme, centre) for centre in centres}
        self.variables = {var: _Exceedances(var, region, near) for var in programme.find(Quantile)}
        self._issuers = {
            form: _Issuers(form, region.caps(form.members, programme))
            for form in programme.find(Large)
        }
        charged = {f: _Charged(f, self._moves[(f.centre + 0.0).tobytes()]) for f in charges}
        self.model = Model(programme, {**bands, **self.variables, **self._issuers, **charged})
        for moves in self._moves.values():
            moves.require(self.model)

    def binaries(self, weights: Array) -> dict[Any, Array]:
        """The value of each binary at `weights`."""
        values = {}
        for var, rows in given_up(self.programme, weights).items():
            values[self.variables[var].switches] = np.isin(self.variables[var].rows, rows)
        for form, issuers in self._issuers.items():
            values[issuers.large] = form.counts(form.members @ weights)
        for moves in self._moves.values():
            values |= moves.at(weights)
        return values
