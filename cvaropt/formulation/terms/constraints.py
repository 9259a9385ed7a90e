"""Constraints that are not a limit on a measure."""

from collections.abc import Callable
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
from cvaropt.formulation.terms.base import Role, Scope, asset_names
from cvaropt.formulation.terms.expressions import INFINITE, Constraint
from cvaropt.formulation.terms.restating import Listing

_Weights: TypeAlias = Annotated[PerAsset | None, Role.PER_ASSET, Unit.WEIGHT]


def _share(value: Any) -> str:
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
    """

    lower: _Weights = 0.0
    upper: _Weights = None
    _: KW_ONLY
    assets: Scope | None = None

    def __post_init__(self) -> None:
        if self.assets is not None:
            object.__setattr__(self, "assets", asset_names(self.assets, "Bounds"))

    def __str__(self) -> str:
        scope = "" if self.assets is None else f" on {listing(self.assets, 3)}"
        return f"Bounds({_share(self.lower)}, {_share(self.upper)}){scope}"

    def forms(self, market: Market) -> list[Part]:
        if self.assets is None:
            return [_box(market, self, np.flatnonzero(market.risky))]
        return [_box(market, self, positions(self.assets, market.assets, str(self)))]

    def _label(self, side: str) -> str:
        scope = "each weight" if self.assets is None else listing(self.assets, 3)
        return f"{side} bound on {scope}"

    def _on_listed(self, listing: Listing) -> Self | None:
        if self.assets is None:
            return super()._on_listed(listing)
        lower, upper = (listing.values(side, self.assets) for side in (self.lower, self.upper))
        assets = listing.among(self.assets)
        return self._with(lower=lower, upper=upper, assets=assets) if assets else None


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
    """

    lower: float | None = 0.0
    upper: float | None = None
    _: KW_ONLY
    rate: Annotated[Any, Unit.RATE] = None
    name: str = "Cash"

    def __post_init__(self) -> None:
        if self.rate is not None:
            object.__setattr__(self, "rate", Unit.RATE.check(self.rate, "The cash rate", above=-1))

    def __str__(self) -> str:
        return f"Cash({_share(self.lower)}, {_share(self.upper)})"

    def forms(self, market: Market) -> list[Part]:
        return [_box(market, self, np.flatnonzero(~market.risky))]

    def _label(self, side: str) -> str:
        return f"{side} bound on cash"


@dataclass(frozen=True, eq=False, repr=False)
class Budget(Constraint):
    """The sum of all weights: 1 is fully invested, 0 market-neutral, and None leaves it free."""

    total: float | None = 1.0

    def __post_init__(self) -> None:
        if self.total is not None:
            check_number(self.total, "The budget")

    def __str__(self) -> str:
        return f"Budget({_share(self.total)})"

    @property
    def _subject(self) -> str:
        return "sum of the weights"

    def _label(self, side: str) -> str:
        return f"weights total {_share(self.total)}"

    def forms(self, market: Market) -> list[Part]:
        if self.total is None:
            return []
        return [Row(combine((1, Linear(np.ones(len(market.assets))))), self.total, equal=True)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Holdings(Constraint):
    """Limits on how many assets are held and how little of each, cash aside. Mixed-integer.

    Parameters
    ----------
    max_count : int, optional
    min_weight : float, optional
        The least size of a position, long or short, that is held at all.
    """

    max_count: int | None = None
    min_weight: float | None = None

    def __post_init__(self) -> None:
        if self.max_count is None and self.min_weight is None:
            raise InputError("Holdings needs max_count, min_weight or both.")
        if self.max_count is not None:
            check_count(self.max_count, "max_count")
        if self.min_weight is not None:
            check_number(self.min_weight, "min_weight", least=0)

    def __str__(self) -> str:
        details = [] if self.max_count is None else [f"max_count={self.max_count}"]
        details += [] if self.min_weight is None else [f"min_weight={_share(self.min_weight)}"]
        return f"Holdings({', '.join(details)})"

    def forms(self, market: Market) -> list[Part]:
        return [Count(market.risky, self.max_count or len(market.assets), self.min_weight or 0.0)]

    def _label(self, side: str) -> str:
        if side == "count":
            return f"at most {self.max_count} holdings" if self.max_count else "number of holdings"
        return f"each holding at least {_share(self.min_weight)}"


@dataclass(frozen=True, eq=False, repr=False)
class Custom(Constraint):
    """Your own convex CVXPY constraints on the weights.

    Parameters
    ----------
    build : callable
        Takes the weights, a CVXPY vector, and the Index of assets in the same order, and
        returns a constraint or a list: ``lambda w, assets: w[assets.get_loc("A")] <= 0.1``.
    name : str, optional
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
