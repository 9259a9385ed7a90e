"""A law fitted to each asset, joined by a Gaussian or Student t copula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.estimation.covariance import principal_axes, square_root
from cvaropt.scenarios.generators.base import History, Model, Simulation, chained

_MARGINS = (
    "pareto-tails",
    "empirical",
    "normal",
    "student-t",
    "skewed-t",
    "ged",
    "johnson-su",
    "normal-mixture",
    "t-mixture",
)
_DOF_RANGE = (2.1, 100.0)
# Quantile functions are slow, so each margin is tabulated, out to this tail probability.
_NODES, _RAREST = 4097, 1e-10


@dataclass(frozen=True, kw_only=True)
class Copula(Simulation, key="gaussian-copula", presets={"t-copula": {"family": "student-t"}}):
    """Each asset keeps its own skew and tails; ranks carry the dependence.

    Parameters
    ----------
    size, seed : int
    horizon : int or str
        Independent periods compounded into a scenario.
    window : int, optional
        Fit to only this many of the latest periods.
    family : {"gaussian", "student-t"}
        Under the Student t, assets tend to crash together.
    dof : float, optional
        Degrees of freedom of the Student t copula. Fitted by default.
    margins : str
        "pareto-tails" (the sample, with a generalised Pareto tail at each end), "empirical",
        "normal", "student-t", "skewed-t", "ged", "johnson-su", "normal-mixture" or "t-mixture".
    tail : float
        The share of the returns in each Pareto tail.

    References
    ----------
    Demarta and McNeil (2005), The t copula and related copulas.

    Examples
    --------
    >>> generator = co.scenarios.Copula(margins="empirical", size=1000)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(1,000 scenarios, 12 assets, 1 month)
    """

    family: str = "gaussian"
    dof: float | None = None
    margins: str = "pareto-tails"
    tail: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.family, "family", ("gaussian", "student-t"))
        check_choice(self.margins, "margins", _MARGINS)
        check_number(self.tail, "tail", above=0, most=0.4)
        if self.dof is not None:
            check_number(self.dof, "dof", least=1)
            if self.family == "gaussian":
                raise InputError('dof applies only with family="student-t".')

    def _model(self, history: History, rng: np.random.Generator) -> Model:
        from scipy.stats import norm, rankdata, t

        history.require(10, "A copula")
        ranks = rankdata(history.values, axis=0) / (len(history.values) + 1)
        dof = self.dof
        if self.family == "student-t" and dof is None:
            dof = _fit_dof(ranks)
            history.notes.append(f"Student t copula with {dof:.1f} degrees of freedom, fitted.")
        law = norm() if dof is None else t(dof)
        # A constant's rank is a half throughout, so its score is zero.
        root = square_root(_correlation(np.where(ranks == 0.5, 0, law.ppf(ranks)), dof))
        reach = np.arcsinh(law.isf(_RAREST))
        levels = law.cdf(np.sinh(np.linspace(-reach, reach, _NODES)))
        table = self._quantiles(history, levels)
        to_returns = _lookup(table, reach)
        if self.margins in ("pareto-tails", "empirical", "normal"):
            mean = history.values.mean(axis=0)
        else:
            floored = np.maximum(table, np.where(history.priced, -1, -np.inf)[:, None])
            mean = np.average((floored[:, 1:] + floored[:, :-1]) / 2, 1, np.diff(levels))

        def draw(out: Array) -> None:
            scores = rng.standard_normal(out.shape) @ root
            if dof is not None:
                scores *= np.sqrt(dof / rng.chisquare(dof, (len(out), 1)))
            out[:] = to_returns(scores)

        return Model(chained(history, history.steps, draw), history.compounded(mean))

    def _quantiles(self, history: History, levels: Array) -> Array:
        """Return a row of quantiles for each asset."""
        from cvaropt.estimation.fitting import fit_law

        if self.margins == "empirical":
            return np.quantile(history.values, levels, axis=0, method="hazen").T
        table = np.empty((len(history.assets), len(levels)))
        for column, returns in enumerate(history.values.T):
            with history.fitting(column) as pass_on:
                margin = fit_law(returns, self.margins, self.tail)
                table[column] = margin.ppf(levels)
                pass_on(margin.notes)
        return table


def _lookup(table: Array, reach: float) -> Callable[[Array], Array]:
    """Interpolate in rows of quantiles whose nodes are evenly spaced in asinh(score)."""
    values, slopes = table[:, :-1].ravel(), np.diff(table).ravel()
    starts = np.arange(len(table)) * (_NODES - 1)

    def to_returns(scores: Array) -> Array:
        place = np.clip((np.arcsinh(scores) / reach + 1) / 2, 0, 1 - 1e-12) * (_NODES - 1)
        node = place.astype(np.intp)
        return values[node + starts] + (place - node) * slopes[node + starts]

    return to_returns


def _correlation(scores: Array, dof: float | None) -> Array:
    """Return the copula's correlations. For the t, EM steps discount the wildest rows."""
    weighted = scores
    for _ in range(1 if dof is None else 10):
        scatter = weighted.T @ weighted
        values, axes, scale = principal_axes(scatter)
        if dof is not None:
            distances = (scores @ axes) ** 2 @ (1 / values)
            weighted = scores / np.sqrt(dof + distances)[:, None]
    return scatter / np.outer(scale, scale)


def _fit_dof(ranks: Array) -> float:
    """Maximise the likelihood of a ring of pairs, which works however many assets there are."""
    from scipy.optimize import minimize_scalar
    from scipy.special import betaln, stdtrit
    from scipy.stats import kendalltau

    ranks = ranks[:, np.ptp(ranks, axis=0) > 0]
    taus = [kendalltau(*pair)[0] for pair in zip(ranks.T, np.roll(ranks, 1, 1).T, strict=True)]
    rho = np.sin(np.pi / 2 * np.array(taus))
    proper = np.abs(rho) < 0.9999
    if not proper.any():
        return _DOF_RANGE[1]
    rho = rho[proper]
    levels, where = np.unique(ranks, return_inverse=True)

    def cost(log_dof: float) -> float:
        dof = np.exp(log_dof)
        scores = stdtrit(dof, levels)[where.reshape(ranks.shape)]
        x, y = scores[:, proper], np.roll(scores, 1, 1)[:, proper]
        joint = (dof + 2) / 2 * np.log1p((x * x - 2 * rho * x * y + y * y) / (dof * (1 - rho**2)))
        margins = (dof + 1) / 2 * (np.log1p(x * x / dof) + np.log1p(y * y / dof))
        return float((joint - margins).mean() - 2 * betaln(dof / 2, 0.5) - log_dof)

    return float(np.exp(minimize_scalar(cost, bounds=np.log(_DOF_RANGE), method="bounded").x))
