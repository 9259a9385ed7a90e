"""The probabilities nearest a prior, in relative entropy, that meet linear conditions."""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import softmax

from cvaropt._base.labels import Array

_TOLERANCE = 1e-11
_ROUNDING = 2e-10  # accepted when the arithmetic allows no further step
_MAX_STEPS = 200


def tilt(prior: Array, rows: Array, equal: Array) -> Array | None:
    """Return q with ``rows @ q <= 0``, or ``== 0`` where `equal`; None if there is none.

    The rows must be of order one and the prior positive. The answer is prior * exp(-m @ rows),
    normalised, so Newton's method has one unknown m for each row, however many the scenarios.
    """
    log_prior, multipliers = np.log(prior), np.zeros(len(rows))
    for _ in range(_MAX_STEPS):
        penalty = multipliers @ rows
        if penalty.min() > 0:  # no mix of scenarios meets this mix of the conditions
            return None
        posterior = softmax(log_prior - penalty)
        excess = rows @ posterior
        # An inequality is settled when it holds and either binds or has no multiplier.
        error = np.abs(np.where(equal, excess, np.minimum(multipliers, -excess))).max()
        if error <= _TOLERANCE:
            return posterior
        # Rows with room to spare stay out of the step: their size would drown the others' errors.
        live = equal | (multipliers > _TOLERANCE) | (excess > -error)
        step, floor = np.zeros(len(rows)), np.where(equal, -np.inf, -multipliers)
        step[live] = _newton_step(rows[live], posterior, excess[live], floor[live])
        length = _step_length(posterior, step @ rows, step @ excess)
        if not length:
            return posterior if error <= _ROUNDING else None
        multipliers += length * step
    return None


def _newton_step(rows: Array, posterior: Array, excess: Array, floor: Array) -> Array:
    """Minimise the dual's quadratic model over steps above `floor`. Overwrites `rows`."""
    rows -= excess[:, None]
    rows *= np.sqrt(posterior)
    values, vectors = np.linalg.eigh(rows @ rows.T)
    # Repeated or dependent views leave the Hessian singular.
    roots = np.sqrt(np.maximum(values, 1e-12 * max(values[-1], 1)))
    design, target = roots[:, None] * vectors.T, vectors.T @ excess / roots
    size = np.abs(target).max()  # the solver's tolerances are absolute
    bounds = floor / size, np.inf
    step = lsq_linear(design, target / size, bounds, "bvls", 1e-14, max_iter=20 * len(rows)).x
    return np.maximum(step * size, floor)


def _step_length(posterior: Array, change: Array, slope: float) -> float:
    """Halve the step until the dual objective falls enough."""
    # No scenario's odds change by over e^30 at once, so that none overflows or is lost.
    length = min(1.0, 30 / max(-change.min(), slope, 1e-300))
    for _ in range(40):
        # The objective's change, exp'd and less one: exact even for the last, tiny steps.
        if posterior @ np.expm1(-length * change) <= np.expm1(-1e-4 * length * slope):
            return length
        length /= 2
    return 0.0
