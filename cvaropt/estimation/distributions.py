"""Laws of one return, each with its VaR and CVaR in closed form."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cvaropt._base.checks import check_confidence
from cvaropt._base.labels import Array


class Distribution(ABC):
    """The law of a return. `cdf` and `ppf` take numbers or arrays; VaR and CVaR are losses.

    Examples
    --------
    >>> law = co.estimation.fit_distribution([-0.02, 0.0, 0.02], "normal")
    >>> round(law.var(0.975), 4)
    0.0392
    """

    mean: float
    sd: float

    @abstractmethod
    def cdf(self, x: Any) -> Any:
        """Return the probability of a return of `x` or less."""

    @abstractmethod
    def ppf(self, probability: Any) -> Any:
        """Return the quantile: the inverse of `cdf`."""

    @abstractmethod
    def _tail_mean(self, p: float) -> float:
        """Return the mean of the quantiles from 0 to `p`."""

    def var(self, confidence: float) -> float:
        """Return the value at risk."""
        return 0.0 - float(self.ppf(1 - check_confidence(confidence)))

    def cvar(self, confidence: float) -> float:
        """Return the mean loss in the tail beyond VaR."""
        return 0.0 - float(self._tail_mean(1 - check_confidence(confidence)))

    def draw(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Return independent random returns."""
        return np.asarray(self.ppf(np.maximum(generator.random(shape), 1e-16)))

    @property
    def parameters(self) -> dict[str, float]:
        """The law's figures by name."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        return {name: float(value) for name, value in fields.items() if np.isscalar(value)}  # type: ignore[arg-type]

    @property
    def notes(self) -> tuple[str, ...]:
        """Reasons to distrust this law's tail."""
        return ()


def normal_pdf(z: Any) -> Any:
    return np.exp(-np.square(z) / 2) / math.sqrt(2 * math.pi)


def t_log_pdf(z: Any, dof: Any) -> Any:
    return -special.betaln(dof / 2, 0.5) - np.log(dof) / 2 - (dof + 1) / 2 * np.log1p(z**2 / dof)


def t_partial_mean(z: Any, dof: Any) -> Any:
    """Return E[T; T < z] for the ordinary t."""
    return -(dof + z**2) / (dof - 1) * np.exp(t_log_pdf(z, dof))


LEAST_DOF = 2.05


def _dof_notes(dof: float) -> tuple[str, ...]:
    if dof > LEAST_DOF * 1.001:
        return ()
    return (
        f"The t fit stopped at its limit of {LEAST_DOF} degrees of freedom: the tails are heavier "
        "than any t with a variance. Add a volatility model, or use 'gpd'.",
    )


@dataclass(frozen=True)
class Normal(Distribution):
    mean: float
    sd: float

    def cdf(self, x: Any) -> Any:
        if self.sd == 0:
            return (np.asarray(x) >= self.mean) * 1.0
        return special.ndtr((np.asarray(x) - self.mean) / self.sd)

    def ppf(self, probability: Any) -> Any:
        return self.mean + self.sd * special.ndtri(probability)

    def _tail_mean(self, p: float) -> float:
        return float(self.mean - self.sd * normal_pdf(special.ndtri(p)) / p)


@dataclass(frozen=True)
class StudentT(Distribution):
    mean: float
    sd: float
    dof: float

    @property
    def scale(self) -> float:
        return self.sd * math.sqrt(1 - 2 / self.dof)

    def cdf(self, x: Any) -> Any:
        return special.stdtr(self.dof, (np.asarray(x) - self.mean) / self.scale)

    def ppf(self, probability: Any) -> Any:
        return self.mean + self.scale * special.stdtrit(self.dof, probability)

    def draw(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.mean + self.scale * generator.standard_t(self.dof, shape)

    def _tail_mean(self, p: float) -> float:
        partial = t_partial_mean(special.stdtrit(self.dof, p), self.dof)
        return float(self.mean + self.scale * partial / p)

    @property
    def notes(self) -> tuple[str, ...]:
        return _dof_notes(self.dof)


def skewed_t_moments(dof: float, skew: float) -> tuple[float, float]:
    """Return mean and sd of a t stretched by 1 - skew below zero and by 1 + skew above."""
    mean = -4 * skew * float(t_partial_mean(0.0, dof))
    return mean, math.sqrt((1 + 3 * skew**2) * dof / (dof - 2) - mean**2)


@dataclass(frozen=True)
class SkewedT(Distribution):
    """Hansen's skewed t. A `skew` between -1 and 0 lengthens the loss tail."""

    mean: float
    sd: float
    dof: float
    skew: float

    def _mode_and_scale(self) -> tuple[float, float]:
        mean, sd = skewed_t_moments(self.dof, self.skew)
        return self.mean - self.sd * mean / sd, self.sd / sd

    def cdf(self, x: Any) -> Any:
        mode, scale = self._mode_and_scale()
        z = (np.asarray(x) - mode) / scale
        stretch = 1 + self.skew * np.where(z < 0, -1, 1)
        return stretch * special.stdtr(self.dof, z / stretch) - self.skew * (z >= 0)

    def _on_t(self, probability: Any) -> tuple[Any, Any, Any]:
        """Return the matching quantile of the plain t, its side's stretch, and which side."""
        above = np.asarray(probability) > (1 - self.skew) / 2
        stretch = 1 + self.skew * np.where(above, 1, -1)
        z = special.stdtrit(self.dof, (probability + self.skew * above) / stretch)
        return z, stretch, above

    def ppf(self, probability: Any) -> Any:
        mode, scale = self._mode_and_scale()
        z, stretch, _ = self._on_t(probability)
        return mode + scale * stretch * z

    def _tail_mean(self, p: float) -> float:
        mode, scale = self._mode_and_scale()
        z, stretch, above = self._on_t(p)
        partial = stretch**2 * t_partial_mean(z, self.dof)
        partial -= above * 4 * self.skew * t_partial_mean(0.0, self.dof)
        return float(mode + scale * partial / p)

    @property
    def notes(self) -> tuple[str, ...]:
        return _dof_notes(self.dof)


def ged_sd(shape: float) -> float:
    """Return the standard deviation of the density proportional to exp(-|x| ** shape)."""
    return math.exp((math.lgamma(3 / shape) - math.lgamma(1 / shape)) / 2)


@dataclass(frozen=True)
class GeneralizedError(Distribution):
    """Normal at `shape` 2, with heavier tails below."""

    mean: float
    sd: float
    shape: float

    def cdf(self, x: Any) -> Any:
        z = (np.asarray(x) - self.mean) * ged_sd(self.shape) / self.sd
        beyond = special.gammaincc(1 / self.shape, np.abs(z) ** self.shape) / 2
        return np.where(z < 0, beyond, 1 - beyond)[()]

    def ppf(self, probability: Any) -> Any:
        p = np.asarray(probability)
        size = special.gammainccinv(1 / self.shape, 2 * np.minimum(p, 1 - p)) ** (1 / self.shape)
        return self.mean + np.sign(p - 0.5) * size * self.sd / ged_sd(self.shape)

    def _tail_mean(self, p: float) -> float:
        a = 1 / self.shape
        beyond = special.gammaincc(2 * a, special.gammainccinv(a, 2 * p))
        partial = beyond * math.exp(math.lgamma(2 * a) - math.lgamma(a)) / 2
        return float(self.mean - self.sd / ged_sd(self.shape) * partial / p)


# Normal scores out to a probability of one in three million.
_SCORES = np.linspace(-5, 5, 2001)


@dataclass(frozen=True)
class CornishFisher(Distribution):
    """The normal quantile, corrected for skewness and excess kurtosis."""

    mean: float
    sd: float
    skewness: float
    excess_kurtosis: float

    def _at(self, z: Any) -> Any:
        s, k = self.skewness, self.excess_kurtosis
        bend = s * (z**2 - 1) / 6 + k * (z**3 - 3 * z) / 24 - s**2 * (2 * z**3 - 5 * z) / 36
        return self.mean + self.sd * (z + bend)

    def cdf(self, x: Any) -> Any:
        return special.ndtr(np.interp(x, np.sort(self._at(_SCORES)), _SCORES))

    def ppf(self, probability: Any) -> Any:
        return self._at(special.ndtri(probability))

    def _tail_mean(self, p: float) -> float:
        s, k, z = self.skewness, self.excess_kurtosis, special.ndtri(p)
        bend = s * z / 6 + k * (z**2 - 1) / 24 - s**2 * (2 * z**2 - 1) / 36
        return float(self.mean - self.sd * normal_pdf(z) / p * (1 + bend))

    @property
    def notes(self) -> tuple[str, ...]:
        moments = f"skewness {self.skewness:.2f} and excess kurtosis {self.excess_kurtosis:.2f}"
        remedy = "Use 'johnson-su' or 'skewed-t'."
        if (np.diff(self._at(_SCORES)) < 0).any():
            return (
                f"Cornish-Fisher is out of its valid range at {moments}: its quantiles do not "
                f"rise with the probability, so its VaR and CVaR are unreliable. {remedy}",
            )
        if self.excess_kurtosis > 3:
            return (f"Cornish-Fisher tends to overstate the far tail at {moments}. {remedy}",)
        return ()


@dataclass(frozen=True)
class JohnsonSU(Distribution):
    """The law under which gamma + delta * asinh((x - location) / scale) is standard normal."""

    mean: float
    sd: float
    gamma: float
    delta: float

    def _location_and_scale(self) -> tuple[float, float]:
        w, tilt = math.exp(self.delta**-2), self.gamma / self.delta
        scale = self.sd / math.sqrt((w - 1) * (w * math.cosh(2 * tilt) + 1) / 2)
        return self.mean + scale * math.sqrt(w) * math.sinh(tilt), scale

    def cdf(self, x: Any) -> Any:
        location, scale = self._location_and_scale()
        stretched = np.arcsinh((np.asarray(x) - location) / scale)
        return special.ndtr(self.gamma + self.delta * stretched)

    def ppf(self, probability: Any) -> Any:
        location, scale = self._location_and_scale()
        return location + scale * np.sinh((special.ndtri(probability) - self.gamma) / self.delta)

    def _tail_mean(self, p: float) -> float:
        location, scale = self._location_and_scale()
        z, a, tilt = special.ndtri(p), 1 / self.delta, self.gamma / self.delta
        sides = math.exp(-tilt) * special.ndtr(z - a) - math.exp(tilt) * special.ndtr(z + a)
        return float(location + scale * math.exp(a**2 / 2) * sides / (2 * p))
