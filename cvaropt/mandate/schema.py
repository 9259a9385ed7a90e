"""The keys of a mandate, and the checks that need no data."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from cvaropt._base.checks import check_choice, check_confidence, check_number
from cvaropt._base.documents import Schema
from cvaropt._base.horizon import parse_horizon
from cvaropt._base.text import listing

# The largest bare number that is taken as a fraction. Past it, percent was probably meant.
WEIGHT, LEVERAGE, RETURN, RATE, COST = 1.0, 5.0, 0.5, 0.2, 0.05
_WRITTEN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(%|bps?)?")

# By measure, the keys that it takes.
MEASURES: dict[str, tuple[str, ...]] = {
    "cvar": ("confidence", "relative"),
    "var": ("confidence", "relative", "method", "dof"),
    "variance": (),
    "volatility": (),
    "tracking-error": (),
    "evar": ("confidence",),
    "cdar": ("confidence",),
    "worst-case-cvar": ("confidence", "scenarios", "size"),
    "robust-cvar": ("confidence", "radius", "norm"),
    "expected-loss": ("threshold",),
    "worst-loss": (),
    "stress-loss": ("name", "shocks", "recipe"),
    "expected-return": (),
    "turnover": ("assets", "per_asset"),
    "gross-exposure": (),
    "exposure": ("name", "loadings"),
}
_REQUIRED = {"worst-case-cvar": "scenarios", "robust-cvar": "radius", "exposure": "loadings"}
_LARGEST = {"turnover": WEIGHT, "gross-exposure": LEVERAGE, "exposure": math.inf}
_POSITIONS = ("weights", "quantities", "values", "file")
# By goal, the key that only it takes.
GOALS = {
    "min-risk": None,
    "max-return": None,
    "max-utility": "risk_aversion",
    "max-ratio": "risk_free",
    "risk-budget": "shares",
}


def fraction(value: Any, most: float = math.inf) -> float:
    """Read 0.2, "20%" or "2000bp". A bare number larger than `most` is refused as ambiguous."""
    unit = None
    if isinstance(value, str) and (match := _WRITTEN.fullmatch(value.strip().lower())):
        value, unit = float(match[1]), match[2]
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1e15:
        raise ValueError(f'expected a number such as 0.2, "20%" or "15bp"; got {value!r:.60}.')
    number = float(value)
    if unit:
        return float(f"{number / (100 if unit == '%' else 10_000):.15g}")
    if abs(number) > most:
        raise ValueError(
            f'{number:g} would mean {100 * number:,g}%. Write "{number:g}%" or {number / 100:g}; '
            f'or "{100 * number:g}%" if that is what you mean.'
        )
    return number


def _or_none(value: Any, most: float) -> float | None:
    return None if value is None or value == "none" else fraction(value, most)


def _one_or_table(value: Any, read: Callable[[Any], Any], single: Callable[[Any], Any]) -> Any:
    if not isinstance(value, Mapping):
        return single(value)
    table = {}
    for name, entry in value.items():
        try:
            table[str(name)] = read(entry)
        except ValueError as error:
            raise ValueError(f"{name!r}: {error}") from None
    return table


def _name(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected a name, or weights such as {{A = 0.6}}; got {value!r:.60}.")
    return value


def _positive(value: Any) -> float:
    return check_number(value, "the value", above=0)


def _level(value: Any) -> float:
    return check_confidence(fraction(value))


def _listed(value: Any) -> Any:
    """Let one entry stand for a list of one."""
    return [value] if isinstance(value, str | Mapping) else value


_weight = partial(fraction, most=WEIGHT)
Number: TypeAlias = Annotated[float, PlainValidator(lambda x: check_number(x, "the value"))]
Positive: TypeAlias = Annotated[float, PlainValidator(_positive)]
Share: TypeAlias = Annotated[float, PlainValidator(fraction)]
Weight: TypeAlias = Annotated[float, PlainValidator(_weight)]
Bound: TypeAlias = Annotated[float | None, PlainValidator(partial(_or_none, most=WEIGHT))]
Return: TypeAlias = Annotated[float, PlainValidator(partial(fraction, most=RETURN))]
Rate: TypeAlias = Annotated[float, PlainValidator(partial(fraction, most=RATE))]
Cost: TypeAlias = Annotated[float, PlainValidator(partial(fraction, most=COST))]
Level: TypeAlias = Annotated[float, PlainValidator(_level)]
MeasureName: TypeAlias = Annotated[
    str, AfterValidator(lambda name: check_choice(name, "measure", MEASURES))
]
Names: TypeAlias = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
Portfolio: TypeAlias = Annotated[
    str | dict[str, float], PlainValidator(partial(_one_or_table, read=_weight, single=_name))
]
Lots: TypeAlias = Annotated[
    float | dict[str, float],
    PlainValidator(partial(_one_or_table, read=_positive, single=_positive)),
]


def _one_of(table: Schema, *keys: str) -> str:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) != 1:
        raise ValueError(f"give one of {', '.join(keys)}; got {listing(given) or 'none'}.")
    return given[0]


def _check_order(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low > high:
        raise ValueError(f"min ({low:g}) is above max ({high:g}). Swap them.")


class Range(Schema):
    min: Bound = None
    max: Bound = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _check_order(self.min, self.max)
        return self


class Term(Schema):
    """A measure and its settings."""

    measure: MeasureName
    confidence: Level = 0.95
    relative: bool = False
    method: Literal["scenario", "normal", "student-t"] = "scenario"
    dof: Annotated[float, Field(gt=2)] = 5.0
    scenarios: Annotated[Names, Field(max_length=10)] | None = None
    size: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    radius: Return | None = None
    norm: Literal[1, 2, "inf"] = 2
    threshold: Return = 0.0
    name: str | None = None
    shocks: dict[str, dict[str, Weight]] | None = None
    recipe: Any = None
    assets: Names | None = None
    per_asset: bool = False
    loadings: dict[str, Number] | None = None

    def _always(self) -> set[str]:
        return {"measure"}

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        takes = MEASURES[self.measure]
        given = self.model_fields_set & set(Term.model_fields)
        if stray := sorted(given - {*takes, *self._always()}):
            raise ValueError(
                f"{stray[0]} does not apply to {self.measure}, which takes "
                f"{listing(takes) or 'no settings'}."
            )
        if (key := _REQUIRED.get(self.measure)) and not getattr(self, key):
            raise ValueError(f"{self.measure} needs {key}.")
        if "dof" in given and self.method != "student-t":
            raise ValueError('dof applies only with method = "student-t".')
        if self.measure == "stress-loss":
            _one_of(self, "shocks", "recipe")
            if not isinstance(self.recipe, str | Mapping | None):
                raise ValueError("recipe is a file name, or a table with the keys of such a file.")
        return self


class Extra(Term):
    factor: Number = 1.0


class Goal(Term):
    goal: Annotated[str, AfterValidator(lambda name: check_choice(name, "goal", GOALS))] = (
        "min-risk"
    )
    measure: MeasureName = "cvar"
    risk_aversion: Positive | None = None
    risk_free: Rate = 0.0
    shares: dict[str, Share] | None = None
    plus: Annotated[list[Extra], BeforeValidator(_listed)] = Field(default_factory=list)

    def _always(self) -> set[str]:
        return {"measure", "confidence"}  # it is also the level of the reported VaR and CVaR

    @model_validator(mode="after")
    def _suits_goal(self) -> Self:
        for goal, key in GOALS.items():
            if key in self.model_fields_set and goal != self.goal:
                raise ValueError(f'{key} applies only with goal = "{goal}".')
        if self.goal == "max-utility" and self.risk_aversion is None:
            raise ValueError("max-utility needs risk_aversion: the price of a unit of risk.")
        if self.measure == "expected-return":
            raise ValueError('measure names the risk. For most return write goal = "max-return".')
        if self.goal == "max-return" and self.plus:
            raise ValueError('max-return weighs no risk. For plus, write goal = "max-utility".')
        return self


def largest_bare(measure: Any) -> float:
    """The largest bare number that a limit on `measure` may be."""
    return _LARGEST.get(str(measure), RETURN)


class Limit(Term):
    min: Share | None = None
    max: Share | None = None

    @model_validator(mode="before")
    @classmethod
    def _not_percent(cls, table: Any) -> Any:
        for side in ("min", "max") if isinstance(table, Mapping) else ():
            if table.get(side) is not None and str(table.get("measure")) in MEASURES:
                try:
                    fraction(table[side], largest_bare(table["measure"]))
                except ValueError as error:
                    raise ValueError(f"{side}: {error}") from None
        return table

    @model_validator(mode="after")
    def _has_side(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        _check_order(self.min, self.max)
        return self


class Weights(Range):
    min: Bound = 0.0
    total: Annotated[float | None, PlainValidator(partial(_or_none, most=LEVERAGE))] = 1.0
    max_count: Annotated[int, Field(ge=1)] | None = None
    min_position: Weight | None = None
    assets: dict[str, Range] = Field(default_factory=dict)


class Cash(Range):
    min: Bound = 0.0
    rate: Rate | None = None
    name: str = "Cash"


class Group(Range):
    assets: Names | None = None


class Holdings(Schema):
    weights: dict[str, Weight] | None = None
    quantities: dict[str, Number] | None = None
    values: dict[str, Number] | None = None
    file: str | None = None
    cash: Number | None = None
    value: Positive | None = None
    prices: dict[str, Positive] = Field(default_factory=dict)
    lot_size: Lots = 1.0

    @property
    def kind(self) -> str | None:
        """The key that lists the positions, if there are any."""
        return next((kind for kind in _POSITIONS if getattr(self, kind) is not None), None)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.kind is not None:
            _one_of(self, *_POSITIONS)
        if self.weights is not None and self.cash is not None:
            raise ValueError("with weights, cash is what they leave. Give value instead of cash.")
        if self.value is not None and self.kind not in ("weights", "file"):
            raise ValueError("value applies only with weights: amounts add up to their own value.")
        return self


class Rates(Schema):
    buy: Cost | None = None
    sell: Cost | None = None


class Costs(Schema):
    buy: Cost
    sell: Cost
    holding_period: Positive
    assets: dict[str, Rates] = Field(default_factory=dict)


class View(Schema):
    mean: Portfolio | None = None
    volatility: Portfolio | None = None
    cvar: Portfolio | None = None
    ranking: Annotated[list[Portfolio], Field(min_length=2)] | None = None
    equals: Return | None = None
    min: Return | None = None
    max: Return | None = None
    confidence: Level = 0.95
    certainty: Weight = 1.0

    @property
    def figure(self) -> str:
        return _one_of(self, "mean", "volatility", "cvar", "ranking")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        sides = [side for side in ("equals", "min", "max") if getattr(self, side) is not None]
        if self.figure == "ranking":
            if sides:
                raise ValueError(f"{sides[0]} does not apply to a ranking.")
        elif sides != ["min", "max"]:
            _one_of(self, "equals", "min", "max")
        if "confidence" in self.model_fields_set and self.cvar is None:
            raise ValueError("confidence is the level of a cvar view. Did you mean 'certainty'?")
        _check_order(self.min, self.max)
        return self


class BlackLitterman(Schema):
    market: Portfolio | None = None
    risk_aversion: Positive = 2.5
    risk_free: Rate = 0.0


class Document(Schema):
    name: str = ""
    horizon: Annotated[str, AfterValidator(lambda text: str(parse_horizon(text)))] | None = None
    benchmark: Portfolio | None = None
    groups_file: str | None = None
    objective: Goal = Goal()
    weights: Weights = Weights()
    cash: Cash | None = None
    groups: dict[str, Group] = Field(default_factory=dict)
    limit: Annotated[list[Limit], BeforeValidator(_listed)] = Field(default_factory=list)
    holdings: Holdings | None = None
    costs: Costs | None = None
    expected_returns: dict[str, Return] | None = None
    view: Annotated[list[View], BeforeValidator(_listed)] = Field(default_factory=list)
    black_litterman: BlackLitterman | None = None

    def terms(self) -> Iterator[tuple[str, Term]]:
        """Yield every measure with its place."""
        yield "objective", self.objective
        for key, terms in (("objective.plus", self.objective.plus), ("limit", self.limit)):
            yield from ((f"{key}[{number}]", term) for number, term in enumerate(terms, 1))

    def in_force(self) -> list[Term]:
        """The measures that count: that of a max-return objective is only a default."""
        return [term for _, term in self.terms()][self.objective.goal == "max-return" :]

    def tail_levels(self) -> list[float]:
        """The confidence levels, the one that VaR and CVaR are reported at first."""
        stated = [self.objective] * ("confidence" in self.objective.model_fields_set)
        tails = [term for term in self.in_force() if "confidence" in MEASURES[term.measure]]
        return [term.confidence for term in (*stated, *tails)]

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        for place, term in self.terms():
            if self.benchmark is None and (term.relative or term.measure == "tracking-error"):
                raise ValueError(f"{place} needs a benchmark. State one at the top of the mandate.")
        model = self.black_litterman
        if model is not None and self.expected_returns is not None:
            raise ValueError("expected_returns and black_litterman both set the means. Keep one.")
        if model is not None and model.market is None and self.benchmark is None:
            raise ValueError("black_litterman needs market weights, or a benchmark to stand in.")
        for number, view in enumerate(self.view, 1):
            if view.figure not in ("mean", "ranking"):
                continue
            if self.expected_returns is not None:
                raise ValueError(f"view[{number}] is on means, which expected_returns has fixed.")
            if model is not None and view.equals is None:
                raise ValueError(f"view[{number}]: black_litterman takes only mean with equals.")
        return self
