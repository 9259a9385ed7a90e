"""The search for the worst move within an ellipsoid."""

from collections.abc import Callable

import numpy as np

from cvaropt._base.labels import Array

_SAMPLES, _STARTS, _ROUNDS = 2048, 4, 100
_STEPS = 16 * 0.5 ** np.arange(24)
_BUMP = 1e-6


def worst_change(pnl: Callable[[Array], Array], root: Array) -> Array:
    """Return the change ``u @ root``, for |u| <= 1, at which `pnl` is least.

    A book of options may have several troughs, some inside the ellipsoid, so the search samples
    it and then descends by projected gradient from the lowest points that lie apart.
    """
    count = len(root)
    directions = np.random.default_rng(0).standard_normal((_SAMPLES, count))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions[::2] *= np.linspace(0, 1, _SAMPLES // 2)[:, None]
    # Also where each factor alone goes furthest, which sampling misses among many factors.
    furthest = _unit(root.T)
    samples = np.vstack([directions, furthest, -furthest])
    ranked = samples[np.argsort(pnl(samples @ root), kind="stable")]
    starts = [np.zeros(count)]
    while len(ranked) and len(starts) <= _STARTS:
        starts.append(ranked[0])
        ranked = ranked[np.linalg.norm(ranked - ranked[0], axis=1) > 0.7]
    points = np.array([_descend(pnl, root, start) for start in starts]) @ root
    return points[np.argmin(pnl(points))]


def _descend(pnl: Callable[[Array], Array], root: Array, point: Array) -> Array:
    bumps = np.vstack([np.zeros(len(root)), root * _BUMP])
    for _ in range(_ROUNDS):
        values = pnl(point @ root + bumps)
        trials = point - _STEPS[:, None] * _unit(values[1:] - values[0])
        trials /= np.maximum(np.linalg.norm(trials, axis=1, keepdims=True), 1)
        reached = pnl(trials @ root)
        if reached.min() >= values[0] - 1e-9 * abs(values[0]):
            break
        point = trials[reached.argmin()]
    return point


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
