"""Hundreds of small hinge programmes at once, roughly, by Douglas-Rachford splitting.

They share their rows, so a step for all of them is two matrix products in single precision.
Nothing is trusted but the multipliers: any within their range prove a bound, which the caller
works out in double precision.
"""

from collections.abc import Callable

import numpy as np

from cvaropt._base.labels import Array

_OVERSHOOT = np.float32(1.7)


class Splitting:
    """Minimise ``cost @ x + x @ hessian @ x / 2 + caps @ (rows @ x + offsets)+`` within bounds.

    `stiffness` says how firmly each x is drawn to its bounds. With a `budget`, the entries of x
    that are `summed` add up to it.
    """

    def __init__(
        self,
        rows: Array,
        offsets: Array,
        stiffness: Array,
        summed: Array,
        budget: float | None,
        hessian: Array | float = 0.0,
    ) -> None:
        inverse = np.linalg.inv(rows.T @ rows + np.diag(stiffness) + hessian)
        base = np.zeros(len(stiffness))
        if budget is not None:
            along = inverse @ summed
            inverse -= np.outer(along, along) / (summed @ along)
            base = along * budget / (summed @ along)
        self._inverse, self._base = inverse, base - offsets @ rows @ inverse
        self._single = [
            np.ascontiguousarray(part, np.float32)
            for part in (rows @ inverse, stiffness[:, None] * inverse, rows.T, offsets)
        ]

    def work(self, problems: int, steps: int) -> float:
        count, width = self._single[0].shape
        return steps * (3e-5 + problems * (count + 2 * width) * (1.6e-9 + 4e-11 * width))

    def run(
        self,
        hinges: Array,
        points: Array,
        cost: Array,
        caps: Array,
        project: Callable[[Array], Array],
        steps: int,
    ) -> tuple[Array, Array]:
        """Return x and the rows' multipliers. The state, `hinges` and `points`, moves in place.

        Each has a row for each problem. `project` moves points to within their bounds.
        """
        from_hinges, from_points, rows, offsets = self._single
        base, caps = (self._base - cost @ self._inverse).astype(np.float32), caps.astype(np.float32)
        pulls, spare = np.empty_like(hinges), np.empty_like(hinges)
        for _ in range(steps):
            np.minimum(np.maximum(hinges, 0, out=pulls), caps, out=pulls)
            inside = project(points)
            np.subtract(hinges, pulls, out=spare)
            np.subtract(spare, pulls, out=pulls)
            x = pulls @ from_hinges + (2 * inside - points) @ from_points + base
            np.matmul(x, rows, out=pulls)
            pulls += offsets
            pulls -= spare
            pulls *= _OVERSHOOT
            hinges += pulls
            points += _OVERSHOOT * (x - inside)
        return project(points).astype(float), np.clip(hinges, 0, caps).astype(float)
