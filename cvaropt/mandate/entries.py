"""The tables of a mandate that state a term. Their keys come from the term's class."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    create_model,
    model_validator,
)

from cvaropt._base.checks import check_choice
from cvaropt._base.text import did_you_mean, listing
from cvaropt._base.units import Annual
from cvaropt.formulation.terms.base import REQUIRED, Role, Term, registered, remembered, settings
from cvaropt.formulation.terms.costs import Cost, TradingCosts
from cvaropt.formulation.terms.expressions import Constraint, Measure
from cvaropt.formulation.terms.objectives import Objective
from cvaropt.formulation.terms.positions import Group as GroupWeight
from cvaropt.formulation.terms.robust import WorstLoss
from cvaropt.mandate.values import (
    Bound,
    Level,
    Names,
    Number,
    Positive,
    Table,
    Weight,
    is_term,
    keys_of,
    listed,
    spelled,
    with_keys,
)

Tables: TypeAlias = list[type[Table]]


class _Rivals(Table):
    confidence: Level = 0.95
    scenarios: Annotated[Names, Field(max_length=10)]
    size: Annotated[int, Field(ge=1, le=1_000_000)] | None = None


class _Stresses(Table):
    name: str | None = None
    shocks: dict[str, dict[str, Weight]] | None = None
    recipe: Any = None

    @model_validator(mode="after")
    def _has_moves(self) -> Self:
        one_of(self, "shocks", "recipe")
        if not isinstance(self.recipe, str | Mapping | None):
            raise ValueError("recipe is a file name, or a table with the keys of such a file.")
        return self


class _Utility(Table):
    risk_aversion: Positive | None = None


# Where a mandate's spelling differs from the class: it names scenarios and does not hold them.
_SPELLED: dict[str, type[Table]] = {"worst-case-cvar": _Rivals, "stress-loss": _Stresses}


def measures() -> dict[str, type[Measure]]:
    return registered(Measure) | {"stress-loss": WorstLoss}  # type: ignore[type-abstract]


def measure_keys(measure: str) -> type[Table]:
    return _SPELLED.get(measure) or keys_of(measures()[measure])


def goals() -> dict[str, type[Table]]:
    """By goal, the keys that only it takes."""
    own = {key: keys_of(kind) for key, kind in registered(Objective).items()}
    return {"min-risk": Table, "max-return": Table, "max-utility": _Utility} | own


def wrappers() -> dict[str, type[Constraint]]:
    """The constraints that are made of another one. Each is a key of every limit."""
    kinds = registered(Constraint).items()  # type: ignore[type-abstract]
    return {_word(key): kind for key, kind in kinds if any(map(is_term, settings(kind).values()))}


def tables() -> dict[str, type[Term]]:
    """The other constraints, and the costs. Each is a table at the top of the mandate."""
    kinds = (registered(Constraint) | registered(Cost)).items()  # type: ignore[type-abstract]
    spelled_out = (TradingCosts, *wrappers().values())
    return {_word(key): kind for key, kind in kinds if kind not in spelled_out}


def _word(key: str) -> str:
    return key.replace("-", "_")


def wrapper_keys() -> type[Table]:
    return _wrapper_keys(tuple(wrappers().items()))


@remembered
def _wrapper_keys(kinds: tuple[tuple[str, type[Term]], ...]) -> type[Table]:
    fields: dict[str, Any] = {key: (keys_of(kind), None) for key, kind in kinds}
    return create_model("Wrappers", __base__=Table, **fields)


@remembered
def table_keys(kinds: tuple[tuple[str, type[Term]], ...], wrapping: type[Table]) -> type[Table]:
    fields: dict[str, Any] = {}
    for key, kind in kinds:
        bases = (keys_of(kind), wrapping) if issubclass(kind, Constraint) else (keys_of(kind),)
        entry = create_model(kind.__name__, __base__=bases)
        fields[key] = (Annotated[list[entry], BeforeValidator(listed)], None)  # type: ignore[valid-type]
    return create_model("Tables", __base__=Table, **fields)


def one_of(table: BaseModel, *keys: str) -> str:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) != 1:
        raise ValueError(f"give one of {', '.join(keys)}; got {listing(given) or 'none'}.")
    return given[0]


def check_order(low: Any, high: Any) -> None:
    if isinstance(low, Annual) and isinstance(high, Annual):
        low, high = low.value, high.value
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise ValueError(f"min ({low:g}) is above max ({high:g}). Swap them.")


def _plain(value: Any) -> Any:
    """What was stated, free of the classes made above, which could not be pickled."""
    if isinstance(value, BaseModel):
        return {key: _plain(x) for key, x in value if key in value.model_fields_set}
    return [_plain(item) for item in value] if isinstance(value, list) else value


class Entry(BaseModel):
    """A table with keys of its own, and further ones that depend on the registered terms."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    @classmethod
    def _further(cls, table: dict[str, Any]) -> Tables:
        return []

    @classmethod
    def _misplaced(cls, key: str, table: dict[str, Any]) -> str | None:
        """Say why a key that exists elsewhere is not taken here."""
        return None

    @model_validator(mode="before")
    @classmethod
    def _read(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        further = cls._further(table := with_keys(table, cls.model_fields))
        known = dict.fromkeys(key for model in (cls, *further) for key in model.model_fields)
        for key in (table := with_keys(table, known)):
            if key not in known:
                hint = did_you_mean(key, known) or f" Known keys: {', '.join(known)}."
                raise ValueError(cls._misplaced(key, table) or f"unknown key {key!r}.{hint}")
        for model in further:
            own = {key: table[key] for key in model.model_fields if key in table}
            table |= _plain(model.model_validate(own))
        return table

    @property
    def settings(self) -> dict[str, Any]:
        """The further keys that were stated."""
        return self.model_extra or {}


class Measured(Entry):
    """A measure and its settings."""

    measure: str

    @classmethod
    def _further(cls, table: dict[str, Any]) -> Tables:
        if "measure" not in table:
            if cls.model_fields["measure"].is_required():
                raise ValueError('give a measure, such as measure = "cvar".')
            return [measure_keys("cvar")]
        known = measures()
        table["measure"] = check_choice(spelled(table["measure"], known), "measure", known)
        return [measure_keys(table["measure"])]

    @classmethod
    def _misplaced(cls, key: str, table: dict[str, Any]) -> str | None:
        if not any(key in measure_keys(other).model_fields for other in measures()):
            return None
        measure = table.get("measure", "cvar")
        takes = listing(measure_keys(measure).model_fields) or "no settings"
        return f"{key} does not apply to {measure}, which takes {takes}."

    @property
    def kind(self) -> type[Measure]:
        return measures()[self.measure]

    @property
    def takes(self) -> dict[str, Any]:
        """The measure's keys, each with its value here or its default."""
        fields = measure_keys(self.measure).model_fields
        stated = {key: getattr(self, key) for key in fields if key in self.model_fields_set}
        return {key: field.default for key, field in fields.items()} | stated

    @property
    def recipe(self) -> Any:
        return self.settings.get("recipe") if self.measure == "stress-loss" else None

    @property
    def rivals(self) -> list[str]:
        return self.settings["scenarios"] if self.measure == "worst-case-cvar" else []

    @model_validator(mode="after")
    def _has_sense(self) -> Self:
        if self.measure == "var" and "dof" in self.settings and self.takes["method"] != "student-t":
            raise ValueError('dof applies only with method = "student-t".')
        if self.measure not in _SPELLED:
            try_out(self.kind, self.takes)
        return self


def try_out(kind: type[Term], stated: Mapping[str, Any]) -> None:
    """Let the class check the settings now, with no holdings and no benchmark to go by."""
    own = settings(kind)
    absent = (name for name, s in own.items() if s.default is REQUIRED and name not in stated)
    kind(**dict.fromkeys(absent, 0.0), **{key: stated[key] for key in stated if key in own})


def needs_benchmark(kind: type[Term], stated: Mapping[str, Any]) -> bool:
    return any(
        setting.role is Role.BENCHMARK and (setting.default is REQUIRED or stated.get("relative"))
        for setting in settings(kind).values()
    )


class Extra(Measured):
    factor: Number = 1.0


class Goal(Measured):
    goal: str = "min-risk"
    measure: str = "cvar"
    confidence: Level = 0.95  # also the level of the reported VaR and CVaR, whatever the measure
    plus: Annotated[list[Extra], BeforeValidator(listed)] = Field(default_factory=list)

    @classmethod
    def _further(cls, table: dict[str, Any]) -> Tables:
        if "goal" in table:
            table["goal"] = check_choice(spelled(table["goal"], goals()), "goal", goals())
        return [*super()._further(table), goals()[table.get("goal", "min-risk")]]

    @classmethod
    def _misplaced(cls, key: str, table: dict[str, Any]) -> str | None:
        for goal, keys in goals().items():
            if key in keys.model_fields:
                return f'{key} applies only with goal = "{goal}".'
        return super()._misplaced(key, table)

    @model_validator(mode="after")
    def _suits_goal(self) -> Self:
        if self.goal == "max-utility" and self.settings.get("risk_aversion") is None:
            raise ValueError("max-utility needs risk_aversion: the price of a unit of risk.")
        if self.measure == "expected-return":
            raise ValueError('measure names the risk. For most return write goal = "max-return".')
        if self.goal == "max-return" and self.plus:
            raise ValueError('max-return weighs no risk. For plus, write goal = "max-utility".')
        return self


class Limit(Measured):
    min: Any = None
    max: Any = None

    @classmethod
    def _further(cls, table: dict[str, Any]) -> Tables:
        further = [*super()._further(table), wrapper_keys()]
        for side in ("min", "max"):
            try:
                if table.get(side) is not None:
                    table[side] = measures()[table["measure"]].unit.read(table[side])
            except ValueError as error:
                raise ValueError(f"{side}: {error}") from None
        return further

    @model_validator(mode="after")
    def _has_side(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        check_order(self.min, self.max)
        return self


class Group(Entry):
    min: Bound = None
    max: Bound = None
    assets: Names | None = None

    @classmethod
    def _further(cls, table: dict[str, Any]) -> Tables:
        return [keys_of(GroupWeight, ("assets", "name")), wrapper_keys()]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        check_order(self.min, self.max)
        return self


def per_asset_rates() -> Iterator[str]:
    return (name for name, s in settings(TradingCosts).items() if s.role is Role.PER_ASSET)


class Rates(Entry):
    """One asset's own rates of trading."""

    @classmethod
    def _further(cls, table: dict[str, Any]) -> Tables:
        stated = with_keys(table, list(per_asset_rates()))
        others = (
            n for n in settings(TradingCosts) if n not in per_asset_rates() or n not in stated
        )
        return [keys_of(TradingCosts, tuple(others))]

    @model_validator(mode="after")
    def _are_numbers(self) -> Self:
        if any(isinstance(rate, Mapping) for rate in self.settings.values()):
            raise ValueError('give each rate as one figure, such as "10bp".')
        return self


class Costs(Entry):
    assets: dict[str, Rates] = Field(default_factory=dict)

    @classmethod
    def _further(cls, table: dict[str, Any]) -> Tables:
        return [keys_of(TradingCosts)]

    @model_validator(mode="after")
    def _has_sense(self) -> Self:
        try_out(TradingCosts, self.settings)
        return self
