"""Multivariate normal and Student t scenarios."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.horizon import parse_horizon, ratio
from cvaropt._base.labels import Array
from cvaropt.estimation.covariance import METHODS, covariance
from cvaropt.scenarios.generators.base import Additive, History, Model, Simulation, chained
from cvaropt.scenarios.generators.normal import aligned, colouring, linear, no_history, over_horizon
from cvaropt.scenarios.moments import Moments

_DOF_RANGE = (2.5, 100.0)


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(
    Simulation,
    key="monte-carlo",
    presets={"normal": {}, "student-t": {"distribution": "student-t"}},
):
    """Simple returns from a normal or Student t law with the data's mean and covariance.

    Parameters
    ----------
    size, seed : int
    horizon : int or str
        Independent periods compounded into a scenario.
    window : int, optional
        Fit to only this many of the latest periods.
    distribution : {"normal", "student-t"}
    dof : float, optional
        Degrees of freedom of the Student t, above 2. Fitted by default.
    covariance : {"sample", "ledoit-wolf", "ewma"}
    decay : float, optional
        Of the "ewma" covariance; 0.94 by default.
    sampling : {"random", "antithetic", "sobol"}
    moments : Moments, optional
        To use in place of the data's. The scenarios then have exactly this mean and covariance,
        compounded from the moments' horizon (one period, if they state none) to their own.

    References
    ----------
    Ledoit and Wolf (2004), A well-conditioned estimator for large-dimensional covariance matrices.

    Examples
    --------
    >>> generator = co.scenarios.MonteCarlo(distribution="student-t", dof=5, size=1000)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(1,000 scenarios, 12 assets, 1 month)
    """

    distribution: str = "normal"
    dof: float | None = None
    covariance: str = "sample"
    decay: float | None = None
    sampling: str = "random"
    moments: Moments | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.distribution, "distribution", ("normal", "student-t"))
        check_choice(self.covariance, "covariance", METHODS)
        check_choice(self.sampling, "sampling", ("random", "antithetic", "sobol"))
        if self.dof is not None:
            check_number(self.dof, "dof", above=2)
            if self.distribution == "normal":
                raise InputError('dof applies only with distribution="student-t".')
        if self.decay is not None:
            check_number(self.decay, "decay", above=0, below=1)
            if self.covariance != "ewma":
                raise InputError('decay applies only with covariance="ewma".')
        if self.moments is not None:
            if not isinstance(self.moments, Moments):
                raise InputError("moments must be a Moments(mean=..., covariance=...).")
            if self.covariance != "sample":
                raise InputError("Give moments or a way to estimate the covariance, not both.")

    def _history(self, returns: Any, additive: Additive) -> History:
        if returns is None and self.moments is not None:
            return no_history(self.moments, additive)
        return super()._history(returns, additive)

    def _steps(self, history: History) -> int:
        if isinstance(self.horizon, str) and not len(history.values):
            span = parse_horizon(self.horizon)
            if "period" not in (span.unit, history.period.unit):
                history.period = span  # with no rows to count, any span will do
                return 1
        return super()._steps(history)

    def _model(self, history: History, rng: np.random.Generator) -> Model:
        dof, steps = self._dof(history), history.steps
        if self.moments is None:
            mean, matrix = self._estimate(history)
        elif self.moments.horizon is None:
            mean, matrix = aligned(self.moments, history, history.period)
        else:
            mean, matrix = aligned(self.moments, history, history.horizon)
            # The law is stated for the moments' horizon, so that is the step where it can be.
            steps = max(1, round(ratio(history.horizon, self.moments.horizon)))
            mean, matrix = over_horizon(mean, matrix, 1 / steps, history.priced)
        whole = over_horizon(mean, matrix, steps, history.priced)
        # A sum of normal periods is normal, so one draw spans the horizon. A sum of t periods has
        # thinner tails than a t, so each is drawn.
        if dof is None:
            colour, steps = colouring(*whole, history), 1
        else:
            colour = linear(mean, matrix)
        axes = _axes(matrix) if self.moments is not None and self.sampling == "sobol" else None
        shocks = _shocks(self.sampling, len(mean), dof, rng, axes)
        draw = chained(history, steps, lambda out: colour(shocks(len(out)), out))
        return Model(draw, whole[0], None if self.moments is None else whole[1])

    def _estimate(self, history: History) -> tuple[Array, Array]:
        history.require(2, "A covariance")
        options: dict[str, Any] = {} if self.decay is None else {"decay": self.decay}
        matrix = covariance(history.values, method=self.covariance, **options).to_numpy()
        if self.covariance != "ledoit-wolf" and len(history.values) <= len(history.assets):
            history.tell(
                f"With {len(history.values):,} periods for {len(history.assets):,} assets, some "
                'portfolios look riskless and are not. Consider covariance="ledoit-wolf".'
            )
        return history.values.mean(axis=0), matrix

    def _dof(self, history: History) -> float | None:
        if self.distribution == "normal" or self.dof is not None:
            return self.dof
        if not len(history.values):
            raise InputError("Give dof: with no returns, it cannot be fitted.")
        history.require(10, "Fitting dof")
        dof = _fit_dof(history.values)
        history.notes.append(f"Student t scenarios with {dof:.1f} degrees of freedom, fitted.")
        return dof


def _fit_dof(values: Array) -> float:
    """Maximise the likelihood of the margins, which works however many assets there are."""
    from scipy.optimize import minimize_scalar
    from scipy.special import betaln

    moving = values[:, np.ptp(values, axis=0) > 0]
    if not moving.size:
        return _DOF_RANGE[1]
    squares = (moving - moving.mean(axis=0)) ** 2 / moving.var(axis=0)

    def cost(dof: float) -> float:
        tails = (dof + 1) / 2 * np.log1p(squares / (dof - 2)).mean()
        return float(tails + betaln(dof / 2, 0.5) + np.log(dof - 2) / 2)

    return float(minimize_scalar(cost, bounds=_DOF_RANGE, method="bounded").x)


def _axes(matrix: Array) -> Array:
    """Return the principal axes of the correlations, a row each, the longest first."""
    scale, order = np.sqrt(np.diag(matrix)).clip(1e-150), np.arange(len(matrix)) + 1.0
    # The nudge parts equal eigenvalues and the signs are fixed, so that any LAPACK agrees.
    axes = np.linalg.eigh(matrix / scale / scale[:, None] + np.diag(1e-6 * order))[1].T[::-1]
    return np.asarray(axes * np.where(axes @ np.sqrt(order) < 0, -1, 1)[:, None])


def _shocks(
    sampling: str, width: int, dof: float | None, rng: np.random.Generator, axes: Array | None
) -> Callable[[int], Array]:
    """Return what draws uncorrelated rows of unit variance: normal, or Student t with `dof`."""

    def random(count: int) -> Array:
        rows = rng.standard_normal((count, width))
        if dof is not None:
            rows *= np.sqrt((dof - 2) / rng.chisquare(dof, (count, 1)))
        return rows

    def antithetic(count: int) -> Array:
        rows = np.repeat(random((count + 1) // 2), 2, axis=0)
        rows[1::2] *= -1
        return rows[:count]

    if sampling != "sobol":
        return random if sampling == "random" else antithetic

    from scipy.special import chdtri, ndtri
    from scipy.stats.qmc import Sobol

    if width >= Sobol.MAXDIM:
        raise InputError(f'Sobol draws take under {Sobol.MAXDIM:,} assets. Use "antithetic".')
    engine = Sobol(width + 1, seed=rng)

    def sobol(count: int) -> Array:
        # SciPy wants a power of two. Half a step of its grid keeps the points off zero.
        points = engine.random(1 << (count - 1).bit_length())[:count] + 2.0**-31
        points = points[rng.permutation(count)]  # unties one period from the next
        rows = ndtri(points[:, 1:])
        if axes is not None:  # the first coordinates are the most even: give them the most risk
            rows = rows @ axes
        return rows if dof is None else rows * np.sqrt((dof - 2) / chdtri(dof, points[:, :1]))

    return sobol
