"""Taking the sampling error out of simulated scenarios' moments, in place."""

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.estimation.covariance import principal_axes, square_root

_BLOCK_CELLS = 200_000
_MOST_ROUNDS = 100


def match_means(draws: Array, mean: Array, priced: Array) -> None:
    """Give each column its mean: by a shift or, where that passes -100%, by scaling its prices."""
    drawn = draws.mean(axis=0)
    shift, least = mean - drawn, draws.min(axis=0)
    scaled = priced & (least + shift < -1)
    draws += np.where(scaled, 0, shift)
    for column in np.flatnonzero(scaled & (drawn > -1)):
        growth = max(1 + mean[column], 0) / (1 + drawn[column])
        draws[:, column] = (1 + draws[:, column]) * growth - 1
    constant = np.flatnonzero(least + shift == draws.max(axis=0))
    draws[:, constant] = np.where(priced, np.maximum(mean, -1), mean)[constant]  # free of rounding


def recolour(draws: Array, mean: Array, covariance: Array) -> None:
    """Give the rows these moments, by the linear map that moves them least in standard units."""
    centre, step = draws.mean(axis=0), max(1, _BLOCK_CELLS // len(mean))
    blocks = [draws[start : start + step] for start in range(0, len(draws), step)]
    drawn = np.zeros_like(covariance)
    for block in blocks:
        block -= centre
        drawn += block.T @ block / len(draws)
    values, axes, scale = principal_axes(drawn)
    volatility = np.sqrt(np.diag(covariance))
    unit = np.where(volatility > 0, volatility, 1)
    # With S the draws' correlations and C the wanted: S^-1/2 (S^1/2 C S^1/2)^1/2 S^-1/2 is that
    # map. Written as a rotation between the two roots, it is exact for a singular C too.
    root = square_root(covariance) / unit
    left, _, right = np.linalg.svd((axes * np.sqrt(values)).T @ root.T, full_matrices=False)
    change = (axes / np.sqrt(values) / scale[:, None]) @ left @ right @ root * unit
    for block in blocks:
        block[:] = block @ change + mean


def match_moments(draws: Array, mean: Array, covariance: Array, priced: Array) -> bool:
    """Give the rows these moments with no priced asset below -100%; return whether it could."""
    floor = np.where(priced, -1, -np.inf)
    if len(draws) > len(principal_axes(covariance)[0]):
        for _ in range(_MOST_ROUNDS):
            recolour(draws, mean, covariance)
            depth = floor - draws.min(axis=0)
            if (depth <= 0).all():
                return True
            for column in np.flatnonzero(depth > 0):
                # The next map stretches the tail again, so it is lifted a little clear.
                values = draws[:, column]
                np.maximum(values, -1 + min(depth[column] / 2, 0.02), out=values)
    np.maximum(draws, floor, out=draws)
    match_means(draws, mean, priced)
    return False
