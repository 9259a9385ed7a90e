"""Finding the neighbourhood of the optimum cheaply. Nothing here affects exactness."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import Tail
from cvaropt.solvers.band import Band, Bands, grow
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.interior import Interior
from cvaropt.solvers.outcome import OutOfTime
from cvaropt.solvers.standard_form import to_hinges

_THIN_ABOVE = 500  # scenarios in the tail
_SAMPLE_CELLS = 8_000_000
_PRICE_ABOVE = 120  # assets
_FIRST_ASSETS = 80
_MOST_ROUNDS = 12
_HELD = 1e-3


class _Stage(NamedTuple):
    """How far to solve before looking up, and what is then too small to go back for."""

    error: float
    misplacement: float
    price: float


_ON_A_SAMPLE = (_Stage(0.1, 5e-3, 0.05),)
# Looking up from a rough answer catches a wrong band or a missing asset early.
_ON_THE_WHOLE = (_Stage(0.02, 1e-4, 5e-3), _Stage(1e-8, 1e-4, 1e-6))


def even_weights(programme: Programme) -> Array:
    """A portfolio to start from when nothing is known."""
    return np.clip(programme.unit / len(programme.unit), programme.lower, programme.upper)


def _tail_count(tail: Tail) -> float:
    return len(tail.losses) * min(1 - tail.confidence, 0.5)


def _thinning(tail: Tail, assets: int) -> float:
    """By what factor a sample of this tail's scenarios is smaller."""
    count = _tail_count(tail)
    if count <= _THIN_ABOVE:
        return 1.0
    return min(max(4.0, len(tail.losses) * assets / _SAMPLE_CELLS), 4 * count / _THIN_ABOVE)


def thinned(programme: Programme) -> Programme | None:
    """Return the same programme on a sample of the scenarios, or None if it is small already."""
    swaps = {
        tail: replace(tail, losses=tail.losses.sample(int(len(tail.losses) / factor)))
        for tail in programme.find(Tail)
        if (factor := _thinning(tail, len(programme.unit))) > 1
    }
    return programme.substitute(swaps) if swaps else None


def first_bands(programme: Programme, weights: Array | None) -> Bands:
    """Draw bands wide enough to hold the optimum, given weights near it or none."""
    assets, bands = len(programme.unit), {}
    for tail in programme.find(Tail):
        count = _tail_count(tail)
        if weights is None:
            half_width = max(2 * count, min(assets, 100), 20)
            bands[tail] = Band.around(tail, even_weights(programme), int(half_width))
        else:
            free = np.count_nonzero(_inside(programme, weights))
            # The optimum on a sample misranks about this many scenarios.
            error = 1.4 * np.sqrt(count * free * max(_thinning(tail, assets), 4))
            bands[tail] = Band.around(tail, weights, int(max(error, 2 * free, 20)))
    return bands


def _inside(programme: Programme, weights: Array) -> Array:
    room = np.minimum(weights - programme.lower, programme.upper - weights)
    return np.asarray(room > _HELD * programme.unit)


def locate(
    programme: Programme, start: Array | None, deadline: Deadline, *, rough: bool = False
) -> tuple[Array, Bands]:
    """Return nearly optimal weights of a polyhedral programme, and bands that fit them."""
    if start is None and (sample := thinned(programme)) is not None:
        start, _ = locate(sample, None, deadline, rough=True)
    bands = first_bands(programme, start)
    weights = even_weights(programme) if start is None else start
    working = first_assets(programme, start, lambda: _tail_losses(bands, weights))
    assets = len(weights)
    # The longer the tail, the closer its losses lie, and the less error it takes to misrank them.
    finer = (_THIN_ABOVE / max([_THIN_ABOVE, *map(_tail_count, bands)])) ** 1.5
    for _ in range(_MOST_ROUNDS):
        lp = to_hinges(programme, bands, weights)
        search = Interior(lp, np.append(working, np.ones(len(lp.start) - assets, bool)))
        for stage in _ON_A_SAMPLE if rough else _ON_THE_WHOLE:
            try:
                x, reduced = search.run(max(stage.error * finer, 1e-8), deadline)
            except OutOfTime:
                raise OutOfTime(weights) from None
            weights = x[:assets] * programme.unit
            entering = cheapest(reduced[:assets], working, stage.price)
            grown = grow(bands, weights, programme.unit, stage.misplacement * finer)
            if len(entering) or grown != bands:
                break
        else:
            break
        working[entering], bands = True, grown
        del lp, search  # each holds a copy of the band, and the next is larger
    return weights, bands


def _tail_losses(bands: Bands, weights: Array) -> Array:
    """What each asset loses, summed over the scenarios that the bands look at."""
    totals = (band.gradient + tail.losses.total(band.rows)[0] for tail, band in bands.items())
    return sum(totals, np.zeros(len(weights)))


def first_assets(programme: Programme, start: Array | None, risks: Callable[[], Array]) -> Array:
    """Choose the assets to begin with: long-only optima hold few, however many there are."""
    working = programme.lower < 0
    if len(working) <= _PRICE_ABOVE:
        return np.ones(len(working), bool)
    if start is not None:
        working |= start > programme.lower + _HELD * programme.unit / 10
    safest = np.argsort(risks())
    working[safest[~working[safest]][: _FIRST_ASSETS if start is None else 20]] = True
    return np.asarray(working)


def cheapest(reduced: Array, working: Array, tolerance: float) -> Array:
    """Pick the assets left out that would lower the objective most."""
    wanted = int(np.count_nonzero(~working & (reduced < -tolerance)))
    left_out = np.flatnonzero(~working)
    # Those that nearly qualify come too, which saves rounds.
    count = min(2 * wanted + 10, max(int(np.count_nonzero(working)) // 2, 20)) if wanted else 0
    return left_out[np.argsort(reduced[left_out])[:count]]


def band_size(tail: Tail) -> float:
    """About how many scenarios a first band holds."""
    return min(2.5 * _tail_count(tail) + 20, len(tail.losses))
