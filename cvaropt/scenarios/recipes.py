"""Generators by name, and from recipe files."""

import dataclasses
import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import create_model

from cvaropt._base.checks import check_choice
from cvaropt._base.documents import Schema, parse_document, read_document
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt.scenarios import generators
from cvaropt.scenarios.generators.base import REGISTRY, Generator
from cvaropt.scenarios.moments import Moments

for _module in pkgutil.iter_modules(generators.__path__):  # each registers its own names
    importlib.import_module(f"{generators.__name__}.{_module.name}")


class _Named(Mapping[str, Generator]):
    """The generator that each name stands for; a recipe or an option changes its other settings."""

    def __getitem__(self, name: str) -> Generator:
        kind, settings = REGISTRY[name]
        return kind(**settings)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(REGISTRY))

    def __len__(self) -> int:
        return len(REGISTRY)


NAMED = _Named()


class _Moments(Schema):
    assets: list[str]
    mean: Any = 0.0
    covariance: list[list[float]] | None = None
    volatility: Any = None
    correlation: Any = None
    horizon: str | None = None

    def build(self) -> Moments:
        return Moments(**{key: getattr(self, key) for key in _Moments.model_fields})


class _Regime(_Moments):
    probability: float


_TABLES = {"moments": _Moments, "regimes": list[_Regime]}


def load_recipe(path: PathLike) -> Generator:
    """Read a generator from a TOML or JSON recipe.

    A recipe states ``format = "cvaropt-scenarios/1"`` and a `generator` by name. Its other keys
    are that generator's parameters.

    Parameters
    ----------
    path : str or Path

    Examples
    --------
    >>> from pathlib import Path
    >>> recipe = '{"format": "cvaropt-scenarios/1", "generator": "historical", "horizon": "1y"}'
    >>> _ = Path("yearly.json").write_text(recipe)
    >>> co.scenarios.load_recipe("yearly.json")
    Historical(horizon='1 year', window=None, decay=None, overlapping=True)
    """
    document = read_document(path)
    name = document.get("generator")
    # Generators check their own values, so the schema only has to know the keys.
    candidates = [preset for known, preset in NAMED.items() if known == name] or NAMED.values()
    fields: dict[str, Any] = {
        field.name: (_TABLES.get(field.name, Any), None)
        for preset in candidates
        for field in dataclasses.fields(preset)
    }
    schema = create_model("Recipe", __base__=Schema, generator=(str, ...), **fields)
    recipe = parse_document(document, schema, "scenarios", 1, str(path))
    settings = {key: getattr(recipe, key) for key in fields if key in document}
    try:
        preset = NAMED[check_choice(name, "generator", NAMED)]
        if "moments" in settings:
            settings["moments"] = settings["moments"].build()
        if "regimes" in settings:
            settings["regimes"] = [(one.probability, one.build()) for one in settings["regimes"]]
        return dataclasses.replace(preset, **settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
