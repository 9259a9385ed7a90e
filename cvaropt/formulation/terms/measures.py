"""Measures of return and risk, over the horizon of the scenarios. Losses are positive."""

from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import Annotated, Any, Literal

import numpy as np

from cvaropt._base.checks import check_choice, check_confidence, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.units import Unit, figure
from cvaropt.formulation.forms import Form, Linear, Root, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.tails import Drawdown, Entropic, Quantile, Tail
from cvaropt.formulation.terms.base import Benchmark, Level
from cvaropt.formulation.terms.expressions import Expression, Measure


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedReturn(Measure, key="expected-return"):
    """The mean return, net of trading costs when there are any.

    It is ``m'w``, where m holds the scenarios' means, or the ``expected_returns`` given.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> best = co.optimize(returns, co.Minimize(co.CVaR()), [co.ExpectedReturn() >= "12% a year"])
    >>> print(f"{best.annual_return:.1%}")
    12.0%
    """

    unit = Unit.RETURN

    def forms(self, market: Market) -> Form:
        gross = Linear(market.expected)
        charges = [(-1, form) for form in (market.cost, market.doubt) if form is not None]
        return combine((1, gross), *charges) if charges else gross

    def _remedy(self) -> str:
        return (
            "Net of trading costs, or at its worst, return can only be kept high: maximise it or "
            "set a floor."
        )


def counts_return(expression: Expression) -> bool:
    """Whether the expected return, and with it the costs, is among its measures."""
    return any(isinstance(measure, ExpectedReturn) for _, measure in expression._terms)


@dataclass(frozen=True, eq=False, repr=False)
class Variance(Measure, key="variance"):
    """The variance of the return.

    It is ``w'Cw``, where C is the covariance of the scenarios as a distribution: equal rows divide
    by n, not n - 1.

    References
    ----------
    Markowitz (1952), Portfolio selection.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.Variance()))
    >>> round(least.objective_value, 6)
    0.001087
    """

    unit = Unit.VARIANCE

    def forms(self, market: Market) -> Form:
        return market.variance


@dataclass(frozen=True, eq=False, repr=False)
class Volatility(Measure, key="volatility"):
    """The standard deviation of the return.

    It is ``sqrt(w'Cw)``, the root of `Variance`. A limit on it may be `annual`.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.Volatility()))
    >>> print(f"{least.objective_value:.2%}")
    3.30%
    """

    unit = Unit.VOLATILITY

    def forms(self, market: Market) -> Form:
        return Root(market.variance)


@dataclass(frozen=True, eq=False, repr=False)
class TrackingError(Measure, key="tracking-error"):
    """The standard deviation of the return less the benchmark's.

    It is ``sqrt((w - b)'C(w - b))`` for benchmark weights b. A limit on it may be `annual`.

    Parameters
    ----------
    benchmark : per-asset weights, a column's name, or a Series of dated returns
        A series cannot be bought. See `with_benchmark` for generated scenarios.

    References
    ----------
    Roll (1992), A mean/variance analysis of tracking error.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> near = co.TrackingError(1 / 12) <= "2% a year"
    >>> result = co.optimize(returns, co.Minimize(co.CVaR()), [near])
    >>> print(f"{result.constraints.loc[str(near), 'value']:.3%}")
    0.577%
    """

    benchmark: Benchmark
    unit = Unit.VOLATILITY

    def forms(self, market: Market) -> Form:
        return Root(market.tracking(self.benchmark)[0])


class TailMeasure(Measure):
    """A loss at a level of confidence."""

    confidence: Level
    unit = Unit.LOSS

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", check_confidence(self.confidence))

    @property
    def label(self) -> str:
        relative = getattr(self, "benchmark", None) is not None
        return f"{100 * self.confidence:.8g}% {self._noun()}{' against the benchmark' * relative}"

    def _noun(self) -> str:
        return type(self).__name__

    def _details(self) -> list[str]:
        return []

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join([f'{self.confidence:.10g}', *self._details()])})"


@dataclass(frozen=True, eq=False, repr=False)
class CVaR(TailMeasure, key="cvar"):
    """Conditional value at risk: the mean loss in the worst ``1 - confidence`` of outcomes.

    It is the least of ``t + E[max(loss - t, 0)] / (1 - confidence)`` over t, which is exact for
    ties, fractional tails and unequal probabilities.

    Parameters
    ----------
    confidence : float
    benchmark : per-asset weights, a column's name or a Series of dated returns, optional
        Measure the loss against this portfolio.

    References
    ----------
    Rockafellar and Uryasev (2002), Conditional value-at-risk for general loss distributions.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.CVaR(0.95)))
    >>> print(f"{least.objective_value:.2%}")
    7.10%
    """

    confidence: Level = 0.95
    _: KW_ONLY
    benchmark: Benchmark | None = None

    def _details(self) -> list[str]:
        return [] if self.benchmark is None else ["relative"]

    def forms(self, market: Market) -> Form:
        if self.benchmark is None:
            return market.cvar(self.confidence)
        return Tail(market.relative(self.benchmark), self.confidence)


@dataclass(frozen=True, eq=False, repr=False)
class VaR(TailMeasure, key="var"):
    """Value at risk: the smallest loss whose cumulative probability reaches `confidence`.

    Parameters
    ----------
    confidence : float
    method : {"scenario", "normal", "student-t"}
        "scenario" is exact and mixed-integer, so it runs against a time limit. The others
        take the mean and covariance of the scenarios and are convex.
    dof : float
        Degrees of freedom of "student-t", above 2.
    benchmark : per-asset weights, a column's name or a Series of dated returns, optional
        Measure the loss against this portfolio.

    References
    ----------
    Gaivoronski and Pflug (2005), Value-at-risk in portfolio optimization.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.VaR(0.95, method="normal")))
    >>> print(f"{least.objective_value:.2%}")
    4.58%
    """

    confidence: Level = 0.95
    _: KW_ONLY
    method: Literal["scenario", "normal", "student-t"] = "scenario"
    dof: float = 5.0
    benchmark: Benchmark | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.method, "method", ("scenario", "normal", "student-t"))
        check_number(self.dof, "dof", above=2)

    def _noun(self) -> str:
        return {"scenario": "VaR", "normal": "normal VaR"}.get(self.method, "Student-t VaR")

    def _details(self) -> list[str]:
        model = {"scenario": [], "normal": ["normal"], "student-t": [f"student-t {self.dof:g}"]}
        return model[self.method] + ([] if self.benchmark is None else ["relative"])

    def forms(self, market: Market) -> Form:
        if self.method == "scenario":
            return Quantile(market.relative(self.benchmark), self.confidence)
        if self.method == "normal":
            multiple = NormalDist().inv_cdf(self.confidence)
        else:
            from scipy.special import stdtrit

            multiple = float(stdtrit(self.dof, self.confidence) * np.sqrt(1 - 2 / self.dof))
        square, mean = market.variance, 0.0
        if self.benchmark is not None:
            square, mean = market.tracking(self.benchmark)
        mean_loss = Linear(-market.mean, mean)
        return combine((multiple, Root(square)), (1, mean_loss))


@dataclass(frozen=True, eq=False, repr=False)
class EVaR(TailMeasure, key="evar"):
    """Entropic value at risk: a coherent measure between CVaR and the worst loss.

    It is the least of ``z * log(E[exp(loss / z)] / (1 - confidence))`` over z > 0.

    Parameters
    ----------
    confidence : float

    References
    ----------
    Ahmadi-Javid (2012), Entropic value-at-risk: a new coherent risk measure.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.EVaR(0.9)))
    >>> print(f"{least.objective_value:.2%}")
    8.00%
    """

    confidence: Level = 0.95

    def forms(self, market: Market) -> Form:
        return Entropic(market.losses, self.confidence)


@dataclass(frozen=True, eq=False, repr=False)
class CDaR(TailMeasure, key="cdar"):
    """Conditional drawdown at risk: the CVaR of the falls of summed returns from their peak.

    The scenarios must be consecutive periods.

    Parameters
    ----------
    confidence : float

    References
    ----------
    Chekhlov, Uryasev and Zabarankin (2005), Drawdown measure in portfolio optimization.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.CDaR(0.9)))
    >>> print(f"{least.objective_value:.2%}")
    21.98%
    """

    confidence: Level = 0.95

    def forms(self, market: Market) -> Form:
        if not market.scenarios.ordered:
            raise InputError(
                f"{self} needs scenarios in time order, and these have none. Use one-period "
                "historical scenarios, or say that the rows are consecutive with "
                f"ScenarioSet(returns, ordered=True). CVaR({self.confidence:g}) needs no order."
            )
        return Drawdown(market.losses, self.confidence)


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedLoss(Measure, key="expected-loss"):
    """The mean amount by which the return falls below `threshold`, counting zero above it.

    It is ``E[max(threshold - return, 0)]``, the first lower partial moment.

    Parameters
    ----------
    threshold : float or annual figure

    References
    ----------
    Fishburn (1977), Mean-risk analysis with risk associated with below-target returns.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> least = co.optimize(returns, co.Minimize(co.ExpectedLoss(-0.01)))
    >>> print(f"{least.objective_value:.2%}")
    0.61%
    """

    threshold: Annotated[Any, Unit.RETURN] = 0.0
    unit = Unit.LOSS

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", Unit.RETURN.check(self.threshold, "threshold"))

    @property
    def label(self) -> str:
        below = f" below {figure(self.threshold, decimals=0)}" if self.threshold else ""
        return f"expected loss{below}"

    def __str__(self) -> str:
        return f"ExpectedLoss({figure(self.threshold, decimals=0)})"

    def forms(self, market: Market) -> Form:
        return Tail(market.losses, 0.0, -self.threshold)
