"""Opinions about the coming horizon, for `entropy_pooling` and `black_litterman`."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, TypeAlias

import pandas as pd

from cvaropt._base.checks import check_choice, check_confidence, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label
from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import Array, align, check_unique
from cvaropt._base.units import Annual, Unit

Subject: TypeAlias = Hashable | Mapping[Any, float] | pd.Series


@dataclass(frozen=True)
class FigureView:
    """A view on one figure of an asset or a portfolio."""

    _unit: ClassVar = Unit.RETURN

    of: Subject
    relation: str
    value: float
    _: KW_ONLY
    certainty: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "of", _check_subject(self.of))
        check_choice(self.relation, "relation", ("==", "<=", ">="))
        object.__setattr__(self, "value", self._unit.check(self.value, "value"))
        check_number(self.certainty, "certainty", least=0, most=1)

    def _describe(self, figure: str) -> str:
        return f"{figure} of {_name(self.of)} {self.relation} {percent(self.value)}"


@dataclass(frozen=True)
class MeanView(FigureView):
    """A view on an expected return, such as ``MeanView("Enrgy", ">=", 0.015)``.

    Parameters
    ----------
    of : name or mapping
        An asset, or weights: ``{"A": 1, "B": -1}`` is the margin of A over B.
    relation : {"==", "<=", ">="}
    value : float
        Over the horizon of the scenarios, or `annual`.
    certainty : float
        How far to go, from 0 to 1, from the figure without views to `value`.

    Examples
    --------
    >>> print(co.scenarios.MeanView("Enrgy", ">=", co.annual(0.12)))
    mean of Enrgy >= 12% a year
    """

    def __str__(self) -> str:
        return self._describe("mean")


@dataclass(frozen=True)
class VolatilityView(FigureView):
    """A view on a standard deviation. The parameters are those of `MeanView`.

    Examples
    --------
    >>> print(co.scenarios.VolatilityView("Enrgy", "==", 0.08))
    volatility of Enrgy == 8%
    """

    _unit: ClassVar = Unit.VOLATILITY

    def __post_init__(self) -> None:
        super().__post_init__()
        self._unit.check(self.value, "A volatility", above=0)

    def __str__(self) -> str:
        return self._describe("volatility")


@dataclass(frozen=True)
class CVaRView(FigureView):
    """A view on CVaR at `confidence`, positive for a loss.

    Parameters
    ----------
    confidence : float
        The other parameters are those of `MeanView`.

    Examples
    --------
    >>> print(co.scenarios.CVaRView("Money", ">=", 0.15, confidence=0.9))
    CVaR(0.9) of Money >= 15%
    """

    _unit: ClassVar = Unit.LOSS

    _: KW_ONLY
    confidence: float = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        check_confidence(self.confidence)

    def __str__(self) -> str:
        return self._describe(f"CVaR({self.confidence:g})")


@dataclass(frozen=True)
class RankingView:
    """A view that each asset or portfolio in `order` has a mean no lower than the next.

    Parameters
    ----------
    order : sequence of names or mappings
        Best first.
    certainty : float
        As for `MeanView`.

    Examples
    --------
    >>> print(co.scenarios.RankingView(["Hlth", "Utils", "Telcm"]))
    mean of Hlth >= Utils >= Telcm
    """

    order: Sequence[Subject]
    _: KW_ONLY
    certainty: float = 1.0

    def __post_init__(self) -> None:
        listed = isinstance(self.order, Iterable) and not isinstance(self.order, str | Mapping)
        order = tuple(map(_check_subject, self.order)) if listed else ()
        if len(order) < 2:
            raise InputError(f"A ranking lists two or more assets, best first; got {self.order!r}.")
        check_unique(pd.Index([one for one in order if not isinstance(one, dict)]), "A ranking")
        object.__setattr__(self, "order", order)
        check_number(self.certainty, "certainty", least=0, most=1)

    def __str__(self) -> str:
        return "mean of " + " >= ".join(map(_name, self.order))


View: TypeAlias = FigureView | RankingView


def check_views(views: View | Iterable[View], horizon: Horizon) -> list[View]:
    """Return the views as a list, with annual figures restated for the horizon."""
    listed: list[Any] = list(views) if isinstance(views, list | tuple | Iterator) else [views]
    for view in listed:
        if not isinstance(view, MeanView | VolatilityView | CVaRView | RankingView):
            raise InputError(
                f"A view is a MeanView, VolatilityView, CVaRView or RankingView; got {view!r}."
            )
        if isinstance(view, FigureView):
            view._unit.doubt_year(view.value, horizon, f"The view '{view}'")
    return [
        replace(view, value=float(view._unit.per_horizon(view.value, horizon, f"'{view}'")))
        if isinstance(view, FigureView) and isinstance(view.value, Annual)
        else view
        for view in listed
    ]


def weights_of(subject: Subject, assets: pd.Index, view: View) -> Array:
    """Return the portfolio that a view speaks of."""
    held = subject if isinstance(subject, dict) else {subject: 1.0}
    return align(held, assets, f"The view '{view}'", fill=0.0)


def percent(value: float | Annual) -> str:
    """Write a return as a percentage, and an amount of money as it is."""
    if isinstance(value, Annual):
        return str(value)
    return f"{100 * value:.4g}%" if abs(value) < 10 else f"{value:,.6g}"


def _check_subject(subject: Any) -> Subject:
    subject = by_label(subject)
    if isinstance(subject, pd.Series):
        check_unique(subject.index, "A view's weights")
    if isinstance(subject, Mapping | pd.Series):
        held = {name: check_number(x, f"The weight of {name!r}") for name, x in subject.items()}
        if any(held.values()):
            return held
    elif isinstance(subject, Hashable):
        return subject
    raise InputError(
        f"A view is on an asset's name, or on weights such as {{'A': 1, 'B': -1}}; got {subject!r}."
    )


def _name(subject: Subject) -> str:
    if not isinstance(subject, dict):
        return str(subject)
    terms = [f"{weight:+g} {name}" for name, weight in subject.items()]
    return f"({' '.join(terms[:4]).removeprefix('+')}{' ...' * (len(terms) > 4)})"
