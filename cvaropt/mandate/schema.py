"""The keys of a mandate, and the checks that need no data."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from cvaropt._base.horizon import parse_horizon
from cvaropt.formulation.terms.base import Term, registered
from cvaropt.formulation.terms.constraints import Bounds
from cvaropt.formulation.terms.expressions import Measure
from cvaropt.formulation.terms.positions import Group as GroupWeight
from cvaropt.mandate import entries
from cvaropt.mandate.currency import Currency
from cvaropt.mandate.entries import Costs, Entry, Group, Limit, Measured, check_order, one_of
from cvaropt.mandate.entries import Goal as Goal
from cvaropt.mandate.values import (
    Bound,
    Level,
    Lots,
    Means,
    Names,
    Number,
    Portfolio,
    Positive,
    Radius,
    Rate,
    Return,
    Table,
    Total,
    Weight,
    listed,
    spelled,
)

_POSITIONS = ("weights", "quantities", "values", "file")


class Range(Table):
    min: Bound = None
    max: Bound = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        check_order(self.min, self.max)
        return self


class Weights(Range):
    min: Bound = 0.0
    total: Total = 1.0
    max_count: Annotated[int, Field(ge=1)] | None = None
    min_position: Weight | None = None
    assets: dict[str, Range] = Field(default_factory=dict)


class Cash(Range):
    min: Bound = 0.0
    rate: Rate | None = None
    name: str = "Cash"
    borrow_rate: Rate | None = None


class Holdings(Table):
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
            one_of(self, *_POSITIONS)
        if self.weights is not None and self.cash is not None:
            raise ValueError("with weights, cash is what they leave. Give value instead of cash.")
        if self.value is not None and self.kind not in ("weights", "file"):
            raise ValueError("value applies only with weights: amounts add up to their own value.")
        return self


class View(Table):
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
        return one_of(self, "mean", "volatility", "cvar", "ranking")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        sides = [side for side in ("equals", "min", "max") if getattr(self, side) is not None]
        if self.figure == "ranking":
            if sides:
                raise ValueError(f"{sides[0]} does not apply to a ranking.")
        elif sides != ["min", "max"]:
            one_of(self, "equals", "min", "max")
        if "confidence" in self.model_fields_set and self.cvar is None:
            raise ValueError("confidence is the level of a cvar view. Did you mean 'certainty'?")
        check_order(self.min, self.max)
        return self


class BlackLitterman(Table):
    market: Portfolio | None = None
    risk_aversion: Positive = 2.5
    risk_free: Rate = 0.0


class Assumptions(Table):
    """But for `dof`, the arguments of `read_assumptions`."""

    file: str
    assets: Names | None = None
    exclude: Names | None = None
    sheet: str | int | None = None
    field: str | None = None
    kind: Annotated[str, AfterValidator(str.lower)] | None = None
    units: Annotated[str, AfterValidator(str.lower)] | None = None
    currency: str | None = None
    dof: Annotated[float, Field(gt=2)] | None = None


def _as_file(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


_BACKFILL = partial(spelled, known=["backfill"])


class Document(Entry):
    name: str = ""
    horizon: Annotated[str, AfterValidator(lambda text: str(parse_horizon(text)))] | None = None
    benchmark: Portfolio | None = None
    benchmark_series: str | None = None
    groups_file: str | None = None
    missing: Annotated[Literal["backfill"], BeforeValidator(_BACKFILL)] | None = None
    assumptions: Annotated[Assumptions, BeforeValidator(_as_file)] | None = None
    currency: Currency | None = None
    objective: Goal = Goal()
    weights: Weights = Weights()
    cash: Cash | None = None
    groups: dict[str, Group] = Field(default_factory=dict)
    bounds: Annotated[list[Group], BeforeValidator(listed)] = Field(default_factory=list)
    limit: Annotated[list[Limit], BeforeValidator(listed)] = Field(default_factory=list)
    holdings: Holdings | None = None
    costs: Costs | None = None
    expected_returns: Means | None = None
    mean_radius: Radius | None = None
    with_means: StrictBool = False
    view: Annotated[list[View], BeforeValidator(listed)] = Field(default_factory=list)
    black_litterman: BlackLitterman | None = None

    @classmethod
    def _further(cls, table: dict[str, Any]) -> entries.Tables:
        known = entries.tables()
        for key, value in table.items():
            if isinstance(value, bool) and spelled(key, known) in known:
                table[key] = [{}] * value  # true stands for a table with all its defaults
        return [entries.table_keys(tuple(known.items()), entries.wrapper_keys())]

    def tables(self) -> Iterator[tuple[str, type[Term], Mapping[str, Any]]]:
        """Yield each constraint or cost that has a table of its own: place, class and keys."""
        for key, stated in self.settings.items():
            for number, keys in enumerate(stated, 1):
                yield f"{key}[{number}]" if stated[1:] else key, entries.tables()[key], keys

    def stated(self) -> Iterator[tuple[str, type[Term], Mapping[str, Any]]]:
        """Yield the same for every term that is named by a key, and for the groups."""
        yield from ((place, term.kind, term.settings) for place, term in self.terms())
        yield from ((f"groups.{n}", GroupWeight, g.settings) for n, g in self.groups.items())
        yield from ((f"bounds[{n}]", Bounds, b.settings) for n, b in enumerate(self.bounds, 1))
        yield from self.tables()

    def kinds(self) -> set[type[Term]]:
        """The classes that it names by their keys."""
        stated, wrappers = list(self.stated()), entries.wrappers()
        around = (wrappers[key] for _, _, keys in stated for key in keys if key in wrappers)
        goal = (kind for key, kind in registered(Term).items() if key == self.objective.goal)
        return {*(kind for _, kind, _ in stated), *around, *goal}

    def terms(self) -> Iterator[tuple[str, Measured]]:
        """Yield every measure with its place."""
        yield "objective", self.objective
        for key, terms in (("objective.plus", self.objective.plus), ("limit", self.limit)):
            yield from ((f"{key}[{number}]", term) for number, term in enumerate(terms, 1))

    def has_benchmark(self, kind: type[Term]) -> bool:
        """A series of returns serves only the measures of risk."""
        return self.benchmark is not None or self.takes_series(kind)

    def takes_series(self, kind: type[Term]) -> bool:
        risk = issubclass(kind, Measure) and kind.unit.has_horizon
        return risk and self.benchmark_series is not None

    def in_force(self) -> list[Measured]:
        """The measures that count: that of a max-return objective is only a default."""
        return [term for _, term in self.terms()][self.objective.goal == "max-return" :]

    def tail_levels(self) -> list[float]:
        """The confidence levels, the one that VaR and CVaR are reported at first."""
        stated = [self.objective.confidence] * ("confidence" in self.objective.model_fields_set)
        levels = (term.takes.get("confidence") for term in self.in_force())
        return [*stated, *filter(None, levels)]

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        for place, kind, keys in self.stated():
            if not self.has_benchmark(kind) and entries.needs_benchmark(kind, keys):
                what = "a benchmark of weights" if self.benchmark_series else "a benchmark"
                raise ValueError(f"{place} needs {what}. State one at the top of the mandate.")
        for place, kind, keys in self.tables():
            try:
                entries.try_out(kind, keys)
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
        model = self.black_litterman
        if self.mean_radius is not None and self.expected_returns == "worst-case":
            raise ValueError("mean_radius takes the worst case itself. Drop expected_returns.")
        if self.with_means and model is None and self.expected_returns in (None, "worst-case"):
            raise ValueError("with_means needs means: expected_returns or black_litterman.")
        if model is not None and self.expected_returns is not None:
            raise ValueError("expected_returns and black_litterman both set the means. Keep one.")
        if model is not None and model.market is None and self.benchmark is None:
            raise ValueError("black_litterman needs market weights, or a benchmark to stand in.")
        for number, view in enumerate(self.view, 1):
            if view.figure not in ("mean", "ranking"):
                continue
            if isinstance(self.expected_returns, dict):
                raise ValueError(f"view[{number}] is on means, which expected_returns has fixed.")
            if model is not None and view.equals is None:
                raise ValueError(f"view[{number}]: black_litterman takes only mean with equals.")
        return self
