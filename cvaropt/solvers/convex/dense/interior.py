"""A dense interior-point method for a programme in standard form with smooth terms.

Nothing that it says is trusted: HiGHS finishes a linear programme, and `proof.py` works out what
the duals of a curved one prove. That lets it be simple. Every variable gets a box and all
inequalities share one penalised stretch, so it need not detect infeasibility or unboundedness.
The hinges are eliminated from each Newton system, which is left with a row an asset and a row a
constraint.
"""

from typing import NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Form, Quadratic, Root, Separable
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.dense.curves import Bowl, Cone, Curve, Diagonal, Frame
from cvaropt.solvers.convex.dense.entropy import Entropy
from cvaropt.solvers.convex.dense.linear import ROUGH, BlockMatrix, System
from cvaropt.solvers.convex.dense.proof import Point
from cvaropt.solvers.convex.standard_form import StandardForm

PENALTY = 1e3
BOX = 10.0
_MOST_STEPS, _MOST_CURVED_STEPS = 50, 120
_CAUTION = 0.99  # how much of the way to a boundary a step may go
_NOISY = 1e-8  # below this error, rounding can make a step worse
_DIVERGED = 1e12  # as when no weights meet the equalities
_PATIENCE = 3
_BEHIND, _TRUST = 0.1, 3.0


class Leash(NamedTuple):
    """What it costs to pass the limits, and how large a weight with no bound may grow."""

    penalty: float = PENALTY
    largest: float = np.inf


def _curve(form: Form, frame: Frame) -> Curve:
    kinds = ((Quadratic, Bowl), (Root, Cone), (Separable, Diagonal))
    return next((kind for of, kind in kinds if isinstance(form, of)), Entropy)(form, frame)


class Interior:
    """Mehrotra's predictor-corrector, on the `working` assets; the rest stay at their floors.

    `slacks` and `duals` stack five kinds of inequality: u >= 0, u >= hinges @ x + offsets,
    the inequality rows, the lower bounds and the upper bounds.
    """

    def __init__(
        self, lp: StandardForm, working: Array, leash: Leash, guess: Array | None = None
    ) -> None:
        self.lp, width, unit = lp, len(lp.lower), lp.programme.unit
        working = np.append(working, np.ones(width - len(unit), bool))
        self.moving = np.flatnonzero(working & (lp.lower < lp.upper))
        self.resting = lp.lower.copy()
        self.resting[self.moving] = 0
        assets = self.moving[self.moving < len(unit)]
        frame = Frame(assets, unit, self.resting[: len(unit)] * unit)
        self.curves, self.assets = [_curve(form, frame) for form in lp.curves], slice(len(assets))
        self.order = np.argsort(lp.equal, kind="stable")  # inequalities first
        rows, self.row_hinges = lp.rows[self.order, :width], lp.rows[self.order, width:]
        self.row_curves = lp.curve_rows[self.order]
        self.limits = lp.limits[self.order] - rows @ self.resting
        # The last variable is the stretch.
        self.cost = np.append(lp.cost[self.moving], leash.penalty)
        hinges = np.zeros((len(lp.hinges), len(self.cost)))
        hinges[:, :-1] = lp.hinges if len(self.moving) == width else lp.hinges[:, self.moving]
        self.hinges = BlockMatrix(hinges)
        self.rows = np.column_stack([rows[:, self.moving], lp.equal[self.order] - 1.0])
        self.capped = int(np.count_nonzero(~lp.equal))
        counts = [0, len(lp.hinges), len(lp.hinges), self.capped, len(self.cost), len(self.cost)]
        edges = np.cumsum(counts).tolist()
        self.places = [slice(edges[kind], edges[kind + 1]) for kind in range(5)]
        self.steps = 0
        with np.errstate(all="ignore"):
            self._start(leash.largest, guess)

    def _start(self, largest: float, guess: Array | None) -> None:
        """Move `lp.start` inside, with every slack times its dual alike. `guess` is rows' duals."""
        lp, capped = self.lp, self.capped
        x = np.clip(lp.start, lp.lower, lp.upper)[self.moving]
        reach = BOX * max(1.0, float(np.abs(lp.start).max()))
        lower = np.append(np.maximum(lp.lower[self.moving], x - reach), 0.0)
        upper = np.append(np.minimum(lp.upper[self.moving], x + reach), reach)
        for side, sign in ((lower, -1), (upper, 1)):  # or the box would grow round by round
            loose = np.isinf((lp.lower if sign < 0 else lp.upper)[self.moving[self.assets]])
            limit = np.maximum(largest, sign * x[self.assets] + 1e-3)
            side[self.assets][loose] = sign * np.minimum(sign * side[self.assets], limit)[loose]
        inset = np.minimum((upper - lower) / 4, 0.2 / len(lower))
        product = reach / BOX / (self.places[-1].stop + sum(curve.pairs for curve in self.curves))
        self.x = np.clip(np.append(x, 0.0), lower + inset, upper - inset)
        self.x[-1] = product / self.cost[-1]
        inner = self.hinges.times(self.x) + lp.offsets + lp.hinges @ self.resting
        room = self.limits - self.rows @ self.x - self.row_hinges @ np.maximum(inner, 0)
        room = np.maximum(np.abs(room[:capped]), 0.03)
        # A limit with no price would let the first steps run far past it.
        bent = np.hstack([self.row_curves, self.row_hinges]).any(axis=1)
        hunch = 0.5 * bent if guess is None else np.clip(guess[self.order], 0, 3)
        self.row_duals = np.zeros(len(self.limits))
        self.row_duals[:capped] = np.maximum(product / room, np.asarray(hunch)[:capped])
        # Each hinge begins where its two duals add up to its cost.
        costs = lp.cost[len(self.resting) :] + self.row_duals @ self.row_hinges
        ease = product / (costs + product / reach)
        u = (inner + np.hypot(inner, 2 * ease)) / 2 + ease
        self.slacks = np.concatenate([u, u - inner, room, self.x - lower, upper - self.x])
        self.duals = product / self.slacks
        self.duals[self.places[2]] = self.row_duals[:capped]
        for curve, price in zip(self.curves, self._prices(), strict=True):
            curve.start(self.x[self.assets].copy(), price, product)
        self._residuals()

    def run(self, tolerance: float, deadline: Deadline) -> Point:
        """Step until the error is within `tolerance`, or falls no further."""
        most = _MOST_CURVED_STEPS if self.curves else _MOST_STEPS
        best, least, idle = None, _NOISY, 0
        with np.errstate(all="ignore"):
            while self.steps < most and idle < _PATIENCE and (error := self._error()) > tolerance:
                if error < least:
                    best, least, idle = self.point(), error, 0
                idle += best is not None
                deadline.check()
                if error > _DIVERGED or not self._step():
                    break
            return best if best is not None and not self._error() < least else self.point()

    def point(self) -> Point:
        """Return the iterate, over all variables and with the rows in their own order."""
        x, on_rows = self.resting.copy(), np.empty(len(self.order))
        x[self.moving], on_rows[self.order] = self.x[:-1], self.row_duals
        tangents = [curve.tangent() for curve in self.curves]
        on_hinges, converged = self.duals[self.places[1]], self._error() <= _NOISY
        return Point(self.lp, x, on_rows, on_hinges, tangents, float(self.x[-1]), converged)

    def _split(self, stacked: Array) -> list[Array]:
        return [stacked[place] for place in self.places]

    def _prices(self) -> Array:
        return np.asarray(self.lp.curve_cost + self.row_duals @ self.row_curves)

    def _residuals(self) -> None:
        on_zero, on_hinge, _, on_lower, on_upper = self._split(self.duals)
        self.x_residual = self.cost + self.hinges.summed(on_hinge) + self.row_duals @ self.rows
        self.x_residual += on_upper - on_lower
        self.u_residual = self.lp.cost[len(self.resting) :] + self.row_duals @ self.row_hinges
        self.u_residual -= on_zero + on_hinge
        u, room = self.slacks[self.places[0]], self.slacks[self.places[2]]
        self.row_residual = self.limits - self.rows @ self.x - self.row_hinges @ u
        self.row_residual[: self.capped] -= room
        self.gap = float(self.slacks @ self.duals)
        for curve, column in zip(self.curves, self.row_curves.T, strict=True):
            self.x_residual[self.assets] += curve.force
            self.row_residual -= curve.value * column
            self.gap += curve.gap()

    def _error(self) -> float:
        slopes = (0.3 if self.curves else 0.01) * self.x_residual[:-1]
        residual = float(np.abs(np.concatenate([self.row_residual, slopes])).max(initial=0.0))
        return max(self.gap, residual, *(max(c.mismatch, c.trespass) for c in self.curves))

    def _system(self, stiffness: Array, give: Array, follow: Array) -> Array:
        """Return the Newton matrix over x and the rows' duals."""
        at_zero, _, at_row, at_lower, at_upper = self._split(stiffness)
        width, assets = len(self.x), self.assets
        system = np.empty((width + len(self.rows),) * 2)
        system[:width, :width] = self.hinges.gram(follow * at_zero, rough=self.gap > ROUGH)
        system[width:, :width] = self.rows + self.hinges.summed(self.row_hinges * follow)
        system[width:, width:] = -(self.row_hinges * give) @ self.row_hinges.T
        for curve, column in zip(self.curves, self.row_curves.T, strict=True):
            curve.linearise(system[assets, assets])
            system[width:, assets] += np.outer(column, curve.slope)
            system[width:, width:] -= np.outer(curve.give * column, column)
        system[:width, width:] = system[width:, :width].T
        repeats = np.full(len(self.rows) - self.capped, -1e-14)  # equalities may be redundant
        diagonal = system.reshape(-1)[:: len(system) + 1]
        diagonal *= 1 + 1e-15  # or rounding makes twin assets' rows the same
        diagonal += np.concatenate([at_lower + at_upper, -1 / at_row, repeats])
        return system

    def _step(self) -> bool:
        """Take one step; return False when rounding error leaves none to take."""
        slacks, duals, hinges, width = self.slacks, self.duals, self.hinges, len(self.x)
        stiffness = duals / slacks
        at_zero, at_hinge, at_row, _, _ = self._split(stiffness)
        give = 1 / (at_zero + at_hinge)
        follow = at_hinge * give  # how much of a move in hinges @ x carries over to u
        system = System(self._system(stiffness, give, follow), width)
        columns = list(zip(self.curves, self.row_curves.T, strict=True))

        def direction(
            pull: Array, target: float, trust: float, caution: float
        ) -> tuple[Array, Array, Array, float, float]:
            """Solve the Newton system in which each dual moves by pull - stiffness * d(slack)."""
            to_zero, to_hinge, to_row, to_lower, to_upper = self._split(pull)
            push = to_zero + to_hinge - self.u_residual
            top = to_lower - to_upper - self.x_residual - hinges.summed(to_hinge - follow * push)
            bottom = self.row_residual - self.row_hinges @ (push * give)
            bottom[: self.capped] -= to_row / at_row
            for curve, column in columns:
                force, drift = curve.aim(target, trust)
                top[self.assets] -= force
                bottom -= drift * column
            move = system.solve(np.concatenate([top, bottom]))
            dx, dy = move[:width], move[width:]
            inner = hinges.times(dx)
            du = follow * inner + give * (push - dy @ self.row_hinges)
            d_room = (to_row - dy[: self.capped]) / at_row
            d_slacks = np.concatenate([du, du - inner, d_room, dx, -dx])
            d_duals = pull - stiffness * d_slacks
            primal, dual = -(d_slacks / slacks).min(), -(d_duals / duals).min()
            if columns:  # curves tie the two sides together, so they take one step
                own = (curve.follow(dx[self.assets], dy @ column) for curve, column in columns)
                primal = dual = max(primal, dual, *own)
            steps = caution / max(primal, caution), caution / max(dual, caution)
            return move, d_slacks, d_duals, *steps

        try:
            _, d_slacks, d_duals, primal, dual = direction(-duals, 0.0, 0.0, 1.0)
            reached = (slacks + primal * d_slacks) @ (duals + dual * d_duals)
            reached += sum(curve.gap(primal) for curve in self.curves)
            pairs = len(slacks) + sum(curve.pairs for curve in self.curves)
            # Past the curves' own error a smaller gap only jams the steps.
            behind = max((curve.mismatch for curve in self.curves), default=0.0)
            target = min(max((reached / self.gap) ** 3, _BEHIND * behind / self.gap), 1.0)
            target *= self.gap / pairs
            # After a short predictor its second-order terms are wild.
            trust = min(_TRUST * min(primal, dual), 1.0)
            pull = (target - trust * d_slacks * d_duals) / slacks - duals
            move, d_slacks, d_duals, primal, dual = direction(pull, target, trust, _CAUTION)
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return False
        if not np.isfinite(d_slacks @ d_duals + primal):
            return False
        self.x += primal * move[:width]
        self.row_duals += dual * move[width:]
        self.slacks, self.duals = slacks + primal * d_slacks, duals + dual * d_duals
        for curve, price in zip(self.curves, self._prices(), strict=True):
            curve.advance(primal, self.x[self.assets].copy(), price)
        self._residuals()
        self.steps += 1
        return True
