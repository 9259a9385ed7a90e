"""Extreme-value tails, and a law that joins them to the body of the sample."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy import special

from cvaropt._base.errors import InputError, SolverError
from cvaropt._base.labels import Array
from cvaropt.estimation.distributions import Distribution
from cvaropt.estimation.likelihood import maximise

LEAST_EXCESSES = 20
# Below -0.5 maximum likelihood is irregular; from 1 the tail has no mean.
_SHAPES = (-0.5, 1.5)


def _decay(z: Any, shape: float) -> Any:
    """Return (1 + shape * z) ** (-1 / shape), which is exp(-z) at shape zero."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(-z if shape == 0 else -np.log1p(np.maximum(shape * z, -1)) / shape)


@dataclass(frozen=True)
class ParetoTail:
    """Generalised Pareto losses beyond `threshold`, which is passed with probability `share`."""

    share: float
    threshold: float
    scale: float
    shape: float

    def exceedance(self, loss: Any) -> Any:
        return self.share * _decay((loss - self.threshold) / self.scale, self.shape)

    def loss(self, p: Any) -> Any:
        with np.errstate(divide="ignore"):
            return self.threshold + self.scale * special.boxcox(self.share / p, self.shape)

    def mean_loss(self, p: float) -> float:
        return float(self.loss(p) + self.scale - self.shape * self.threshold) / (1 - self.shape)


@dataclass(frozen=True)
class MaximaTail:
    """The worst loss of each `block` periods follows a generalised extreme value law."""

    share: float
    block: int
    location: float
    scale: float
    shape: float

    def exceedance(self, loss: Any) -> Any:
        return -np.expm1(-_decay((loss - self.location) / self.scale, self.shape) / self.block)

    def loss(self, p: Any) -> Any:
        with np.errstate(divide="ignore"):
            rarity = -1 / (self.block * np.log1p(-p))
        return self.location + self.scale * special.boxcox(rarity, self.shape)

    def mean_loss(self, p: float) -> float:
        shape = self.shape if abs(self.shape) > 1e-8 else 1e-8
        integral = special.gammainc(1 - shape, -math.log1p(-p)) * math.gamma(1 - shape)
        return float(self.location + self.scale * (self.block**-shape * integral / p - 1) / shape)


@dataclass(frozen=True, eq=False)
class Spliced(Distribution):
    """The interpolated sample, with a fitted tail of losses and perhaps one of gains."""

    mean: float
    sd: float
    ordered: Array = field(repr=False)
    losses: ParetoTail | MaximaTail
    gains: ParetoTail | None = None

    def _body(self) -> tuple[Array, Array]:
        """Return probabilities and returns that run from the end of one tail to the other."""
        count, low = len(self.ordered), self.losses.share
        high = 1 - self.gains.share if self.gains else 1.0
        first = -self.losses.loss(low)
        last = self.gains.threshold if self.gains else self.ordered[-1]
        levels = (np.arange(count) + 0.5) / count
        inside = (levels > low) & (levels < high)
        values = np.clip(self.ordered[inside], first, last)
        return np.r_[low, levels[inside], high], np.r_[first, values, last]

    def cdf(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        levels, values = self._body()
        result = np.array(np.interp(x, values, levels))
        result[x < values[0]] = self.losses.exceedance(-x[x < values[0]])
        if self.gains:
            result[x > values[-1]] = 1 - self.gains.exceedance(x[x > values[-1]])
        return result[()]

    def ppf(self, probability: Any) -> Any:
        p = np.asarray(probability, dtype=float)
        levels, values = self._body()
        result = np.array(np.interp(p, levels, values))
        result[p < levels[0]] = -self.losses.loss(p[p < levels[0]])
        if self.gains:
            result[p > levels[-1]] = self.gains.loss(1 - p[p > levels[-1]])
        return result[()]

    def _tail_mean(self, p: float) -> float:
        if p > self.losses.share + 1e-12:
            raise InputError(
                f"The fitted tail covers the worst {self.losses.share:.2%} of returns, less than "
                f"the {p:.2%} asked for. Raise tail= or the confidence."
            )
        return -self.losses.mean_loss(p)

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self.losses).items()}

    @property
    def notes(self) -> tuple[str, ...]:
        if self.losses.shape < 0.5:
            return ()
        return (
            f"The fitted tail has shape {self.losses.shape:.2f}, too heavy to have a variance, "
            "so CVaR is very uncertain. Use more returns or a volatility model.",
        )


def splice(returns: Array, name: str, share: float, block: int) -> Spliced:
    """Fit "gpd", "hill" or "block-maxima" to the losses, or "pareto-tails" to both ends."""
    tail: ParetoTail | MaximaTail
    if name == "block-maxima":
        tail = _fit_maxima(-returns, share, block)
    else:
        tail = _fit_hill(-returns, share) if name == "hill" else _fit_pareto(-returns, share)
    gains = _fit_pareto(returns, share) if name == "pareto-tails" else None
    if (shape := max(tail.shape, gains.shape if gains else 0)) >= 1:
        raise SolverError(
            f"The {name} fit gives a tail of shape {shape:.2f}, which has no mean and so no CVaR. "
            "Check the largest returns for errors, or use more returns or another tail=."
        )
    return Spliced(float(returns.mean()), float(returns.std(ddof=1)), np.sort(returns), tail, gains)


def _peaks(losses: Array, share: float) -> tuple[float, Array]:
    """Return a threshold and the losses above it. Those tied with it stay in the body."""
    ordered = np.sort(losses)
    count = min(max(math.ceil(share * len(losses) - 1e-9), LEAST_EXCESSES), len(losses) - 1)
    below = ordered[ordered < ordered[-count]]
    if not len(below) or len(np.unique(ordered[-count:])) < LEAST_EXCESSES // 4:
        raise InputError("The tail holds too few distinct returns to fit. Use 'historical'.")
    return float(below[-1]), ordered[len(below) :]


def _fit_hill(losses: Array, share: float) -> ParetoTail:
    threshold, peaks = _peaks(losses, share)
    if threshold <= 0:
        raise InputError(
            "The Hill tail must start at a loss, not a gain. Lower tail= or use 'gpd'."
        )
    shape = float(np.log(peaks / threshold).mean())
    return ParetoTail(len(peaks) / len(losses), threshold, shape * threshold, shape)


def _reduced(z: Array, shape: float) -> Any:
    """Return log(1 + shape * z) / shape, and a steep penalty for points off the support."""
    inside = np.maximum(shape * z, -1 + 1e-9)
    reduced = z if abs(shape) < 1e-12 else np.log1p(inside) / shape
    return reduced, 1e3 * (inside - shape * z)


def _fit_pareto(losses: Array, share: float) -> ParetoTail:
    threshold, peaks = _peaks(losses, share)
    unit = float((peaks - threshold).mean())
    excesses = (peaks - threshold) / unit

    def log_pdf(log_scale: float, shape: float) -> Any:
        reduced, penalty = _reduced(excesses / math.exp(log_scale), shape)
        return -log_scale - (1 + shape) * reduced - penalty

    log_scale, shape = maximise(log_pdf, [0, 0.1], [(-8, 3), _SHAPES], "generalised Pareto")
    return ParetoTail(len(peaks) / len(losses), threshold, unit * math.exp(log_scale), shape)


def _fit_maxima(losses: Array, share: float, block: int) -> MaximaTail:
    # Blocks count back from the newest return.
    maxima = losses[len(losses) % block :].reshape(-1, block).max(axis=1)
    if len(np.unique(maxima)) < 10:
        raise InputError(
            f"Block maxima need 10 blocks with different worst losses; {len(losses):,} returns "
            f"in blocks of {block} give {len(np.unique(maxima))}. Use more returns or lower block=."
        )
    centre, unit = float(maxima.mean()), float(maxima.std())
    z = (maxima - centre) / unit

    def log_pdf(location: float, log_scale: float, shape: float) -> Any:
        reduced, penalty = _reduced((z - location) / math.exp(log_scale), shape)
        return -log_scale - (1 + shape) * reduced - np.exp(np.minimum(-reduced, 50)) - penalty

    bounds = [(-5, 5), (-8, 3), _SHAPES]
    location, log_scale, shape = maximise(log_pdf, [-0.45, -0.25, 0], bounds, "block maxima")
    return MaximaTail(share, block, centre + unit * location, unit * math.exp(log_scale), shape)
