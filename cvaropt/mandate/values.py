"""How a mandate's values are read, and the keys that each term's class gives it."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, TypeAlias, get_args, get_origin

from pydantic import BeforeValidator, Field, PlainValidator, create_model, model_validator

from cvaropt._base.checks import check_choice, check_confidence, check_number
from cvaropt._base.documents import Schema
from cvaropt._base.units import Unit, fraction
from cvaropt.formulation.terms.base import REQUIRED, Role, Setting, Term, remembered, settings
from cvaropt.formulation.terms.means import NAMED


def spelled(word: Any, known: Iterable[Any]) -> Any:
    """The known word that differs from `word` only by case, dashes or spaces; else `word`."""

    def plain(text: str) -> str:
        return text.strip().casefold().replace("_", "-").replace(" ", "-")

    if not isinstance(word, str):
        return word
    return next((k for k in known if isinstance(k, str) and plain(k) == plain(word)), word)


def with_keys(table: Mapping[Any, Any], known: Collection[str]) -> dict[Any, Any]:
    """Spell the keys of a table as they are known."""
    folded = {}
    for written, value in table.items():
        if (key := written if written in known else spelled(written, known)) in folded:
            raise ValueError(f"the key {key!r} is repeated.")
        folded[key] = value
    return folded


class Table(Schema):
    """A table of a mandate, whose keys ignore letter case."""

    @model_validator(mode="before")
    @classmethod
    def _any_case(cls, table: Any) -> Any:
        return with_keys(table, cls.model_fields) if isinstance(table, Mapping) else table


def or_none(value: Any, read: Callable[[Any], Any]) -> Any:
    return None if spelled(value, ["none"]) in (None, "none") else read(value)


def one_or_table(value: Any, read: Callable[[Any], Any], single: Callable[[Any], Any]) -> Any:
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
        raise ValueError(f"expected a name, or a table such as {{A = 0.6}}; got {value!r:.60}.")
    return value


def _positive(value: Any) -> float:
    return check_number(value, "the value", above=0)


def read_means(value: Any) -> Any:
    """Read a return for each asset, or the name of a way to estimate them."""

    def named(word: Any) -> str:
        return check_choice(spelled(word, NAMED), "a name for the means", NAMED)

    return one_or_table(value, Unit.RETURN.read, named)


def listed(value: Any) -> Any:
    """Let one entry stand for a list of one."""
    return [value] if isinstance(value, str | Mapping) else value


Number: TypeAlias = Annotated[float, PlainValidator(lambda x: check_number(x, "the value"))]
Positive: TypeAlias = Annotated[float, PlainValidator(_positive)]
Weight: TypeAlias = Annotated[float, PlainValidator(Unit.WEIGHT.read)]
Bound: TypeAlias = Annotated[float | None, PlainValidator(partial(or_none, read=Unit.WEIGHT.read))]
Total: TypeAlias = Annotated[
    float | None, PlainValidator(partial(or_none, read=Unit.LEVERAGE.read))
]
# These two may be annual.
Return: TypeAlias = Annotated[Any, PlainValidator(Unit.RETURN.read)]
Rate: TypeAlias = Annotated[Any, PlainValidator(Unit.RATE.read)]
Level: TypeAlias = Annotated[float, PlainValidator(lambda x: check_confidence(fraction(x)))]
Names: TypeAlias = Annotated[list[str], BeforeValidator(listed), Field(min_length=1)]
Portfolio: TypeAlias = Annotated[
    str | dict[str, float],
    PlainValidator(partial(one_or_table, read=Unit.WEIGHT.read, single=_name)),
]
Means: TypeAlias = Annotated[str | dict[str, Any], PlainValidator(read_means)]
Radius: TypeAlias = Annotated[
    Any, PlainValidator(partial(one_or_table, read=Unit.RETURN.read, single=Unit.RETURN.read))
]
Lots: TypeAlias = Annotated[
    float | dict[str, float],
    PlainValidator(partial(one_or_table, read=_positive, single=_positive)),
]


def is_term(setting: Setting) -> bool:
    """Whether a field holds another term, as an objective holds its measure."""
    return isinstance(setting.annotation, type) and issubclass(setting.annotation, Term)


@remembered
def keys_of(kind: type[Term], without: tuple[str, ...] = ()) -> type[Table]:
    """The table that states a term: its fields, but for those that the mandate supplies."""
    fields: dict[str, Any] = {}
    for name, setting in settings(kind).items():
        if setting.role is Role.BENCHMARK:
            fields |= {} if setting.default is REQUIRED else {"relative": (bool, False)}
        elif not (setting.role in (Role.CURRENT, Role.SCENARIOS) or is_term(setting)):
            default = ... if setting.default is REQUIRED else setting.default
            fields |= {} if name in without else {name: (_reading(setting), default)}
    return create_model(kind.__name__, __base__=Table, **fields)


def _reading(setting: Setting) -> Any:
    if setting.role is Role.LEVEL:
        return Level
    if setting.role in (Role.SCOPE, Role.NAMES):
        return Names | None if setting.default is None else Names
    read: Callable[[Any], Any] = _name if setting.unit is None else setting.unit.read
    if setting.role is Role.PER_ASSET:
        read = partial(one_or_table, read=read, single=read)
    elif setting.unit is None:
        hint = Any if setting.annotation is REQUIRED else setting.annotation
        literals = [part for part in (hint, *get_args(hint)) if get_origin(part) is Literal]
        words = [word for literal in literals for word in get_args(literal)]
        return Annotated[hint, BeforeValidator(partial(spelled, known=words))]
    optional = setting.default is None or _allows_none(setting.annotation)
    return Annotated[Any, PlainValidator(partial(or_none, read=read) if optional else read)]


def _allows_none(hint: Any) -> bool:
    return hint is type(None) or any(map(_allows_none, get_args(hint)))
