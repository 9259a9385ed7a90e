"""Generators by name, and from recipe files."""

import dataclasses
from typing import Any

from pydantic import create_model

from cvaropt._base.checks import check_choice
from cvaropt._base.documents import Schema, parse_document, read_document
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt.scenarios.generators.base import Generator
from cvaropt.scenarios.generators.bootstrap import BlockBootstrap
from cvaropt.scenarios.generators.copula import Copula
from cvaropt.scenarios.generators.factor_model import FactorModel
from cvaropt.scenarios.generators.filtered import FilteredHistorical, VolatilityAdjusted
from cvaropt.scenarios.generators.historical import Historical
from cvaropt.scenarios.generators.mixture import NormalMixture
from cvaropt.scenarios.generators.monte_carlo import MonteCarlo
from cvaropt.scenarios.moments import Moments

# A name stands for a generator with these settings; a recipe or an option changes the others.
NAMED: dict[str, Generator] = {
    "historical": Historical(),
    "monte-carlo": MonteCarlo(),
    "normal": MonteCarlo(),
    "student-t": MonteCarlo(distribution="student-t"),
    "mixture": NormalMixture(),
    "volatility-adjusted": VolatilityAdjusted(),
    "filtered": FilteredHistorical(),
    "bootstrap": BlockBootstrap(),
    "gaussian-copula": Copula(),
    "t-copula": Copula(family="student-t"),
    "factor": FactorModel(),
}


class _Moments(Schema):
    assets: list[str]
    mean: Any = 0.0
    covariance: list[list[float]] | None = None
    volatility: Any = None
    correlation: Any = None

    def build(self) -> Moments:
        return Moments(**{key: getattr(self, key) for key in _Moments.model_fields})


class _Regime(_Moments):
    probability: float


_TABLES = {"moments": _Moments, "regimes": list[_Regime]}


def load_recipe(path: PathLike) -> Generator:
    """Read a generator from a TOML or JSON recipe.

    A recipe states ``format = "cvaropt-scenarios/1"`` and a `generator` by name. Its other keys
    are that generator's parameters.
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
