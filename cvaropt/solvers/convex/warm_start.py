"""Closing in on the optimum cheaply: samples, bands and few assets. Nothing here is a proof."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Barrier, Kinked
from cvaropt.formulation.programme import FEASIBILITY, Programme
from cvaropt.formulation.tails import Drawdown, Entropic, Tail
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.band import Band, Bands, grow
from cvaropt.solvers.convex.dense.interior import BOX, Interior, Leash
from cvaropt.solvers.convex.dense.proof import Point
from cvaropt.solvers.convex.peaks import PeakBand
from cvaropt.solvers.convex.standard_form import standardise
from cvaropt.solvers.outcome import OutOfTime

logger = logging.getLogger(__name__)

_THIN_ABOVE, _MERGE_ABOVE = 500, 80  # scenarios in the tail of a CVaR, and of a drawdown
_SAMPLE_CELLS = 5_000_000
_LARGE_BAND = 120_000  # entries, past which assets that the sample spurns are left out
_FIRST_ASSETS = 80
_MOST_ROUNDS = 40
_HELD = 1e-3
_MILD = 3.0


class _Stage(NamedTuple):
    """How far to solve before looking up, and what is then too small to go back for."""

    error: float
    misplacement: float
    price: float
    few: int = -1  # stop here if no more assets than this are held


_ON_A_SAMPLE = (_Stage(0.1, 5e-3, 0.05),)
# Looking up from a rough answer catches a wrong band or a missing asset early.
_ON_THE_WHOLE = (_Stage(0.02, 1e-4, 5e-3), _Stage(1e-8, 1e-4, 1e-6))
_GLANCE = _Stage(0.02, 1e-2, 0.1)
_TO_THE_END = (_Stage(0.02, 1e-6, 1e-3), _Stage(1e-4, 1e-6, 1e-4), _Stage(1e-11, 1e-12, 1e-11))


def even_weights(programme: Programme) -> Array:
    """A portfolio to start from when nothing is known."""
    return np.clip(programme.unit / len(programme.unit), programme.lower, programme.upper)


def banded(programme: Programme) -> list[Any]:
    """Return the forms that bands stand in for."""
    return [*programme.find(Tail), *programme.find(Drawdown)]


def _tail_count(tail: Tail | Drawdown) -> float:
    return len(tail.losses) * min(1 - tail.confidence, 0.5)


def _thinning(tail: Tail | Drawdown, assets: int) -> float:
    """By what factor a sample of this tail's scenarios is smaller."""
    count, few = _tail_count(tail), _THIN_ABOVE if isinstance(tail, Tail) else _MERGE_ABOVE
    if count <= few:
        return 1.0
    return min(max(4.0, len(tail.losses) * assets / _SAMPLE_CELLS), 4 * count / few)


def thinned(programme: Programme) -> Programme | None:
    """Return the same programme on a sample of the scenarios, or None if it is small already."""
    swaps = {}
    for tail in banded(programme):
        if (factor := _thinning(tail, len(programme.unit))) > 1:
            fewer = tail.losses.sample if isinstance(tail, Tail) else tail.losses.merged
            swaps[tail] = replace(tail, losses=fewer(max(int(len(tail.losses) / factor), 1)))
    return programme.substitute(swaps) if swaps else None


def first_bands(programme: Programme, weights: Array | None, caution: float = 1.4) -> Bands:
    """Draw bands wide enough to hold the optimum, given weights near it or none."""
    assets = len(programme.unit)
    bands: Bands = {}
    for tail in banded(programme):
        count, kind = _tail_count(tail), Band if isinstance(tail, Tail) else PeakBand
        if weights is None:
            half_width = max(2 * count, min(assets, 100), 20)
            bands[tail] = kind.around(tail, even_weights(programme), int(half_width))
        else:
            free = np.count_nonzero(_inside(programme, weights))
            # The optimum on a sample misranks about this many scenarios.
            error = caution * np.sqrt(count * free * max(_thinning(tail, assets), 4))
            bands[tail] = kind.around(tail, weights, int(max(error, 2 * free, 20)))
    return bands


def _inside(programme: Programme, weights: Array) -> Array:
    room = np.minimum(weights - programme.lower, programme.upper - weights)
    return np.asarray(room > _HELD * programme.unit)


def locate(
    programme: Programme, start: Array | None, deadline: Deadline, few: int = -1
) -> tuple[Array, Bands | None]:
    """Return nearly optimal weights, and bands that fit them.

    A rough optimum that holds `few` assets comes back with no bands: simplex is faster from there.
    """
    stages = (_GLANCE._replace(few=few), *_ON_THE_WHOLE) if few > 0 else _ON_THE_WHOLE
    point, bands = _descend(programme, start, deadline, stages, Leash())
    weights, held = _rounded(point)
    return (weights, None) if held <= few else (point.weights, bands)


def _rounded(point: Point) -> tuple[Array, int]:
    """Put the weights that their prices press to a bound on it, and count the others."""
    programme, weights = point.lp.programme, point.weights
    pressed = weights - point.reduced[: len(weights)] * programme.unit
    ends = np.clip(pressed, programme.lower, programme.upper)
    bound = np.abs(pressed - ends) > 0
    return np.where(bound, ends, weights), int(np.count_nonzero(~bound))


def converge(
    programme: Programme, start: Array | None, deadline: Deadline, penalty: float
) -> Point:
    """Go on until no scenario is misplaced, no asset missing and only rounding error left."""
    size = 1.0 if start is None else max(float(np.abs(start / programme.unit).max()), 1.0)
    return _descend(programme, start, deadline, _TO_THE_END, Leash(penalty, BOX * size))[0]


def _descend(
    programme: Programme,
    start: Array | None,
    deadline: Deadline,
    stages: tuple[_Stage, ...],
    leash: Leash,
) -> tuple[Point, Bands]:
    guess = reduced = None
    if start is None and (sample := thinned(programme)) is not None:
        try:
            point = _descend(sample, None, deadline, _ON_A_SAMPLE, leash)[0]
        except OutOfTime as stop:
            raise OutOfTime(best_of(programme, [stop.nearest])) from None
        start, guess, reduced = point.weights, point.on_rows, point.reduced
        del point, sample
    bands = first_bands(programme, start)
    weights = even_weights(programme) if start is None else start
    working, tried = _first_assets(programme, start, bands), [weights]
    if reduced is not None and sum(b.count for b in bands.values()) * working.sum() > _LARGE_BAND:
        working &= _promising(programme, weights, reduced[: len(weights)])
    # The longer the tail, the closer its losses lie, and the less error it takes to misrank them.
    finer = (_THIN_ABOVE / max([_THIN_ABOVE, *map(_tail_count, bands)])) ** 1.5
    while True:
        # If the first assets cannot meet a limit, a mild penalty soon shows which others help.
        mild = len(tried) == 1 and start is None and not working.all()
        penalty = min(leash.penalty, _MILD) if mild else leash.penalty
        lp = standardise(programme, bands, weights, inside=True)
        search = Interior(lp, working, leash._replace(penalty=penalty), guess)
        for stage in stages:
            try:
                point = search.run(max(stage.error * finer, min(stage.error, 1e-8)), deadline)
            except OutOfTime:
                raise OutOfTime(best_of(programme, [*tried, search.point().weights])) from None
            if not np.isfinite(point.x).all():
                return replace(point, x=point.lp.start), bands
            weights = point.weights
            entering = _cheapest(point, working, stage.price)
            grown = grow(bands, weights, programme.unit, stage.misplacement * finer)
            logger.debug("%d steps on %s hinges and variables", search.steps, search.hinges.shape)
            stretched = mild and point.stretch > min(stage.error, 1e-3)
            if len(tried) < _MOST_ROUNDS and (len(entering) or grown != bands or stretched):
                break
            if stage.few > 0 and _rounded(point)[1] <= stage.few:
                return point, bands
        else:
            return point, bands
        working[entering], bands, guess = True, grown, point.on_rows
        tried.append(weights)
        del point, search, lp  # each holds a copy of the band, and the next is larger


def best_of(programme: Programme, tried: list[Any]) -> Array:
    """Pick the best portfolio so far. An iterate misses its budget a little, so mend that first."""
    planes = [row for row in programme.rows if row.equal]
    mended = []
    for weights in (even_weights(programme), *tried):
        slopes = np.reshape([row.function.gradient(weights) for row in planes], (-1, len(weights)))
        misses = [row.limit - row.function.value(weights) for row in planes]
        room = np.minimum(weights - programme.lower, programme.upper - weights)
        room = np.sqrt(np.clip(room, 0, programme.unit))
        mended.append(weights + room * np.linalg.lstsq(slopes * room, misses)[0])

    def merit(weights: Array) -> tuple[float, float]:
        return max(programme.excess(weights), FEASIBILITY), programme.objective.value(weights)

    best = min(mended, key=merit)
    return min(best, _towards(programme, best, mended[-1]), key=merit)


def _towards(programme: Programme, safe: Array, bold: Array) -> Array:
    """Go from `safe` towards `bold` for as long as convexity vouches for every limit."""
    rows = [row for row in programme.rows if not row.equal]
    here, there = (np.array([r.limit - r.function.value(w) for r in rows]) for w in (safe, bold))
    passed = (there < 0) & (there < here)
    share = (here[passed] / (here - there)[passed]).min(initial=1.0)
    return np.asarray(safe + max(share, 0.0) * (bold - safe))


def _first_assets(programme: Programme, start: Array | None, bands: Bands) -> Array:
    """Choose the assets to begin with: long-only optima hold few, however many there are."""
    working, free = programme.lower < 0, programme.lower < programme.upper
    # Every scenario counts in every step on EVaR, so each asset costs far more there.
    first = _FIRST_ASSETS // (3 if programme.find(Entropic) else 1)
    if np.count_nonzero(free) <= 1.5 * first or programme.find(Barrier):
        return np.ones(len(working), bool)
    for kink in programme.find(Kinked):  # to leave out an asset that is held would be a trade
        working |= (kink.centre > programme.lower) & (kink.down > 0)
    weights = even_weights(programme) if start is None else start
    if start is not None:
        working |= start > programme.lower + _HELD * programme.unit / 10
    risks = sum(
        (tail.gradient(weights) for tail in (*bands, *programme.find(Entropic))), 0 * weights
    )
    ranks = np.argsort(np.argsort(programme.objective.gradient(weights)))
    if risks.any():  # the best by either count
        ranks = np.minimum(ranks, np.argsort(np.argsort(risks)))
    safest = np.argsort(ranks)
    safest = safest[(free & ~working)[safest]]
    # There must be room for the budget under the caps.
    room = np.cumsum(((programme.upper - programme.lower) / programme.unit)[safest])
    enough = max(first, int(np.searchsorted(room, 2))) if start is None else 20
    working[safest[:enough]] = True
    return np.asarray(working | ~free)


def _promising(programme: Programme, weights: Array, reduced: Array) -> Array:
    """Mark the assets that a rough optimum holds, and those that it comes closest to holding."""
    held = (weights - programme.lower) / programme.unit > reduced
    held[np.argsort(np.where(held, np.inf, reduced))[: 8 + np.count_nonzero(held) // 4]] = True
    held |= programme.lower < 0
    # If much rests on the others, the optimum is too rough to tell, and limits may need them.
    stakes = np.where(programme.lower < 0, np.abs(weights), weights - programme.lower)
    unclear = stakes[~held].sum() > 0.1 * stakes.sum() or programme.find(Barrier)
    return np.asarray(held | bool(unclear))


def _cheapest(point: Point, working: Array, tolerance: float) -> Array:
    """Pick the assets left out that would lower the objective most."""
    # Smooth terms spread the weights, and limits that cannot yet be met need many more assets.
    growth = 2.5 if point.stretch > 1e-3 else 1.0 if point.tangents else 0.5
    reduced = point.reduced[: len(working)]
    wanted = int(np.count_nonzero(~working & (reduced < -tolerance)))
    left_out = np.flatnonzero(~working)
    # Those that nearly qualify come too, which saves rounds.
    count = (
        min(wanted + min(wanted, 30) + 10, max(int(np.count_nonzero(working) * growth), 20))
        if wanted
        else 0
    )
    return left_out[np.argsort(reduced[left_out])[:count]]


def band_size(tail: Tail | Drawdown) -> float:
    """About how many scenarios a first band holds."""
    return min(2.5 * _tail_count(tail) + 20, len(tail.losses))
