"""A dense interior-point method that gets close to the optimum of a hinge programme.

It is only a scout: its answer tells HiGHS where to start and is never returned as optimal.
That lets it be simple. Every variable gets a box and all rows share one penalised slack, so
each programme it sees is feasible and bounded. The hinges are eliminated from each Newton
system, which is left with one row an asset and one a constraint, and is formed by BLAS.
"""

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.hinge import HingeProgramme

_PENALTY = 100.0
_BOX = 30.0
_MOST_STEPS = 50
STATS = []


def approximate(
    lp: HingeProgramme, working: Array, tolerance: float, deadline: Deadline
) -> tuple[Array, Array]:
    """Return a nearly optimal x and its reduced costs; x outside `working` rests at its floor."""
    width = len(lp.lower)
    moving = np.flatnonzero(working & (lp.lower < lp.upper))
    x = lp.lower.copy()
    x[moving] = 0
    # An equality is two inequalities.
    rows = np.vstack([lp.rows, -lp.rows[lp.equal]])
    limits = np.concatenate([lp.limits, -lp.limits[lp.equal]])
    reach = _BOX * max(1.0, float(np.abs(lp.start).max()))
    start = np.clip(lp.start, lp.lower, lp.upper)[moving]
    search = _Search(
        cost=np.append(lp.cost[moving], _PENALTY),
        hinge_cost=lp.cost[width:],
        hinges=np.hstack([lp.hinges[:, moving], np.zeros((len(lp.hinges), 1))]),
        offsets=lp.offsets + lp.hinges @ x,
        rows=np.hstack([rows[:, moving], np.full((len(rows), 1), -1.0)]),
        row_hinges=rows[:, width:],
        limits=limits - rows[:, :width] @ x,
        lower=np.append(np.maximum(lp.lower[moving], start - reach), 0.0),
        upper=np.append(np.minimum(lp.upper[moving], start + reach), np.inf),
        start=np.append(start, 0.0),
    )
    with np.errstate(all="ignore"):
        for count in range(_MOST_STEPS):
            deadline.check()
            if search.error() < tolerance or not search.step():
                break
    STATS.append((len(lp.hinges), len(moving), count))
    x[moving] = search.x[:-1]
    _, hinge_duals, row_duals, _, _ = search.split(search.duals)
    return x, lp.cost[:width] + hinge_duals @ lp.hinges + row_duals @ rows[:, :width]


class _Search:
    """Mehrotra's predictor-corrector from a strictly feasible point.

    `slacks` and `duals` stack five kinds of inequality: u >= 0, u >= hinges @ x + offsets,
    the rows, the lower bounds and the upper bounds.
    """

    def __init__(
        self,
        *,
        cost: Array,
        hinge_cost: Array,
        hinges: Array,
        offsets: Array,
        rows: Array,
        row_hinges: Array,
        limits: Array,
        lower: Array,
        upper: Array,
        start: Array,
    ) -> None:
        self.cost, self.hinge_cost, self.hinges = cost, hinge_cost, hinges
        self.rows, self.row_hinges = rows, row_hinges
        edges = np.cumsum([0, len(hinges), len(hinges), len(rows), len(cost), len(cost)])
        self.places = [slice(edges[kind], edges[kind + 1]) for kind in range(5)]

        inset = np.minimum((upper - lower) / 4, 0.3 / len(cost))
        x = np.clip(start, lower + inset, upper - inset)
        inner = hinges @ x + offsets
        u = np.maximum(inner, 0) + 0.1 * np.abs(hinges).mean(axis=1) + 1e-3
        x[-1] += (rows @ x + row_hinges @ u - limits).max(initial=0.0) + 0.01
        upper[-1] = 100 * x[-1] + 1
        self.x = x
        self.slacks = np.concatenate(
            [u, u - inner, limits - rows @ x - row_hinges @ u, x - lower, upper - x]
        )
        self.duals = (1.0 / len(self.slacks)) / self.slacks
        self._residuals()

    def split(self, stacked: Array) -> list[Array]:
        return [stacked[place] for place in self.places]

    def _residuals(self) -> None:
        on_zero, on_hinge, on_row, on_lower, on_upper = self.split(self.duals)
        self.x_residual = self.cost + on_hinge @ self.hinges + on_row @ self.rows
        self.x_residual += on_upper - on_lower
        self.u_residual = self.hinge_cost + on_row @ self.row_hinges - on_zero - on_hinge

    def error(self) -> float:
        return max(float(self.slacks @ self.duals), 0.01 * float(np.abs(self.x_residual).max()))

    def step(self) -> bool:
        """Take one step; return False when rounding error leaves none to take."""
        slacks, duals, hinges, width = self.slacks, self.duals, self.hinges, len(self.x)
        stiffness = duals / slacks
        at_zero, at_hinge, at_row, at_lower, at_upper = self.split(stiffness)
        give = 1 / (at_zero + at_hinge)
        follow = at_hinge * give  # how much of a move in hinges @ x carries over to u
        weighted = hinges * np.sqrt(follow * at_zero)[:, None]
        system = np.empty((width + len(at_row),) * 2)
        system[:width, :width] = weighted.T @ weighted
        system[width:, :width] = self.rows + (self.row_hinges * follow) @ hinges
        system[:width, width:] = system[width:, :width].T
        system[width:, width:] = -(self.row_hinges * give) @ self.row_hinges.T
        system.flat[:: len(system) + 1] += np.concatenate([at_lower + at_upper, -1 / at_row])

        def direction(pull: Array) -> tuple[Array, Array, Array]:
            """Solve the Newton system in which each dual moves by pull - stiffness * d(slack)."""
            to_zero, to_hinge, to_row, to_lower, to_upper = self.split(pull)
            push = to_zero + to_hinge - self.u_residual
            top = to_lower - to_upper - self.x_residual - (to_hinge - follow * push) @ hinges
            bottom = -to_row / at_row - self.row_hinges @ (push * give)
            move = np.linalg.solve(system, np.concatenate([top, bottom]))
            dx, dy = move[:width], move[width:]
            inner = hinges @ dx
            du = follow * inner + give * (push - dy @ self.row_hinges)
            d_slacks = np.concatenate([du, du - inner, (to_row - dy) / at_row, dx, -dx])
            return dx, d_slacks, pull - stiffness * d_slacks

        try:
            _, d_slacks, d_duals = direction(-duals)
            gap = slacks @ duals
            reached = (slacks + _longest(slacks, d_slacks) * d_slacks) @ (
                duals + _longest(duals, d_duals) * d_duals
            )
            target = min(reached / gap, 1.0) ** 2 * gap / len(slacks)
            dx, d_slacks, d_duals = direction((target - d_slacks * d_duals) / slacks - duals)
        except np.linalg.LinAlgError:
            return False
        if not np.isfinite(d_slacks @ d_duals):
            return False
        primal, dual = _longest(slacks, d_slacks, 0.99), _longest(duals, d_duals, 0.99)
        self.x = self.x + primal * dx
        self.slacks, self.duals = slacks + primal * d_slacks, duals + dual * d_duals
        self._residuals()
        return True


def _longest(values: Array, moves: Array, caution: float = 1.0) -> float:
    """The longest step, up to 1, that goes at most `caution` of the way to zero."""
    return caution / max(-float((moves / values).min()), caution)
