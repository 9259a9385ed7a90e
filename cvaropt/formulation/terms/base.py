"""What measures, objectives, constraints and costs share: each describes itself by its fields.

A field's annotation gives its `Role` and its `Unit`. From those alone a term is read from a
mandate, and restated for fewer assets, for another book and for the horizon of the scenarios.
"""

import copy
import inspect
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from enum import Enum, auto
from functools import cache
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    NamedTuple,
    Self,
    TypeAlias,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

from cvaropt._base.errors import InputError
from cvaropt._base.frames import as_pandas, by_label
from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.units import Unit

if TYPE_CHECKING:
    from cvaropt.formulation.terms.listed import Listing

T = TypeVar("T", bound="Term")
F = TypeVar("F", bound=Callable[..., Any])
REQUIRED: Any = inspect.Parameter.empty
_REGISTRY: dict[str, type["Term"]] = {}


def remembered(function: F) -> F:
    """`functools.cache`, with the signature kept: type checkers doubt that classes hash."""
    return cast(F, cache(function))


class Role(Enum):
    """What a term's field holds. State it in the annotation: ``Annotated[list, Role.NAMES]``.

    ============ ==================================================================
    `LEVEL`      A level of confidence.
    `PER_ASSET`  One value for all assets, or a value for each.
    `NAMES`      Some assets.
    `SCOPE`      The assets that the term covers. When none is listed, it falls away.
    `CURRENT`    The weights held now: a mandate's holdings, a walk-forward test's book.
    `BENCHMARK`  Weights, a column's name or dated returns: a mandate's benchmark.
    `SCENARIOS`  A scenario set, or several.
    ============ ==================================================================

    Examples
    --------
    >>> from typing import Annotated
    >>> Annotated[list, co.formulation.Role.SCOPE].__metadata__[0].name
    'SCOPE'
    """

    LEVEL = auto()
    PER_ASSET = auto()
    NAMES = auto()
    SCOPE = auto()
    CURRENT = auto()
    BENCHMARK = auto()
    SCENARIOS = auto()


Level: TypeAlias = Annotated[float, Role.LEVEL]
Scope: TypeAlias = Annotated[Iterable[Hashable], Role.SCOPE]
Current: TypeAlias = Annotated[PerAsset, Role.CURRENT]
Benchmark: TypeAlias = Annotated[PerAsset | str, Role.BENCHMARK]


class Setting(NamedTuple):
    """One argument of a term's class."""

    name: str
    annotation: Any
    default: Any = REQUIRED
    role: Role | None = None
    unit: Unit | None = None


class Book(NamedTuple):
    """What is held on a date, and what forced sales raised. None marks the first purchase."""

    current: Array
    proceeds: float | None


class Term:
    """A measure, an objective, a constraint or a cost. A `key` lets mandates name it."""

    key: ClassVar[str | None] = None

    def __init_subclass__(cls, key: str | None = None) -> None:
        # A dataclass with slots is made twice, the second time from the first one's attributes.
        cls.key = key or vars(cls).get("key")
        if cls.key is not None:
            register(cls)

    @property
    def label(self) -> str:
        """The words for it in a report."""
        words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^A-Z]+", type(self).__name__)
        return " ".join(word if word.isupper() else word.lower() for word in words)

    def __str__(self) -> str:
        shown = (
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, setting in settings(type(self)).items()
            if isinstance(value := getattr(self, name, None), int | float | str)
            and setting.role not in (Role.CURRENT, Role.BENCHMARK)
            and value != setting.default
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __repr__(self) -> str:
        return str(self)

    def _inner(self) -> Iterator["Term"]:
        """The terms that this one is made of."""
        return (value for value in self._values().values() if isinstance(value, Term))

    def _walk(self) -> Iterator["Term"]:
        yield self
        for term in self._inner():
            yield from term._walk()

    def _values(self) -> dict[str, Any]:
        names = dict.fromkeys([*getattr(self, "__dataclass_fields__", ()), *settings(type(self))])
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    def _playing(self, role: Role) -> Iterator[Any]:
        """The values in this role, here and in the terms inside."""
        for term in self._walk():
            for name, setting in settings(type(term)).items():
                if setting.role is role and getattr(term, name) is not None:
                    yield getattr(term, name)

    def _plays(self, role: Role) -> bool:
        return any(True for _ in self._playing(role))

    @property
    def _reads_book(self) -> bool:
        return self._plays(Role.CURRENT)

    def _freeze(self, *fields: str, needed_by: str = "") -> None:
        """Keep the lists of assets that are given as tuples. Those `needed_by` it have a name."""
        for name in fields:
            if (given := getattr(self, name)) is not None:
                names = asset_names(given, needed_by) if needed_by else some_names(given)
                object.__setattr__(self, name, names)

    def _with(self, **changes: Any) -> Self:
        """A copy with other values, which are not checked again."""
        if not changes:
            return self
        twin = copy.copy(self)
        for name, value in changes.items():
            object.__setattr__(twin, name, value)
        return twin

    def _mapped(
        self, inner: Callable[["Term"], "Term | None"], own: Callable[[Setting, Any], Any]
    ) -> Self | None:
        """Restate each field. If one comes to nothing, so does the term."""
        changes, known = {}, settings(type(self))
        for name, value in self._values().items():
            if value is not None and (isinstance(value, Term) or name in known):
                new = inner(value) if isinstance(value, Term) else own(known[name], value)
                if new is None:
                    return None
                if new is not value:
                    changes[name] = new
        return self._with(**changes)

    def _on_listed(self, listing: "Listing") -> Self | None:
        """Restate for the listed assets; None if it concerns none of them."""
        return self._mapped(listing.term, listing.field)

    def _on_book(self, book: Book) -> Self | None:
        """Restate from another book; None if it does not apply to that."""
        return self._mapped(
            lambda term: term._on_book(book),
            lambda setting, value: book.current if setting.role is Role.CURRENT else value,
        )

    def _at_horizon(self, horizon: Horizon) -> Self:
        """Restate the annual figures for `horizon`, and take in tables of any library."""

        def own(setting: Setting, value: Any) -> Any:
            if setting.role in (Role.PER_ASSET, Role.CURRENT, Role.BENCHMARK):
                value = by_label(value)
            elif setting.role is Role.SCENARIOS:
                value = as_pandas(value)
            what = f"The {setting.name} of {type(self).__name__}"
            return setting.unit.per_horizon(value, horizon, what) if setting.unit else value

        restated = self._mapped(lambda term: term._at_horizon(horizon), own)
        assert restated is not None
        return restated


def register(kind: type[Term]) -> None:
    key = str(kind.key)
    if not re.fullmatch(r"[a-z][a-z0-9-]*", key):
        raise InputError(f"{kind.__name__}: write the key {key!r} in lower case, with dashes.")
    # A notebook's cell may define its class again, but the library's words keep their meaning.
    if key in _REGISTRY and _REGISTRY[key].__module__.startswith("cvaropt."):
        raise InputError(f"The key {key!r} is {_REGISTRY[key].__name__}'s. Choose another.")
    _REGISTRY[key] = kind


def registered(base: type[T]) -> dict[str, type[T]]:
    """The classes of one kind that have a key, by their keys."""
    return {key: kind for key, kind in _REGISTRY.items() if issubclass(kind, base)}


@remembered
def settings(kind: type[Term]) -> dict[str, Setting]:
    """The arguments of a term's class, each with the role and the unit of its field."""
    hints = get_type_hints(kind, include_extras=True)
    found = {}
    for name, parameter in inspect.signature(kind).parameters.items():
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            hint = hints.get(name, parameter.annotation)
            marks = list(_marks(hint))
            role, unit = (next((m for m in marks if isinstance(m, k)), None) for k in (Role, Unit))
            found[name] = Setting(name, hint, parameter.default, role, unit)  # type: ignore[arg-type]
    return found


def _marks(hint: Any) -> Iterator[Any]:
    if get_origin(hint) is Annotated:
        yield from hint.__metadata__
    else:
        for argument in get_args(hint):
            yield from _marks(argument)


def some_names(assets: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """Freeze a list of assets. One name alone is a list of one, not of its letters."""
    return (assets,) if isinstance(assets, str) or not isinstance(assets, Iterable) else (*assets,)


def asset_names(assets: Iterable[Hashable], what: str) -> tuple[Hashable, ...]:
    """Freeze a list of assets that may not be empty."""
    if not (names := some_names(assets)):
        raise InputError(f"{what} lists no assets. Name at least one.")
    return names
