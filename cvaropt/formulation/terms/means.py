"""Expected returns that follow less of the sample's noise: by name, or at their worst."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label
from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.units import Annual, Unit
from cvaropt.formulation.forms import Kinked
from cvaropt.formulation.market import Market
from cvaropt.formulation.terms.base import Role, Term
from cvaropt.scenarios.means import bayes_stein, equilibrium_means

ESTIMATORS: dict[str, Any] = {"bayes-stein": bayes_stein, "equilibrium": equilibrium_means}
# By name, what a note says of them.
NAMED = {
    "bayes-stein": "the scenarios' means, shrunk by the Bayes-Stein rule",
    "equilibrium": "those at which the market portfolio is the best, by default equal weights",
    "worst-case": "the scenarios' means, each one standard error worse",
}


@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseMeans(Term):
    """Expected returns taken at their worst, for ``expected_returns=``.

    If each mean m may be wrong by up to its radius r, the least that weights w can earn is
    ``m'w - r'|w|``. That stands for the expected return in objectives, limits, frontiers and the
    result. It is linear in the programme, so it costs no speed.

    Parameters
    ----------
    radius : number or per-asset values, optional
        Over one horizon, or `annual`. By default one standard error of each asset's mean, which
        is what ``expected_returns="worst-case"`` asks for. Cash has none.
    means : per-asset values, "bayes-stein" or "equilibrium", optional
        By default the scenarios' means.

    References
    ----------
    Tütüncü and Koenig (2004), Robust asset allocation.

    Examples
    --------
    >>> returns = pd.DataFrame({"Bold": [0.08, -0.02], "Calm": [0.03, 0.01]})
    >>> doubt = co.WorstCaseMeans({"Bold": 0.02, "Calm": 0.005})
    >>> result = co.optimize(returns, co.Maximize(co.ExpectedReturn()), expected_returns=doubt)
    >>> result.weights.idxmax(), round(result.expected_return, 4)
    ('Calm', 0.015)
    """

    radius: Annotated[Any, Role.PER_ASSET, Unit.RETURN] = None
    means: Annotated[Any, Role.PER_ASSET, Unit.RETURN] = None

    def _radius(self, market: Market) -> Array:
        if self.radius is not None:
            radius = market.vector(self.radius, "The radius of the means")
            if (radius < 0).any():
                raise InputError("The radius of the means must be 0 or more.")
            return radius
        scenarios = market.scenarios
        count = scenarios.observations or scenarios.effective_size
        if np.isinf(count):
            raise InputError(
                "These scenarios have stated means, which have no standard error. Give the radius "
                "of the means."
            )
        return np.asarray(np.sqrt(np.diag(market.variance.matrix) / max(count - 1, 1)))


Means: TypeAlias = PerAsset | Annual | str | WorstCaseMeans | None


def check_means(means: Means, horizon: Horizon) -> Means:
    """Read a name, or restate the annual figures."""
    if isinstance(means, WorstCaseMeans):
        if isinstance(means.means, WorstCaseMeans) or str(means.means).lower() == "worst-case":
            raise InputError("The worst case is taken once. Leave out the means, or state them.")
        return means._at_horizon(horizon)._with(means=check_means(means.means, horizon))
    means = Unit.RETURN.per_horizon(by_label(means), horizon, "expected_returns")
    if isinstance(means, str):
        return check_choice(means.lower().replace("_", "-"), "expected_returns", NAMED)
    return means


def expect(market: Market, means: Means) -> None:
    """Give `market` its expected returns."""
    if isinstance(means, str) and means == "worst-case":
        means = WorstCaseMeans()
    if isinstance(means, WorstCaseMeans):
        radius = means._radius(market) * market.risky
        market.doubt, means = Kinked(0 * radius, radius, radius), means.means
    if isinstance(means, str):
        means = ESTIMATORS[means](market.scenarios)
    if means is not None:
        market.stated = market.vector(means, "expected_returns", cash=market.cash_rate)


def about_means(means: Means) -> str | None:
    """Say what stands for the expected returns, unless the user gave the very figures."""
    if isinstance(means, WorstCaseMeans):
        return (
            "Expected returns are at their worst: each mean less its radius, against the position."
        )
    return f"Expected returns are {NAMED[means]}." if isinstance(means, str) else None
