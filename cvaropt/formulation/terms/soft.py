"""Limits that may be passed: at a price, or only as far as they must."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

from cvaropt._base.checks import check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.units import Unit
from cvaropt.formulation.forms import Form, Kinked, Linear, Max, Sum, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.programme import Box, Count, Part, Row
from cvaropt.formulation.steps import Charges
from cvaropt.formulation.terms.expressions import Constraint


@dataclass(frozen=True, eq=False, repr=False)
class Soft(Constraint, key="soft"):
    """A limit that may be passed. Hard limits never give way to it.

    Its breach is ``max(value - limit, 0)`` in the limit's own unit, added up over the assets of
    bounds, the sides of a range and the issuers of `UCITS`. `Result.breaches` lists what gave way.

    Parameters
    ----------
    limit : constraint
        Any but `Custom`, a least size of a holding or a trade, and a least count. Soft `Bounds`
        allow short sales only if their floor is below zero.
    penalty : float, optional
        Units of objective per unit of breach. Under `MaximizeRatio` it comes off the return.
    priority : int, optional
        Pass it only as far as it must be passed. Priority 1 gives way last; limits of one
        priority have the least sum of breaches. Among such portfolios the best is chosen.

    References
    ----------
    Charnes and Cooper (1961), Management models and industrial applications of linear programming.

    Examples
    --------
    >>> wish = co.Soft(co.CVaR() <= 0.05, priority=1)
    >>> result = co.optimize(co.data.demo_returns(), co.Maximize(co.ExpectedReturn()), [wish])
    >>> result.breaches.round(4).to_dict()
    {'Soft(CVaR(0.95) <= 5.00%, priority=1)': 0.0193}
    """

    limit: Constraint
    _: KW_ONLY
    penalty: Annotated[float | None, Unit.NUMBER] = None
    priority: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.limit, Constraint) or isinstance(self.limit, Soft):
            raise InputError(
                f"Soft takes one hard limit, such as CVaR() <= 0.05; got {self.limit}."
            )
        if (self.penalty is None) == (self.priority is None):
            raise InputError(
                f"To make {self.limit} soft, give either a penalty (its price per unit of breach) "
                "or a priority (1 gives way last)."
            )
        if self.penalty is None:
            check_count(self.priority, "priority")
        else:
            check_number(self.penalty, "penalty", least=0)

    @property
    def unit(self) -> Unit:
        return self.limit.unit

    @property
    def label(self) -> str:
        return f"{self.limit.label} (soft)"

    def __str__(self) -> str:
        return self._around(str(self.limit))

    def _around(self, name: str) -> str:
        how = f"priority={self.priority}" if self.penalty is None else f"penalty={self.penalty:g}"
        return f"Soft({name}, {how})"

    def _name(self, side: str) -> str:
        return self._around(self.limit._name(side))

    def _label(self, side: str) -> str:
        return f"{self.limit._label(side)} (soft)"

    @property
    def _hard(self) -> Constraint:
        return self.limit

    def forms(self, market: Market) -> list[Part]:
        """What stays in force when it gives way: only the leave to sell short."""
        return opened(self.limit.forms(market))

    def _breach(self, parts: Iterable[Part], count: int) -> Sum:
        """By how much the limit's `parts` are passed, in all."""
        return combine(*((1, form) for part in parts for form in self._excesses(part, count)))

    def _excesses(self, part: Part, count: int) -> Iterator[Form]:
        none = np.zeros(count)

        def beyond(function: Form, limit: float, *signs: int) -> Max:
            over = (combine((sign, function), (1, Linear(none, -sign * limit))) for sign in signs)
            return Max((Linear(none), *over))

        if isinstance(part, Row):
            yield beyond(part.function, part.limit, *((1, -1) if part.equal else (1,)))
        elif isinstance(part, Box):
            if (floored := np.isfinite(part.lower)).any():
                yield Kinked(np.where(floored, part.lower, 0.0), none, 1.0 * floored)
            if (capped := np.isfinite(part.upper)).any():
                yield Kinked(np.where(capped, part.upper, 0.0), 1.0 * capped, none)
        elif isinstance(part, Count) and not (part.fewest or np.any(part.least)):
            yield beyond(Charges(none + part.centre, 1.0 * part.counted), part.most, 1)
        else:
            raise InputError(
                f"{self.limit} cannot be soft: a custom constraint, a least size and a least count "
                "have no breach that can be priced. State that part as a hard limit of its own."
            )


def opened(parts: Iterable[Part]) -> list[Part]:
    """What is left of some parts once they are lifted: bounds still allow their shorts."""
    return [
        Box(np.full_like(box.lower, -np.inf), np.full_like(box.lower, np.inf), shorts)
        for box in parts
        if isinstance(box, Box) and (shorts := box.covered & (box.lower < 0)).any()
    ]
