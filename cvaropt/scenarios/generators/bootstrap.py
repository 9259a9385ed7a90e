"""Paths pieced together from runs of history."""

from dataclasses import dataclass

import numpy as np

from cvaropt._base.checks import check_count
from cvaropt._base.labels import Array
from cvaropt.scenarios.generators.base import History, Model, Simulation

_PATH_CELLS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class BlockBootstrap(Simulation, key="bootstrap"):
    """The stationary bootstrap: runs of consecutive periods keep trends and volatility clusters.

    Parameters
    ----------
    size, seed : int
    horizon : int or str
        Periods compounded into a scenario. At 1 this only resamples rows.
    window : int, optional
        Use only this many of the latest periods.
    block : int, optional
        The mean length of a run. Estimated by default; 1 draws every period independently.

    References
    ----------
    Politis and Romano (1994), The stationary bootstrap. Politis and White (2004), for `block`.

    Examples
    --------
    >>> generator = co.scenarios.BlockBootstrap(horizon="1 year", size=1000)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(1,000 scenarios, 12 assets, 12 months)
    """

    block: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.block is not None:
            check_count(self.block, "block")

    def _model(self, history: History, rng: np.random.Generator) -> Model:
        from arch.bootstrap import StationaryBootstrap

        history.require(history.steps, f"A horizon of {history.horizon}")
        block = 1 if history.steps == 1 else self.block or _estimate_block(history)
        count = len(history.values)
        resampler = StationaryBootstrap(block, np.arange(count), seed=rng)
        each = count // history.steps  # paths cut from one resampled history
        step = max(1, _PATH_CELLS // history.steps)

        def draw(out: Array) -> None:
            for start in range(0, len(out), step):
                total = out[start : start + step]
                histories = resampler.bootstrap(-(-len(total) // each))
                dates = np.concatenate([drawn[: each * history.steps] for (drawn,), _ in histories])
                total[:] = 0
                for period in dates.reshape(-1, history.steps)[: len(total)].T:
                    history.accumulate(total, history.values[period])

        return Model(draw, _mean(history, block))


def _mean(history: History, block: int) -> Array:
    """Return the exact mean of a path, by the length of its first run; the rest starts afresh."""
    steps, going_on = history.steps, 1 - 1 / block
    mean = history.compounded(history.values.mean(axis=0))
    if block == 1:
        return mean
    gross = 1 + history.values * history.priced
    longest = min(steps, 30 * block)  # a longer run has a chance under 1e-13
    runs, growth = np.empty((longest, len(mean))), np.ones_like(gross)
    for length in range(longest):
        growth *= np.roll(gross, -length, axis=0)
        runs[length] = going_on**length * growth.mean(axis=0)
    paths = np.ones((steps + 1, len(mean)))
    for length in range(1, steps + 1):
        ended = min(length - 1, longest)
        rest = paths[length - ended : length][::-1]
        paths[length] = (runs[:ended] * rest).sum(axis=0) / block
        paths[length] += runs[length - 1] if length <= longest else 0
    return np.where(history.priced, paths[-1] - 1, mean)


def _estimate_block(history: History) -> int:
    """Take the longer of the Politis-White lengths for the assets' average move and its size."""
    from arch.bootstrap import optimal_block_length

    history.require(30, "Estimating block")
    moving = history.values[:, np.ptp(history.values, axis=0) > 0]
    if not moving.size:
        return 1
    scores = (moving - moving.mean(axis=0)) / moving.std(axis=0)
    with np.errstate(all="ignore"):
        lengths = optimal_block_length(np.c_[scores.mean(axis=1), (scores**2).mean(axis=1)])
    block = max(1, round(lengths["stationary"].fillna(1).max()))
    history.notes.append(f"Bootstrap runs of {history.period * block} on average, estimated.")
    return block
