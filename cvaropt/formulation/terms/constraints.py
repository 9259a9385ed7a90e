"""Constraints that are not a limit on a measure."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array, PerAsset, align, positions
from cvaropt._base.text import listing
from cvaropt._base.units import Unit, figure
from cvaropt.formulation.forms import Linear, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.programme import Box, Count, Part, Row, Stated
from cvaropt.formulation.terms.base import Benchmark, Role, Scope
from cvaropt.formulation.terms.expressions import INFINITE, Constraint
from cvaropt.formulation.terms.listed import Listing

_Weights: TypeAlias = Annotated[PerAsset | None, Role.PER_ASSET, Unit.WEIGHT]


# What a holding must weigh to count towards a least count, unless a least weight is given.
_LEAST_HOLDING = 1e-4


class _Unstated(float):
    """A default that can be told from the same number given on purpose."""


_LONG_ONLY = _Unstated(0.0)


def share(value: Any) -> str:
    """Write a weight as it stands in a constraint's name."""
    if value is None or (isinstance(value, Real) and abs(float(value)) >= INFINITE):
        return "none"
    if not isinstance(value, Real):
        return "per asset"
    return figure(float(value), decimals=0) if value else "0"


def _box(market: Market, rule: "Bounds | Cash", where: Array) -> Box:
    sides, names = [], market.assets[where]
    for side, given, none in (("lower", rule.lower, -np.inf), ("upper", rule.upper, np.inf)):
        bounds = np.full(len(market.assets), none)
        if given is not None:
            bounds[where] = align(given, names, f"{rule}, {side}", infinite=True)
            bounds = np.where(np.abs(bounds) >= INFINITE, np.copysign(np.inf, bounds), bounds)
        if (bounds == -none).any():
            raise InputError(f"{rule}: the {side} bound cannot be {-none}. Use None for no bound.")
        sides.append(bounds)
    lower, upper = sides
    if (lower > upper).any():
        crossed = listing(map(repr, market.assets[lower > upper]))
        raise InputError(f"{rule}: the lower bound is above the upper for {crossed}. Swap them.")
    covered = np.zeros(len(market.assets), bool)
    covered[where] = True
    return Box(lower, upper, covered)


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(Constraint):
    """A floor and a cap on each weight. An asset that no `Bounds` covers is long-only.

    Parameters
    ----------
    lower, upper : number, per-asset values or None
        None is no bound.
    assets : sequence of names, optional
        Cover only these; by default all but cash. Where several `Bounds` overlap, all hold.
    benchmark : per-asset weights, optional
        Bound the active weights ``w - benchmark``. Such bounds do not allow short sales, and
        have no floor unless one is given.

    Examples
    --------
    >>> bands = co.Bounds(-0.02, 0.02, benchmark=1 / 12)
    >>> weights = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [bands]).weights
    >>> print(f"{weights.min():.1%} to {weights.max():.1%}")
    6.3% to 10.3%
    """

    lower: _Weights = _LONG_ONLY
    upper: _Weights = None
    _: KW_ONLY
    assets: Scope | None = None
    benchmark: Benchmark | None = None

    def __post_init__(self) -> None:
        if self.lower is _LONG_ONLY:
            object.__setattr__(self, "lower", 0.0 if self.benchmark is None else None)
        self._freeze("assets", needed_by="Bounds")

    def __str__(self) -> str:
        scope = "" if self.assets is None else f" on {listing(self.assets, 3)}"
        active = "" if self.benchmark is None else ", active"
        return f"Bounds({share(self.lower)}, {share(self.upper)}{active}){scope}"

    def forms(self, market: Market) -> list[Part]:
        if self.assets is None:
            box = _box(market, self, np.flatnonzero(market.risky))
        else:
            box = _box(market, self, positions(self.assets, market.assets, str(self)))
        if self.benchmark is None:
            return [box]
        centre = market.benchmark(self.benchmark)
        return [Box(centre + box.lower, centre + box.upper, np.zeros_like(box.covered), centre)]

    def _label(self, side: str) -> str:
        names = tuple(self.assets or ())
        scope = f"each of {len(names):,} weights" if names[4:] else listing(names) or "each weight"
        return f"{side} bound on {scope}{' against the benchmark' * (self.benchmark is not None)}"

    def _on_listed(self, listing: Listing) -> Self | None:
        if self.assets is None:
            return super()._on_listed(listing)
        lower, upper = (listing.values(side, self.assets) for side in (self.lower, self.upper))
        assets = listing.among(self.assets)
        against = None if self.benchmark is None else listing.benchmark(self.benchmark)
        listed = self._with(lower=lower, upper=upper, assets=assets, benchmark=against)
        return listed if assets else None


@dataclass(frozen=True, eq=False, repr=False)
class Cash(Constraint):
    """Let the portfolio hold cash, as one more asset that counts towards the budget.

    Parameters
    ----------
    lower, upper : float or None
        Bounds on its weight. A negative `lower` allows borrowing.
    rate : float, optional
        Its return over one scenario horizon; 0 by default.
    name : str
        If the scenarios have a column of this name, that column is the cash.
    borrow_rate : float, optional
        What borrowed cash costs, if that is more than `rate`. The difference counts as a cost.
        Either rate may be `annual`.

    Examples
    --------
    >>> returns = pd.DataFrame({"Stocks": [0.05, -0.03]})
    >>> cash = co.Cash(-0.5, rate=0.002, borrow_rate=0.004)
    >>> result = co.optimize(returns, co.Maximize(co.ExpectedReturn()), [cash])
    >>> result.weights.round(2).to_dict(), round(result.expected_return, 4)
    ({'Stocks': 1.5, 'Cash': -0.5}, 0.013)
    """

    lower: float | None = 0.0
    upper: float | None = None
    _: KW_ONLY
    rate: Annotated[Any, Unit.RATE] = None
    name: str = "Cash"
    borrow_rate: Annotated[Any, Unit.RATE] = None

    def __post_init__(self) -> None:
        for name, what in (("rate", "The cash rate"), ("borrow_rate", "The borrowing rate")):
            if (rate := getattr(self, name)) is not None:
                object.__setattr__(self, name, Unit.RATE.check(rate, what, above=-1))

    def __str__(self) -> str:
        return f"Cash({share(self.lower)}, {share(self.upper)})"

    def forms(self, market: Market) -> list[Part]:
        return [_box(market, self, np.flatnonzero(~market.risky))]

    def _label(self, side: str) -> str:
        return f"{side} bound on cash"


@dataclass(frozen=True, eq=False, repr=False)
class Budget(Constraint):
    """The sum of all weights: 1 is fully invested, 0 market-neutral, and None leaves it free.

    Parameters
    ----------
    total : float or None

    Examples
    --------
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [co.Budget(0.9)])
    >>> print(f"{result.weights.sum():.0%}")
    90%
    """

    total: float | None = 1.0

    def __post_init__(self) -> None:
        if self.total is not None:
            check_number(self.total, "The budget")

    def __str__(self) -> str:
        return f"Budget({share(self.total)})"

    @property
    def _subject(self) -> str:
        return "sum of the weights"

    def _label(self, side: str) -> str:
        return f"weights total {share(self.total)}"

    def forms(self, market: Market) -> list[Part]:
        if self.total is None:
            return []
        return [Row(combine((1, Linear(np.ones(len(market.assets))))), self.total, equal=True)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Holdings(Constraint, key="count"):
    """Limits on how many assets are held and how little of each, cash aside. Mixed-integer.

    Parameters
    ----------
    max_count, min_count : int, optional
        Without `min_weight`, a least count makes every holding at least 0.01%.
    min_weight : float, optional
        The least size of a position, long or short, that is held at all.
    assets : sequence of names, optional
        Count and size only these. Several `Holdings` may stand together.

    Examples
    --------
    >>> few = co.Holdings(max_count=2)
    >>> weights = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [few]).weights
    >>> int((weights > 0).sum())
    2
    """

    max_count: int | None = None
    min_weight: Annotated[float | None, Unit.WEIGHT] = None
    assets: Annotated[Iterable[Hashable] | None, Role.NAMES] = None
    min_count: int | None = None

    def __post_init__(self) -> None:
        if self.max_count is None and self.min_weight is None and self.min_count is None:
            raise InputError("Holdings needs max_count, min_weight or min_count.")
        self._freeze("assets", needed_by="Holdings")
        if self.max_count is not None:
            check_count(self.max_count, "max_count", least=int(self.assets is None))
        if self.min_count is not None:
            check_count(self.min_count, "min_count", least=0)
            if self.max_count is not None and self.min_count > self.max_count:
                raise InputError(f"{self}: min_count is above max_count. Swap them.")
        if self.min_weight is not None:
            check_number(self.min_weight, "min_weight", least=0)

    def __str__(self) -> str:
        details = [] if self.min_count is None else [f"min_count={self.min_count}"]
        details += [] if self.max_count is None else [f"max_count={self.max_count}"]
        details += [] if self.min_weight is None else [f"min_weight={share(self.min_weight)}"]
        return f"Holdings({', '.join(details)}){self._among}"

    @property
    def _among(self) -> str:
        return f" among {listing(self.assets, 3)}" if self.assets else ""

    @property
    def _least(self) -> float:
        return self.min_weight or (_LEAST_HOLDING if self.min_count else 0.0)

    def forms(self, market: Market) -> list[Part]:
        counted = market.members(self.assets, str(self)) > 0
        most = len(counted) if self.max_count is None else self.max_count
        return [Count(counted, most, self._least, self.min_count or 0)]

    def _label(self, side: str) -> str:
        if side == "smallest":
            return f"each holding{self._among} at least {share(self._least)}"
        if side == "fewest":
            return f"at least {self.min_count} holding{'s' * (self.min_count != 1)}{self._among}"
        count = "number of" if self.max_count is None else f"at most {self.max_count}"
        return f"{count} holding{'s' * (self.max_count != 1)}{self._among}"


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Constraint):
    """Your own convex CVXPY constraints on the weights.

    Parameters
    ----------
    build : callable
        Takes the weights, a CVXPY vector, and the Index of assets in the same order, and
        returns a constraint or a list: ``lambda w, assets: w[assets.get_loc("A")] <= 0.1``.
    name : str, optional

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [0.03, 0.01], "B": [0.01, 0.0]})
    >>> rule = co.Custom(lambda w, assets: w[0] <= 3 * w[1])
    >>> co.optimize(returns, co.Maximize(co.ExpectedReturn()), [rule]).weights.round(3).tolist()
    [0.75, 0.25]
    """

    build: Callable[[Any, pd.Index], Any]
    _: KW_ONLY
    name: str | None = None

    def __str__(self) -> str:
        return f"Custom({self.name or ''})"

    @property
    def label(self) -> str:
        return self.name or "custom constraint"

    def _on_listed(self, listing: Listing) -> Self:
        return self._with(build=partial(_on_all, self.build, listing.assets, listing.keep))

    def forms(self, market: Market) -> list[Part]:
        import cvxpy as cp

        def build(weights: Any) -> list[Any]:
            built = self.build(weights, market.assets)
            return list(built) if isinstance(built, list | tuple) else [built]

        try:
            rules = build(cp.Variable(len(market.assets)))
        except (TypeError, ValueError, LookupError) as error:
            raise InputError(
                f"{self}: build(weights, assets) failed with {type(error).__name__}: {error}"
            ) from error
        for rule in rules:
            if not isinstance(rule, cp.Constraint):
                raise InputError(f"{self} must return CVXPY constraints; got {rule!r}.")
            if not rule.is_dcp() or any(
                v.attributes["boolean"] or v.attributes["integer"] for v in rule.variables()
            ):
                raise InputError(
                    f"{self} is not convex by CVXPY's rules: {rule}. Keep a convex expression "
                    "below a concave one; for counts and minimum positions use Holdings."
                )
        return [Stated(build)]


def _on_all(build: Any, assets: pd.Index, keep: Array, weights: Any, _: pd.Index) -> Any:
    """Show a user's constraint every asset, with a weight of zero for those not listed."""
    from scipy import sparse

    return build(sparse.eye(len(assets), format="csc")[:, keep] @ weights, assets)
