"""Mixtures of normal or Student t laws. A Gaussian kernel density is one of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from cvaropt._base.labels import Array
from cvaropt.estimation.distributions import Distribution, normal_pdf, t_partial_mean

_SOLVED_ONE_BY_ONE = 16
_GRID = 2001


@dataclass(frozen=True, eq=False)
class Mixture(Distribution):
    """Components of normal shape, or of t shape when `dofs` is given. `scales` are not sds then."""

    weights: Array
    means: Array
    scales: Array
    dofs: Array | None = None

    def __post_init__(self) -> None:
        mean = float(self.weights @ self.means)
        variances = self.scales**2 * (1 if self.dofs is None else self.dofs / (self.dofs - 2))
        variance = self.weights @ (variances + (self.means - mean) ** 2)
        vars(self).update(mean=mean, sd=float(np.sqrt(variance)))

    def _component_cdf(self, z: Array) -> Any:
        return special.ndtr(z) if self.dofs is None else special.stdtr(self.dofs, z)

    def cdf(self, x: Any) -> Any:
        flat = np.ravel(x)
        parts = np.array_split(flat, 1 + len(flat) * len(self.weights) // 1_000_000)
        values = [
            self._component_cdf((part[:, None] - self.means) / self.scales) @ self.weights
            for part in parts
        ]
        return np.concatenate(values).reshape(np.shape(x))[()]

    def _solve(self, p: float) -> float:
        z = special.ndtri(p) if self.dofs is None else special.stdtrit(self.dofs, p)
        if not 0 < p < 1:
            return float(np.max(z))
        # The quantile lies between those of the components.
        ends = self.means + self.scales * z
        low, high = ends.min() - self.sd, ends.max() + self.sd
        p = min(p, float(self.cdf(high)))
        return float(optimize.brentq(lambda x: self.cdf(x) - p, low, high, xtol=1e-14 * self.sd))

    def ppf(self, probability: Any) -> Any:
        p = np.asarray(probability, dtype=float)
        if p.size <= _SOLVED_ONE_BY_ONE:
            return np.reshape([self._solve(one) for one in p.ravel()], p.shape)[()]
        # Many quantiles are read off a grid, on axes that make the curve nearly straight.
        p = np.clip(p, 1e-15, 1 - 1e-15)
        ends = (np.array([self._solve(p.min()), self._solve(p.max())]) - self.mean) / self.sd
        grid = np.linspace(np.arcsinh(ends[0]), np.arcsinh(ends[1]), _GRID)
        scores = special.ndtri(np.minimum(self.cdf(self.mean + self.sd * np.sinh(grid)), p.max()))
        return self.mean + self.sd * np.sinh(np.interp(special.ndtri(p), scores, grid))

    def _tail_mean(self, p: float) -> float:
        z = (self._solve(p) - self.means) / self.scales
        partial = -normal_pdf(z) if self.dofs is None else t_partial_mean(z, self.dofs)
        parts = self.scales * partial + self.means * self._component_cdf(z)
        return float(self.weights @ parts / p)

    @property
    def parameters(self) -> dict[str, float]:
        columns = {"weight": self.weights, "mean": self.means, "scale": self.scales}
        columns |= {} if self.dofs is None else {"dof": self.dofs}
        return {
            f"{name}_{place + 1}": float(values[place])
            for place in range(len(self.weights))
            for name, values in columns.items()
        }


class Kernel(Mixture):
    """A narrow normal law on each return."""

    @property
    def parameters(self) -> dict[str, float]:
        return {"bandwidth": float(self.scales[0])}


def smooth(returns: Array) -> Kernel:
    """Return the Gaussian kernel density with Silverman's bandwidth."""
    count = len(returns)
    bandwidth = 1.06 * returns.std(ddof=1) * count**-0.2
    return Kernel(np.full(count, 1 / count), returns, np.full(count, bandwidth))
