"""What any guess at the duals proves, by weak duality alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Linear
from cvaropt.solvers.convex.standard_form import StandardForm
from cvaropt.solvers.outcome import Solution

# A variable with no bound needs a slope of zero. As in any LP solver, this much counts as
# rounding; unlike there, it is charged, over `_REACH` times the size of the iterate.
_FLAT, _REACH = 1e-9, 10.0


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate, which need not be feasible or near the optimum."""

    lp: StandardForm
    x: Array
    on_rows: Array
    on_hinges: Array
    tangents: Sequence[Linear] = ()
    stretch: float = 0.0  # by which the interior point lets the inequalities be passed
    converged: bool = True

    @property
    def weights(self) -> Array:
        unit = self.lp.programme.unit
        return np.asarray(self.x[: len(unit)] * unit)

    @cached_property
    def _plane(self) -> tuple[Array, float]:
        """The slopes and constant of a plane below the objective wherever the rows hold.

        Add each row times a dual of the right sign. Put each hinge's inside times a share from
        0 to 1 in its place, and each curve's tangent in its place. No step raises the sum.
        """
        lp, width, unit = self.lp, len(self.x), self.lp.programme.unit
        on_rows = np.where(lp.equal, self.on_rows, np.maximum(self.on_rows, 0))
        costs = lp.cost + on_rows @ lp.rows
        on_hinges = np.clip(self.on_hinges, 0, costs[width:])
        slopes = costs[:width] + on_hinges @ lp.hinges
        constant = on_hinges @ lp.offsets - on_rows @ lp.limits
        prices = lp.curve_cost + on_rows @ lp.curve_rows
        for form, price, tangent in zip(lp.curves, prices, self.tangents, strict=True):
            share = price / (form.size(unit) or 1.0)
            slopes[: len(unit)] += share * tangent.coefficients * unit
            constant += share * tangent.constant
        return slopes, float(constant)

    @property
    def reduced(self) -> Array:
        """What a rise in each variable would cost."""
        return self._plane[0]

    @property
    def room(self) -> Array:
        """How far each variable with a slope could go downhill before it met its bound."""
        ends = np.where(self.reduced > 0, self.lp.lower, self.lp.upper)
        return np.where(np.abs(self.reduced) > _FLAT, np.abs(ends - self.x), 0.0)

    def _loose(self, slopes: Array) -> Array:
        ends = np.where(slopes > 0, self.lp.lower, self.lp.upper)
        return np.asarray(np.isinf(ends) & ~(np.abs(slopes) <= _FLAT))

    @cached_property
    def least(self) -> float:
        """The least of the plane within the bounds, in scaled units."""
        lp, (slopes, constant) = self.lp, self._plane
        bounds = [self._least(slopes, constant)]
        # Weights with no cap would take any falling slope far. A budget's dual can level it.
        falling = np.isinf(lp.upper) & np.isfinite(lp.lower) & (slopes < -1e-15)
        if not falling.any():
            return bounds[0]
        for row, limit in zip(lp.rows[lp.equal, : len(slopes)], lp.limits[lp.equal], strict=True):
            if row[falling].min() > 0:
                rise = float((-slopes[falling] / row[falling]).max())
                bounds.append(self._least(slopes + rise * row, constant - rise * limit))
        return max(bounds)

    def _least(self, slopes: Array, constant: float) -> float:
        ends = np.where(slopes > 0, self.lp.lower, self.lp.upper)
        far = self.x - np.sign(slopes) * _REACH * np.maximum(np.abs(self.x), 1)
        least = constant + float(slopes @ np.where(np.isinf(ends), far, ends))
        return -np.inf if self._loose(slopes).any() or np.isnan(least) else least

    def solution(self, method: str) -> Solution:
        """Undo the scaling. A price that is only the barrier's last trace is zero."""
        on_rows, reduced = (v * (np.abs(v) > _FLAT / 10) for v in (self.on_rows, self.reduced))
        return self.lp.solution(self.x, self.least, -on_rows, reduced, method)
