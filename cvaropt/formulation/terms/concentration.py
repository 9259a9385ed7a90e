"""Limits on large issuers: the 5/10/40 rule and its like."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label
from cvaropt._base.labels import Array, positions
from cvaropt._base.units import Unit
from cvaropt.formulation.forms import Form, Linear, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.programme import Box, Part, Row
from cvaropt.formulation.steps import Large
from cvaropt.formulation.terms.base import Role
from cvaropt.formulation.terms.constraints import share
from cvaropt.formulation.terms.expressions import Constraint, Measure

_Weight: TypeAlias = Annotated[float, Unit.WEIGHT]
_Issuers: TypeAlias = Annotated[Any, Role.PER_ASSET]
_Exempt: TypeAlias = Annotated[Iterable[Hashable] | None, Role.NAMES]


def _issuers(term: "LargePositions | UCITS", market: Market) -> tuple[Array, list[Hashable]]:
    """Number each asset's issuer from 0, with -1 for what is exempt; and name the issuers."""
    given, names = by_label(term.issuers), list(market.assets)
    if isinstance(given, Mapping | pd.Series):
        stated = dict(
            zip(
                positions(given.keys(), market.assets, "issuers"), dict(given).values(), strict=True
            )
        )
    elif given is None:
        stated = {}
    elif np.shape(given) in ((len(names),), (market.risky.sum(),)):
        places = np.flatnonzero(market.risky | (len(given) == len(names)))
        stated = dict(zip(places, given, strict=True))
    else:
        raise InputError(f"issuers must map assets to their issuers; got {given!r:.60}.")
    for place, issuer in stated.items():
        if not isinstance(issuer, Hashable):
            raise InputError(f"issuers: give {names[place]!r} one issuer; got {issuer!r:.60}.")
        if not (pd.isna(issuer) or issuer == ""):
            names[place] = issuer
    counted = market.risky & ~market.members(term.exempt or (), "exempt").astype(bool)
    numbers: dict[Hashable, int] = {}
    found = [
        numbers.setdefault(name, len(numbers)) if counts else -1
        for name, counts in zip(names, counted, strict=True)
    ]
    return np.array(found), list(numbers)


def large_issuers(rule: Constraint, market: Market, weights: Array) -> pd.Series:
    """The weights of the issuers that `rule` counts as large, the largest first."""
    found: dict[Hashable, float] = {}
    for term in rule._walk():
        if isinstance(term, LargePositions | UCITS):
            numbers, names = _issuers(term, market)
            large = Large(numbers, term.above)
            totals = large.members @ weights
            found |= {names[k]: totals[k] for k in np.flatnonzero(large.counts(totals))}
    index = pd.Index(list(found), dtype=object, tupleize_cols=False)
    return pd.Series(list(found.values()), index, float).sort_values(ascending=False, kind="stable")


@dataclass(frozen=True, eq=False, repr=False)
class LargePositions(Measure, key="large-positions"):
    """The total weight of the issuers that weigh more than `above`. Mixed-integer.

    An issuer's weight is the net weight of its assets. One at exactly `above` is not large.

    Parameters
    ----------
    above : float
    issuers : mapping or Series, optional
        Each asset's issuer. An asset that is left out is its own.
    exempt : sequence of names, optional
        Assets that do not count, such as government bonds and funds. Cash never does.

    Examples
    --------
    >>> rules = [co.LargePositions(above=0.1) <= 0.4]
    >>> weights = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), rules).weights
    >>> print(f"{weights[weights > 0.10001].sum():.0%}")
    40%
    """

    above: _Weight = 0.05
    issuers: _Issuers = None
    _: KW_ONLY
    exempt: _Exempt = None
    unit = Unit.WEIGHT

    def __post_init__(self) -> None:
        check_number(self.above, "above", least=0)
        self._freeze("exempt")

    @property
    def label(self) -> str:
        return f"total of issuers above {share(self.above)}"

    def __str__(self) -> str:
        return f"LargePositions({share(self.above)})"

    def forms(self, market: Market) -> Form:
        numbers, names = _issuers(self, market)
        return Large(numbers, self.above) if names else Linear(np.zeros(len(numbers)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UCITS(Constraint, key="ucits"):
    """The 5/10/40 rule: no issuer above 10%, and those above 5% at most 40% together.

    Other thresholds give other rules: ``UCITS(cap=0.25, total=0.5)`` is the 25/5/50 test of a US
    regulated investment company. Mixed-integer.

    Parameters
    ----------
    above, cap, total : float
        The weight above which an issuer is large, the most for one, and for the large together.
    issuers, exempt
        As in `LargePositions`. Exempt assets have no cap here; give them theirs with `Bounds`.

    References
    ----------
    Directive 2009/65/EC, Article 52.

    Examples
    --------
    >>> rule = co.UCITS(exempt=["Utils"], issuers={"Chems": "Acme", "Manuf": "Acme"})
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [rule])
    >>> list(result.labels.values())[:2]
    ['Each issuer at most 10%', 'Total of issuers above 5% at most 40%']
    """

    above: _Weight = 0.05
    cap: _Weight = 0.10
    total: _Weight = 0.40
    issuers: _Issuers = None
    exempt: _Exempt = None

    def __post_init__(self) -> None:
        check_number(self.cap, "cap", least=check_number(self.above, "above", least=0))
        check_number(self.total, "total", least=0)
        self._freeze("exempt")

    @property
    def label(self) -> str:
        return f"the {self._thresholds} rule"

    @property
    def _thresholds(self) -> str:
        return "/".join(f"{100 * x:g}" for x in (self.above, self.cap, self.total))

    def __str__(self) -> str:
        return f"UCITS({self._thresholds})"

    @property
    def _subject(self) -> str:
        return f"total of issuers above {share(self.above)}"

    def _label(self, side: str) -> str:
        if side == "issuer":
            return f"each issuer at most {share(self.cap)}"
        return f"{self._subject} at most {share(self.total)}"

    def forms(self, market: Market) -> list[Part]:
        numbers, names = _issuers(self, market)
        if not names:
            return []
        large, free = Large(numbers, self.above), np.full(len(numbers), np.inf)
        several = large.members.sum(axis=1) > 1
        alone = large.members[~several].any(axis=0)
        caps = Box(-free, np.where(alone, self.cap, free), free < 0, 0.0, ("", "issuer"))
        shared = [
            Row(combine((1, Linear(large.members[k]))), self.cap, side="issuer", who=names[k])
            for k in np.flatnonzero(several)
        ]
        return [
            *[caps] * bool(alone.any()),
            *shared,
            Row(combine((1, large)), self.total, side="total"),
        ]
