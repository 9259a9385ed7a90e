"""Measures add and scale into expressions; comparing an expression with a number makes a limit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.horizon import Horizon
from cvaropt._base.text import listing
from cvaropt._base.units import Annual, Figure, FromAnnual, Unit, figure
from cvaropt.formulation.forms import Form, Sum, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.programme import Part, Row
from cvaropt.formulation.terms.base import Book, Setting, Term

# HiGHS and SCIP take a bound of this size for none, so every route does.
INFINITE = 1e20


class Constraint(Term, ABC):
    """A condition on the weights. It prints as the name that results and errors give it.

    Subclass it, as a frozen dataclass with `forms`, to define your own. With a `key`, a mandate
    takes it as a table of that name.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Excluded(co.formulation.Constraint):
    ...     name: str
    ...     def forms(self, market):
    ...         return co.Bounds(0, 0, assets=[self.name]).forms(market)
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [Excluded("Utils")])
    >>> float(result.weights["Utils"])
    0.0
    """

    @property
    def unit(self) -> Unit:
        """What its value and its limit are."""
        return Unit.WEIGHT

    @abstractmethod
    def forms(self, market: Market) -> list[Part]:
        """Reduce it to numbers: bounds, counts and limits on forms."""

    @property
    def _subject(self) -> str:
        """What it limits, as a refusal says it."""
        return f"value of {self}"

    @property
    def _hard(self) -> "Constraint":
        """The constraint as it would be if it could not give way."""
        return self

    def _name(self, side: str) -> str:
        """Name its "lower" or "upper" limit on a form."""
        return str(self)

    def _label(self, side: str) -> str:
        """The words for one of its rows in the table of limits."""
        return f"{self.label}, {side}" if side else self.label

    def _per_year(self, value: float, horizon: Horizon) -> str:
        """Write its value per year if its limit was stated so; else ""."""
        return ""


class Expression(Term, ABC):
    """A measure, or a weighted sum of measures.

    Examples
    --------
    >>> co.ExpectedReturn() - 2 * co.CVaR(0.99) >= -0.2
    ExpectedReturn() - 2 * CVaR(0.99) >= -20.00%
    """

    __array_ufunc__ = None  # so that a NumPy number on the left defers to the methods below

    unit: ClassVar[Unit] = Unit.NUMBER

    @property
    @abstractmethod
    def _terms(self) -> tuple[tuple[float, "Measure"], ...]: ...

    def _function(self, market: Market, sign: float = 1.0) -> Sum:
        return combine(*((sign * factor, measure.forms(market)) for factor, measure in self._terms))

    def _convex(self, market: Market, sign: float, request: str) -> Sum:
        """Return `sign` times this expression, refusing it if no solver could keep that low."""
        function = self._function(market, sign)
        if function.concave_part:
            culprit = next(
                measure
                for factor, measure in self._terms
                if combine((sign * factor, measure.forms(market))).concave_part
            )
            raise InputError(f"{request} is not convex. {culprit._remedy()}")
        return function

    def between(self, lower: Figure, upper: Figure) -> "Limit":
        """Keep the expression between two figures; equal ones fix it."""
        return Limit(self, self.unit.check(lower, "lower"), self.unit.check(upper, "upper"))

    def __le__(self, limit: "Figure | Expression") -> "Limit":
        if isinstance(limit, Expression):
            return self - limit <= 0
        return Limit(self, None, self.unit.check(limit, f"The limit on {self}"))

    def __ge__(self, limit: "Figure | Expression") -> "Limit":
        if isinstance(limit, Expression):
            return self - limit >= 0
        return Limit(self, self.unit.check(limit, f"The limit on {self}"), None)

    def __lt__(self, limit: Any) -> "Limit":
        raise InputError(f"A limit on {self} cannot be strict. Use <= or >=.")

    __gt__ = __lt__

    def __add__(self, other: "Expression") -> "Expression":
        if isinstance(other, Real) and other == 0:  # the start of sum()
            return self
        if not isinstance(other, Expression):
            raise InputError(
                f"Only measures can be added to {self}; got {other!r}. Move a constant into the "
                "limit."
            )
        return Combination(self._terms + other._terms)

    __radd__ = __add__

    def __sub__(self, other: "Expression") -> "Expression":
        return self + -other

    def __rsub__(self, other: "Expression") -> "Expression":
        return -self + other

    def __neg__(self) -> "Expression":
        return self * -1

    def __mul__(self, factor: float) -> "Expression":
        if isinstance(factor, Expression):
            raise InputError(f"{self} times {factor} is not convex. Add measures instead.")
        factor = check_number(factor, f"The factor on {self}")
        return Combination(tuple((factor * own, measure) for own, measure in self._terms))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Expression":
        if isinstance(divisor, Expression) or divisor == 0:
            raise InputError(
                f"{self} cannot be divided by {divisor}. For return over risk use MaximizeRatio."
            )
        return self * (1 / check_number(divisor, f"The divisor of {self}"))


class Measure(Expression):
    """One figure of a portfolio. Subclass it, as a frozen dataclass, to define your own.

    The class gives the measure its `key`, which is its name in mandates and ``--measure``, its
    `unit`, its `forms` and, if the class's name will not do, its `label`. Its fields are its
    settings in a mandate; see `cvaropt.formulation.Role` for those that concern assets.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Shorts(co.Measure, key="shorts"):
    ...     unit = co.Unit.WEIGHT
    ...     label = "short exposure"
    ...
    ...     def forms(self, market):
    ...         none = np.zeros(len(market.assets))
    ...         return co.formulation.Kinked(centre=none, up=none, down=none + 1)
    >>> keys = {"weights": {"min": "none"}, "limit": {"measure": "shorts", "max": "30%"}}
    >>> result = co.Mandate.from_dict(keys).optimize(co.data.demo_returns())
    >>> result.labels["Shorts() <= 30.00%"]
    'Short exposure at most 30.00%'
    >>> print(f"{result.weights.clip(upper=0).sum():.0%}")
    -30%
    """

    @abstractmethod
    def forms(self, market: Market) -> Form:
        """State it as a form, or a sum of forms: what solvers get, and its exact value."""

    @property
    def _is_loss(self) -> bool:
        """Whether costs add to it."""
        return self.unit is Unit.LOSS

    @property
    def _turnover_share(self) -> float:
        """How much of each trade it counts, if it adds up those of the whole book."""
        return 0.0

    @property
    def _terms(self) -> tuple[tuple[float, "Measure"], ...]:
        return ((1.0, self),)

    def _remedy(self) -> str:
        return f"{self} can only be kept low: minimise it, subtract it or cap it with <=."


@dataclass(frozen=True, eq=False, repr=False)
class Combination(Expression):
    terms: tuple[tuple[float, Measure], ...]

    @property
    def _terms(self) -> tuple[tuple[float, Measure], ...]:
        return self.terms

    @property
    def unit(self) -> Unit:  # type: ignore[override]
        units = {measure.unit for _, measure in self.terms}
        if len(units) == 1 and units != {Unit.RETURN}:  # a multiple of a return does not compound
            return units.pop()
        if not all(unit.in_percent for unit in units):
            return Unit.NUMBER
        return Unit.LOSS if any(unit.has_horizon for unit in units) else Unit.LEVERAGE

    @property
    def label(self) -> str:
        return self._written(lambda measure: measure.label, "plus", "less", "times", "minus ")

    def __str__(self) -> str:
        return self._written(str, "+", "-", "*", "-")

    def _written(
        self, name: Callable[[Measure], str], plus: str, less: str, times: str, minus: str
    ) -> str:
        words = ""
        for factor, measure in self.terms:
            words += f" {less if factor < 0 else plus} " if words else minus if factor < 0 else ""
            words += ("" if abs(factor) == 1 else f"{abs(factor):g} {times} ") + name(measure)
        return words

    def _inner(self) -> Iterator[Term]:
        return (measure for _, measure in self.terms)

    def _mapped(
        self, inner: Callable[[Term], Term | None], own: Callable[[Setting, Any], Any]
    ) -> Self | None:
        terms = tuple((factor, new) for factor, old in self.terms if (new := inner(old)))
        return self if terms == self.terms else self._with(terms=terms) if terms else None


@dataclass(frozen=True, eq=False, repr=False)
class Limit(Constraint):
    """An expression kept above `lower`, below `upper`, or both. `<=`, `>=` and `between` make one.

    Examples
    --------
    >>> limit = co.CVaR(0.99) <= 0.08
    >>> limit.upper, limit.label
    (0.08, '99% CVaR at most 8.00%')
    """

    expression: Expression
    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        low, high = self.lower, self.upper
        if isinstance(low, Annual) and isinstance(high, Annual):
            low, high = low.value, high.value
        if isinstance(low, Real) and isinstance(high, Real) and low > high:
            raise InputError(
                f"{self.expression}: lower ({low:g}) is above upper ({high:g}). Swap them."
            )

    @property
    def unit(self) -> Unit:
        return self.expression.unit

    @property
    def label(self) -> str:
        sides = (self._words(side) for side in self._sides)
        return f"{self.expression.label} {listing(sides)}"

    @property
    def _subject(self) -> str:
        return str(self.expression)

    @property
    def _sides(self) -> list[str]:
        sides = [side for side in ("lower", "upper") if getattr(self, side) is not None]
        return sides[-1:] if self.lower == self.upper else sides

    def _figure(self, side: str) -> str:
        return figure(getattr(self, side), self.unit.in_percent)

    def _words(self, side: str) -> str:
        fixed = self.lower == self.upper
        relation = "equal to" if fixed else "at most" if side == "upper" else "at least"
        return f"{relation} {self._figure(side)}"

    def _label(self, side: str) -> str:
        return f"{self.expression.label} {self._words(side)}"

    def _per_year(self, value: float, horizon: Horizon) -> str:
        stated = isinstance(self.lower, FromAnnual) or isinstance(self.upper, FromAnnual)
        return self.unit.yearly(value, horizon) if stated else ""

    def _name(self, side: str) -> str:
        symbol = "==" if self.lower == self.upper else "<=" if side == "upper" else ">="
        return f"{self.expression} {symbol} {self._figure(side)}"

    def __str__(self) -> str:
        *first, last = self._sides
        return "".join(f"{self._figure(side)} <= " for side in first) + self._name(last)

    def __bool__(self) -> bool:
        # Python reads `a <= x <= b` as `a <= x and x <= b`, which would drop the first half.
        raise InputError(
            f"{self} is a constraint, not true or false. For a range write "
            f"{self.expression}.between(lower, upper)."
        )

    def forms(self, market: Market) -> list[Part]:
        rows: list[Part] = []
        for side in self._sides:
            sign, fixed = 1.0 if side == "upper" else -1.0, self.lower == self.upper
            limit = sign * getattr(self, side)
            if (abs(limit) if fixed else -limit) >= INFINITE:
                raise InputError(f"{self} cannot be met: a limit of 1e20 or more is infinite.")
            if fixed:
                self.expression._convex(market, -1, str(self))
            if limit < INFINITE:
                function = self.expression._convex(market, sign, str(self))
                rows.append(Row(function, limit, equal=fixed, sign=sign))
        return rows

    def _on_book(self, book: Book) -> Self | None:
        if not self._reads_book:
            return self
        if book.proceeds is None:  # no limit on turnover could allow the first purchase
            return None
        # Reinvesting what forced sales raised does not count as the whole book's turnover.
        room = book.proceeds * sum(f * m._turnover_share for f, m in self.expression._terms)
        moved = {side: getattr(self, side) for side in ("lower", "upper") if room}
        moved = {side: limit + room for side, limit in moved.items() if limit is not None}
        return self._with(expression=self.expression._on_book(book), **moved)

    def _at_horizon(self, horizon: Horizon) -> Self:
        what, expression = f"The limit on {self.expression}", self.expression._at_horizon(horizon)
        lower, upper = (self.unit.per_horizon(x, horizon, what) for x in (self.lower, self.upper))
        same = expression is self.expression and lower is self.lower and upper is self.upper
        return self if same else type(self)(expression, lower, upper)
