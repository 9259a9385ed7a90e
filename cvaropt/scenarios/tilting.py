"""The probabilities nearest a prior, in relative entropy, that meet linear conditions."""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import softmax

from cvaropt._base.labels import Array

_TOLERANCE = 1e-11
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
        binding = equal | (multipliers > 0)
        if (np.where(binding, np.abs(excess), excess) <= _TOLERANCE).all():
            return posterior
        floor = np.where(equal, -np.inf, -multipliers)
        step = _newton_step(rows, posterior, excess, floor)
        length = _step_length(posterior, step @ rows, step @ excess)
        if not length:
            break
        multipliers += length * step
    return None


def _newton_step(rows: Array, posterior: Array, excess: Array, floor: Array) -> Array:
    scaled = rows - excess[:, None]
    scaled *= np.sqrt(posterior)
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    # Repeated or dependent views leave the Hessian singular.
    roots = np.sqrt(np.maximum(values, 1e-12 * max(values[-1], 1)))
    design, target = roots[:, None] * vectors.T, vectors.T @ excess / roots
    size = np.abs(target).max()  # the solver's tolerances are absolute
    step = lsq_linear(design, target / size, (floor / size, np.inf), method="bvls", tol=1e-14).x
    return np.where(step * size <= floor * (1 - 1e-12), floor, step * size)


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
