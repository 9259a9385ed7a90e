"""The stress recipe: a versioned document that lists ladders, shocks, replays and searches."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Strict, model_validator

from cvaropt._base.documents import Schema, parse_document, read_document
from cvaropt._base.files import PathLike

_Number = Annotated[float, Strict()]
_Change = Annotated[_Number, Field(ge=-1)]
_Periods = Annotated[int, Field(ge=1, le=10_000)]


class Ladder(Schema):
    """One factor at a time, moved by each of a list of amounts."""

    factor: str | None = None
    relative: list[_Change] = Field(default_factory=list)
    absolute: list[_Number] = Field(default_factory=list)
    deviations: list[_Number] = Field(default_factory=list)
    extremes: bool = False

    @model_validator(mode="after")
    def _has_steps(self) -> Self:
        if not (self.relative or self.absolute or self.deviations or self.extremes):
            raise ValueError("give relative, absolute, deviations or extremes.")
        return self


class Shock(Schema):
    """Several factors moved at once. Keys are factors, curves or kinds of factor."""

    name: str
    relative: dict[str, _Change] = Field(default_factory=dict)
    absolute: dict[str, _Number] = Field(default_factory=dict)
    others: Literal["unchanged", "predicted"] = "unchanged"

    @model_validator(mode="after")
    def _has_moves(self) -> Self:
        if not (self.relative or self.absolute):
            raise ValueError("give relative or absolute moves.")
        if both := self.relative.keys() & self.absolute.keys():
            raise ValueError(f"{min(both)!r} has both a relative and an absolute move. Keep one.")
        return self


class Replay(Schema):
    """The joint move between two dates, or over the run of `periods` that would hurt most."""

    name: str | None = None
    start: datetime.date | None = None
    end: datetime.date | None = None
    periods: _Periods | None = None
    market: str | None = None

    @model_validator(mode="after")
    def _has_window(self) -> Self:
        if self.periods is None and self.start is not None and self.end is not None:
            if self.start >= self.end:
                raise ValueError(f"start {self.start} must come before end {self.end}.")
        elif self.periods is None or self.start or self.end:
            raise ValueError("give either start and end, or periods.")
        return self


class Worst(Schema):
    """The worst move within a Mahalanobis distance of `deviations`, over `periods`."""

    name: str | None = None
    deviations: Annotated[float, Field(gt=0, le=50)] = 3.0
    periods: _Periods = 1


class Recipe(Schema):
    description: str = ""
    shock: list[Shock] = Field(default_factory=list)
    replay: list[Replay] = Field(default_factory=list)
    worst: list[Worst] = Field(default_factory=list)
    ladder: list[Ladder] = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_stresses(self) -> Self:
        if not (self.shock or self.replay or self.worst or self.ladder):
            raise ValueError("give at least one [[shock]], [[replay]], [[worst]] or [[ladder]].")
        return self


def read_recipe(recipe: PathLike | Mapping[str, Any]) -> Recipe:
    """Read a file, or a mapping with the same keys, in which `format` may be left out."""
    if isinstance(recipe, Mapping):
        document, source = {"format": "cvaropt-stress/1", **recipe}, "The stress recipe"
    else:
        document, source = read_document(recipe), str(recipe)
    return parse_document(document, Recipe, "stress", 1, source)
