"""A dense interior-point method that gets close to the optimum of a hinge programme.

It is only a scout: its answer tells HiGHS where to start and is never returned as optimal.
That lets it be simple. Every variable gets a box and all inequalities share one penalised
stretch, so it need not detect infeasibility or unboundedness. The hinges are eliminated from
each Newton system, which is left with a row an asset and a row a constraint.
"""

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.standard_form import HingeProgramme

_PENALTY = 1e3
_BOX = 10.0
_MOST_STEPS = 50
_CAUTION = 0.99  # how much of the way to a boundary a step may go


class Interior:
    """Mehrotra's predictor-corrector, on the `working` variables; the rest stay at their floors.

    `slacks` and `duals` stack five kinds of inequality: u >= 0, u >= hinges @ x + offsets,
    the inequality rows, the lower bounds and the upper bounds.
    """

    def __init__(self, lp: HingeProgramme, working: Array) -> None:
        self.lp, width = lp, len(lp.lower)
        self.moving = np.flatnonzero(working & (lp.lower < lp.upper))
        self.resting = lp.lower.copy()
        self.resting[self.moving] = 0
        order = np.argsort(lp.equal, kind="stable")  # inequalities first
        self.all_rows, self.row_hinges = lp.rows[order, :width], lp.rows[order, width:]
        # The last variable is the stretch.
        self.cost = np.append(lp.cost[self.moving], _PENALTY)
        self.hinges = np.column_stack([lp.hinges[:, self.moving], np.zeros(len(lp.hinges))])
        self.rows = np.column_stack([self.all_rows[:, self.moving], lp.equal[order] - 1.0])
        self.capped = int(np.count_nonzero(~lp.equal))
        counts = [0, len(lp.hinges), len(lp.hinges), self.capped, len(self.cost), len(self.cost)]
        edges = np.cumsum(counts).tolist()
        self.places = [slice(edges[kind], edges[kind + 1]) for kind in range(5)]
        self.steps = 0
        self._start(lp.limits[order] - self.all_rows @ self.resting)

    def _start(self, limits: Array) -> None:
        """Move `lp.start` into the interior, with every slack times its dual alike."""
        lp = self.lp
        x = np.clip(lp.start, lp.lower, lp.upper)[self.moving]
        reach = _BOX * max(1.0, float(np.abs(lp.start).max()))
        lower = np.append(np.maximum(lp.lower[self.moving], x - reach), 0.0)
        upper = np.append(np.minimum(lp.upper[self.moving], x + reach), reach)
        inset = np.minimum((upper - lower) / 4, 0.3 / len(lower))
        product = 5 / self.places[-1].stop
        self.x = np.clip(np.append(x, 0.0), lower + inset, upper - inset)
        self.x[-1] = product / _PENALTY
        inner = self.hinges @ self.x + lp.offsets + lp.hinges @ self.resting
        u = np.maximum(inner, 0) + 0.3 * np.abs(self.hinges).mean(axis=1) + 1e-3
        self.row_residual = limits - self.rows @ self.x - self.row_hinges @ u
        room = np.maximum(np.abs(self.row_residual[: self.capped]), 0.03)
        self.row_residual[: self.capped] -= room
        self.slacks = np.concatenate([u, u - inner, room, self.x - lower, upper - self.x])
        self.duals = product / self.slacks
        self.row_duals = np.zeros(len(limits))
        self.row_duals[: self.capped] = self.duals[self.places[2]]
        self._dual_residuals()

    def run(self, tolerance: float, deadline: Deadline) -> tuple[Array, Array]:
        """Step until the error is within `tolerance`. Return x and its reduced costs."""
        with np.errstate(all="ignore"):
            while self.steps < _MOST_STEPS and self._error() > tolerance and self._step():
                deadline.check()
        x = self.resting.copy()
        x[self.moving] = self.x[:-1]
        pulls = self.duals[self.places[1]] @ self.lp.hinges + self.row_duals @ self.all_rows
        return x, self.lp.cost[: len(x)] + pulls

    def _split(self, stacked: Array) -> list[Array]:
        return [stacked[place] for place in self.places]

    def _dual_residuals(self) -> None:
        on_zero, on_hinge, _, on_lower, on_upper = self._split(self.duals)
        self.x_residual = self.cost + on_hinge @ self.hinges + self.row_duals @ self.rows
        self.x_residual += on_upper - on_lower
        self.u_residual = self.lp.cost[len(self.resting) :] + self.row_duals @ self.row_hinges
        self.u_residual -= on_zero + on_hinge

    def _error(self) -> float:
        residuals = np.concatenate([self.row_residual, 0.01 * self.x_residual])
        return max(float(self.slacks @ self.duals), float(np.abs(residuals).max()))

    def _step(self) -> bool:
        """Take one step; return False when rounding error leaves none to take."""
        slacks, duals, hinges, width = self.slacks, self.duals, self.hinges, len(self.x)
        stiffness = duals / slacks
        at_zero, at_hinge, at_row, at_lower, at_upper = self._split(stiffness)
        give = 1 / (at_zero + at_hinge)
        follow = at_hinge * give  # how much of a move in hinges @ x carries over to u
        weighted = hinges * np.sqrt(follow * at_zero)[:, None]
        system = np.empty((width + len(self.rows),) * 2)
        system[:width, :width] = weighted.T @ weighted
        system[width:, :width] = self.rows + (self.row_hinges * follow) @ hinges
        system[:width, width:] = system[width:, :width].T
        system[width:, width:] = -(self.row_hinges * give) @ self.row_hinges.T
        repeats = np.full(len(self.rows) - self.capped, -1e-14)  # equalities may be redundant
        system.flat[:: len(system) + 1] += np.concatenate(
            [at_lower + at_upper, -1 / at_row, repeats]
        )

        def direction(pull: Array) -> tuple[Array, Array, Array]:
            """Solve the Newton system in which each dual moves by pull - stiffness * d(slack)."""
            to_zero, to_hinge, to_row, to_lower, to_upper = self._split(pull)
            push = to_zero + to_hinge - self.u_residual
            top = to_lower - to_upper - self.x_residual - (to_hinge - follow * push) @ hinges
            bottom = self.row_residual - self.row_hinges @ (push * give)
            bottom[: self.capped] -= to_row / at_row
            move = np.linalg.solve(system, np.concatenate([top, bottom]))
            dx, dy = move[:width], move[width:]
            inner = hinges @ dx
            du = follow * inner + give * (push - dy @ self.row_hinges)
            d_room = (to_row - dy[: self.capped]) / at_row
            d_slacks = np.concatenate([du, du - inner, d_room, dx, -dx])
            return move, d_slacks, pull - stiffness * d_slacks

        try:
            _, d_slacks, d_duals = direction(-duals)
            gap = slacks @ duals
            reached = (slacks + _longest(slacks, d_slacks) * d_slacks) @ (
                duals + _longest(duals, d_duals) * d_duals
            )
            target = min(reached / gap, 1.0) ** 3 * gap / len(slacks)
            move, d_slacks, d_duals = direction((target - d_slacks * d_duals) / slacks - duals)
        except np.linalg.LinAlgError:
            return False
        if not np.isfinite(d_slacks @ d_duals):
            return False
        primal, dual = _longest(slacks, d_slacks, _CAUTION), _longest(duals, d_duals, _CAUTION)
        self.x += primal * move[:width]
        self.row_residual *= 1 - primal
        self.row_duals += dual * move[width:]
        self.slacks, self.duals = slacks + primal * d_slacks, duals + dual * d_duals
        self._dual_residuals()
        self.steps += 1
        return True


def _longest(values: Array, moves: Array, caution: float = 1.0) -> float:
    """The longest step, up to 1, that goes at most `caution` of the way to zero."""
    return caution / max(-float((moves / values).min()), caution)
