"""What a mandate draws on: the files that it names, and the scenarios that it asks for."""

import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from cvaropt._base.documents import read_document
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.frames import as_pandas
from cvaropt._base.horizon import parse_horizon, ratio
from cvaropt._base.text import did_you_mean
from cvaropt.formulation.benchmarks import column_only, dated_series, is_beside, with_benchmark
from cvaropt.mandate import entries, schema
from cvaropt.mandate.holdings import read_portfolio
from cvaropt.mandate.names import at
from cvaropt.mandate.values import spelled
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

Locate: TypeAlias = Callable[[str], Path]
Data: TypeAlias = Scenarios | Moments | None

# A benchmark that ends so is a file. "BRK.B" is a column.
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".json", ".parquet")


class Unread(NamedTuple):
    """A file whose reading depends on the assets in the data. Fingerprints see its `digest`."""

    path: Path
    digest: str


def _unread(path: Path) -> Unread:
    try:
        with path.open("rb") as file:
            return Unread(path.absolute(), hashlib.file_digest(file, "sha256").hexdigest())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None


def with_groups(document: schema.Document, path: PathLike) -> schema.Document:
    """Take the members of groups from a file."""
    from cvaropt.data.positions.groups import read_groups

    members, groups = read_groups(path), dict(document.groups)
    for name, group in groups.items():
        if group.assets is None and name not in members:
            raise InputError(f"{path} has no group {name!r}.{did_you_mean(name, members)}")
        if group.assets and set(group.assets) != set(members.get(name, group.assets)):
            raise InputError(f"{path} and groups.{name} list different assets. Keep one list.")
    for name, assets in members.items():
        groups[name] = groups.get(name, entries.Group()).model_copy(update={"assets": assets})
    return document.model_copy(update={"groups": groups})


def read_issuers(path: PathLike) -> dict[str, str]:
    """Read each asset's issuer from a file laid out as one of groups."""
    from cvaropt.data.positions.groups import read_groups

    issuers: dict[str, str] = {}
    for issuer, assets in read_groups(path).items():
        for asset in assets:
            if issuers.setdefault(asset, issuer) != issuer:
                raise InputError(
                    f"{path} puts {asset!r} under both {issuers[asset]!r} and {issuer!r}. Keep two "
                    "columns: the asset and its issuer."
                )
    return issuers


def with_positions(document: schema.Document, path: PathLike) -> schema.Document:
    """Take the positions from a file, and the rest of the holdings as they stand."""
    lines, holdings = read_portfolio(path), document.holdings
    assert holdings is not None
    if "weights" in lines and holdings.cash is not None:
        raise InputError(f"{path} holds weights, so cash is what they leave. Give a value.")
    if "weights" not in lines and holdings.value is not None:
        raise InputError(f"{path} holds amounts, which have their own value. Give only cash.")
    return document.model_copy(update={"holdings": holdings.model_copy(update=lines)})


def read_files(document: schema.Document, locate: Locate) -> tuple[schema.Document, dict[str, Any]]:
    """Return the document with its files read in, and what it cannot hold, by the file's name."""
    from cvaropt.instruments.stress_tests.recipe import read_recipe

    named: dict[str, Any] = {}
    if document.groups_file is not None:
        with at("groups_file"):
            document = with_groups(document, locate(document.groups_file))
    if document.holdings is not None and document.holdings.file is not None:
        with at("holdings.file"):
            document = with_positions(document, locate(document.holdings.file))
    if document.assumptions is not None:
        with at("assumptions"):
            named[document.assumptions.file] = _unread(locate(document.assumptions.file))
    for name in document.currency.files if document.currency else ():
        with at("currency"):
            named[name] = _unread(locate(name))
    named |= benchmark_files(document.benchmark, document.benchmark_series, locate)
    for place, _, keys in document.stated():
        if isinstance(file := keys.get("issuers"), str):
            with at(f"{place}.issuers"):
                named[file] = read_issuers(locate(file))
    for place, term in document.terms():
        with at(place):
            if isinstance(term.recipe, str):
                named[term.recipe] = read_document(locate(term.recipe))
            if term.recipe is not None:
                read_recipe(named[term.recipe] if isinstance(term.recipe, str) else term.recipe)
            for name in term.rivals:
                named[name] = _generator(name, locate)
    return document, named


def benchmark_files(weights: Any, series: Any, locate: Locate) -> dict[str, Any]:
    """What a benchmark's files hold, by their names."""
    named: dict[str, Any] = {}
    for place, given, read in (
        ("benchmark", weights, _unread),
        ("benchmark_series", series, _read_series),
    ):
        if isinstance(given, str | os.PathLike) and str(given).lower().endswith(_TABLES):
            with at(place):
                named[str(given)] = read(locate(str(given)))
    return named


def _read_series(path: Path) -> pd.Series:
    from cvaropt.data.readers import read_returns

    table = read_returns(path)
    if table.shape[1] > 1 or (series := dated_series(table)) is None:
        raise InputError(f"{path} must hold dates and one series of prices or returns. Keep one.")
    return series.rename(path.stem)


def series_of(document: schema.Document, named: Mapping[str, Any]) -> pd.Series | None:
    """The returns of the benchmark: those of its file, or a stand-in for its column."""
    name = document.benchmark_series
    return None if name is None else named[name] if name in named else column_only(name)


def to_generate_from(document: schema.Document, named: Mapping[str, Any], history: Any) -> Any:
    """Return a history with the benchmark's file as a column, for a generator to draw both."""
    series = series_of(document, named)
    if series is None or series.empty or history is None or is_beside(series, history):
        return history
    with at("benchmark_series"):
        return with_benchmark(history, series)


def _generator(name: str, locate: Locate) -> Any:
    from cvaropt.scenarios.recipes import NAMED, load_recipe

    if (known := spelled(name, NAMED)) in NAMED:
        return NAMED[known]
    if not Path(name).suffix:
        raise InputError(
            f"scenarios takes recipe files or {', '.join(NAMED)}; got {name!r}."
            f"{did_you_mean(name, NAMED)}"
        )
    return load_recipe(locate(name))


def assumptions(
    document: schema.Document, named: Mapping[str, Any], history: pd.DataFrame | None
) -> Moments | None:
    """Read the mandate's assumptions: beside a history, those of its assets."""
    if (stated := document.assumptions) is None:
        return None
    from cvaropt.scenarios.assumptions import read_assumptions

    options = stated.model_dump(exclude={"file", "dof"})
    options["currency"] = stated.currency or (document.currency and document.currency.base)
    if history is not None:
        options |= {"assets": stated.assets or history.columns, "correlation": history.corr()}
    with at("assumptions"):
        return read_assumptions(named[stated.file].path, **options)


def scenarios_for(
    document: schema.Document, named: Mapping[str, Any], given: Data, generator: Any = None
) -> tuple[ScenarioSet, ScenarioSet | None]:
    """Return the scenarios to optimise, and the history behind them if `given` is one."""

    def assumed(moments: Moments | None, past: ScenarioSet | None = None) -> ScenarioSet:
        from cvaropt.scenarios.assumed import from_assumptions

        moments = moments or assumptions(document, named, None if past is None else past.returns)
        if moments is None:
            raise InputError("give it returns or scenarios, or name a file of assumptions in it.")
        dof = None if document.assumptions is None else document.assumptions.dof
        horizon = document.horizon if moments.horizon else None  # else they are taken to span it
        return from_assumptions(moments, past, horizon=horizon, dof=dof, generator=generator)

    assumes = document.assumptions is not None
    if given is None or isinstance(given, Moments):
        if given is not None and assumes:
            raise InputError("it names its own assumptions. Pass None, or a history of returns.")
        return assumed(given), None
    if isinstance(given, ScenarioSet):  # the user's own choice of horizon and method
        pending = assumes and given.observations != float("inf")
        return assumed(None, given) if pending else given, given if given.ordered else None
    table = as_pandas(given)
    if document.missing and isinstance(table, pd.DataFrame) and table.isna().any(axis=None):
        from cvaropt.scenarios.short_histories import backfill_listed

        given = backfill_listed(table, 0, from_prices=False)
    history = as_scenarios(to_generate_from(document, named, given))
    if assumes:
        return assumed(None, history), history
    if generator is not None:
        return generator.generate(history), history
    period, span = history.horizon, parse_horizon(document.horizon or history.horizon)
    if period.per_year and span.per_year and not period.matches(span) and ratio(span, period) > 1:
        from cvaropt.scenarios.generators.automatic import Automatic

        return Automatic(horizon=str(span)).generate(history), history
    return history, history
