"""VaR and CVaR of a portfolio."""

from cvaropt._base.labels import PerAsset
from cvaropt.risk.laws import Outcomes, law_of


def var(
    scenarios: Outcomes,
    weights: PerAsset,
    confidence: float = 0.95,
    *,
    method: str | None = None,
    benchmark: PerAsset | None = None,
) -> float:
    """Return value at risk: the smallest loss whose cumulative probability reaches `confidence`.

    Parameters
    ----------
    scenarios : ScenarioSet, DataFrame, array or Moments
    weights : sequence, mapping or Series
        Shares of value, or amounts of money for a figure in money. They are not rescaled.
    confidence : float
    method : {"scenario", "normal"}, optional
        "normal" uses only the mean and covariance, and is the default for `Moments`.
    benchmark : sequence, mapping or Series, optional
        Weights to measure the loss against. Assets left out have none.

    Returns
    -------
    float
        Positive for a loss, over the horizon of the scenarios.

    Examples
    --------
    >>> co.risk.var([-0.04, -0.02, 0.01, 0.03], [1], 0.75)
    0.02
    """
    return float(law_of(scenarios, weights, confidence, method, benchmark).figures()[0])


def cvar(
    scenarios: Outcomes,
    weights: PerAsset,
    confidence: float = 0.95,
    *,
    method: str | None = None,
    benchmark: PerAsset | None = None,
) -> float:
    """Return conditional value at risk: the mean loss in the worst 1 - `confidence` of outcomes.

    It is ``VaR + E[max(loss - VaR, 0)] / (1 - confidence)``.

    Parameters
    ----------
    scenarios, weights, confidence, method, benchmark
        As for `var`.

    References
    ----------
    Rockafellar and Uryasev (2002), Conditional value-at-risk for general loss distributions.

    Examples
    --------
    >>> round(co.risk.cvar([-0.04, -0.02, 0.01, 0.03], [1], 0.5), 4)
    0.03
    """
    return float(law_of(scenarios, weights, confidence, method, benchmark).figures()[1])
