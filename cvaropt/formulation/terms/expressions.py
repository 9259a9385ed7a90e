"""Measures add and scale into expressions; comparing an expression with a number makes a limit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt.formulation.forms import Form, Sum, combine
from cvaropt.formulation.market import Market
from cvaropt.formulation.programme import Part, Row


def figure(value: float, percent: bool = True, decimals: int = 2) -> str:
    """Write a limit as people do. Sums of money, too large to be shares, stay plain numbers."""
    if not percent or abs(value) >= 20:
        return f"{value:,.10g}" if abs(value) >= 1000 else f"{value + 0.0:.6g}"
    exact = f"{100 * value + 0.0:,.6g}"
    if "e" in exact or len(exact.partition(".")[2]) >= decimals:
        return f"{exact}%"
    return f"{100 * value + 0.0:,.{decimals}f}%"


class Constraint(ABC):
    """A condition on the weights. It prints as the name that results and errors give it."""

    @abstractmethod
    def _parts(self, market: Market) -> list[Part]:
        """Reduce to numbers."""

    @abstractmethod
    def __str__(self) -> str: ...

    def __repr__(self) -> str:
        return str(self)


class Expression(ABC):
    """A measure, or a weighted sum of measures."""

    __array_ufunc__ = None  # so that a NumPy number on the left defers to the methods below

    @property
    @abstractmethod
    def _terms(self) -> tuple[tuple[float, "Measure"], ...]: ...

    @abstractmethod
    def __str__(self) -> str: ...

    def __repr__(self) -> str:
        return str(self)

    @property
    def _in_percent(self) -> bool:
        return all(measure._percent for _, measure in self._terms)

    def _function(self, market: Market, sign: float = 1.0) -> Sum:
        return combine(*((sign * factor, measure._form(market)) for factor, measure in self._terms))

    def _convex(self, market: Market, sign: float, request: str) -> Sum:
        """Return `sign` times this expression, refusing it if no solver could keep that low."""
        function = self._function(market, sign)
        if function.concave_part:
            culprit = next(
                measure
                for factor, measure in self._terms
                if combine((sign * factor, measure._form(market))).concave_part
            )
            raise InputError(f"{request} is not convex. {culprit._remedy()}")
        return function

    def between(self, lower: float, upper: float) -> "Limit":
        """Keep the expression between two numbers; equal numbers fix it."""
        lower, upper = check_number(lower, "lower"), check_number(upper, "upper")
        if lower > upper:
            raise InputError(f"{self}: lower ({lower:g}) is above upper ({upper:g}). Swap them.")
        return Limit(self, lower, upper)

    def __le__(self, limit: "float | Expression") -> "Limit":
        if isinstance(limit, Expression):
            return self - limit <= 0
        return Limit(self, None, check_number(limit, f"The limit on {self}"))

    def __ge__(self, limit: "float | Expression") -> "Limit":
        if isinstance(limit, Expression):
            return self - limit >= 0
        return Limit(self, check_number(limit, f"The limit on {self}"), None)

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
    """One figure of a portfolio, stated once, as a form."""

    _percent: ClassVar[bool] = True
    # Whether it is a loss, which trading costs add to.
    _is_loss: ClassVar[bool] = False

    @abstractmethod
    def _form(self, market: Market) -> Form: ...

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

    def __str__(self) -> str:
        words = "".join(
            f" {'-' if factor < 0 else '+'} " + f"{abs(factor):g} * {term}".removeprefix("1 * ")
            for factor, term in self.terms
        )
        return words[3:] if words[1] == "+" else f"-{words[3:]}"


@dataclass(frozen=True, eq=False, repr=False)
class Limit(Constraint):
    """An expression kept above `lower`, below `upper`, or both."""

    expression: Expression
    lower: float | None
    upper: float | None

    def side(self, sign: float) -> str:
        """Name the upper (+1) or lower (-1) side."""
        limit = self.upper if sign > 0 else self.lower
        assert limit is not None
        symbol = "==" if self.lower == self.upper else "<=" if sign > 0 else ">="
        return f"{self.expression} {symbol} {figure(limit, self.expression._in_percent)}"

    def __str__(self) -> str:
        if self.lower is None or self.upper is None or self.lower == self.upper:
            return self.side(-1 if self.upper is None else 1)
        return f"{figure(self.lower, self.expression._in_percent)} <= {self.side(1)}"

    def __bool__(self) -> bool:
        # Python reads `a <= x <= b` as `a <= x and x <= b`, which would drop the first half.
        raise InputError(
            f"{self} is a constraint, not true or false. For a range write "
            f"{self.expression}.between(lower, upper)."
        )

    def _parts(self, market: Market) -> list[Part]:
        rows = [
            Row(self.expression._convex(market, sign, str(self)), sign * limit, sign=sign)
            for sign, limit in ((-1.0, self.lower), (1.0, self.upper))
            if limit is not None
        ]
        if self.lower == self.upper:
            return [Row(rows[1].function, rows[1].limit, equal=True)]
        return [*rows]
