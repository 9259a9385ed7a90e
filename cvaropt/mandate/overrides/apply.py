"""A mandate under all its options, with its benchmark, its means and the files that they name."""

import os
from pathlib import Path
from typing import Any

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.frames import by_label
from cvaropt._base.units import Annual, Unit
from cvaropt.mandate import schema, sources
from cvaropt.mandate.overrides import account, limits
from cvaropt.mandate.overrides.objective import objective
from cvaropt.mandate.overrides.options import Options
from cvaropt.mandate.values import one_or_table, read_means


def overridden(
    document: schema.Document, options: Options, written: bool
) -> tuple[schema.Document, dict[str, Any], list[Path]]:
    """Return the document under the options, what their files hold by name, and those files."""
    document = _with_benchmark(document, options)
    document = document.model_copy(update={"objective": objective(document, options, written)})
    holdings, positions = account.holdings(document.holdings, options)
    if positions is None and options.needs_holdings:
        account.check_holdings(holdings, options)
    changes = {
        "weights": limits.weights(document.weights, options, written),
        "limit": limits.limits(document, options),
        "holdings": holdings,
        "costs": account.costs(document.costs, options),
    }
    changes |= _means(document, options) | limits.added_rules(document, options)
    document = document.model_copy(update=changes)
    if options.groups is not None:
        document = sources.with_groups(document, options.groups)
    if positions is not None:
        document = sources.with_positions(document, positions)
    named = sources.benchmark_files(options.benchmark, options.benchmark_series, Path)
    if isinstance(options.issuers, str | os.PathLike):
        named[str(options.issuers)] = sources.read_issuers(options.issuers)
    files = *named, options.groups, positions, _means_file(options)
    return document, named, [Path(file) for file in files if file is not None]


def _with_benchmark(document: schema.Document, options: Options) -> schema.Document:
    if options.benchmark_series is not None:
        if document.benchmark_series is not None:
            raise options.clash("benchmark_series", "has its own series")
        if not isinstance(options.benchmark_series, str | os.PathLike):
            raise options.error("{benchmark_series} is the name of a file or of a column.")
        document = document.model_copy(update={"benchmark_series": str(options.benchmark_series)})
    if (given := by_label(options.benchmark)) is not None:
        if document.benchmark is not None:
            raise options.clash("benchmark", "has its own benchmark")
        stated = dict(given) if hasattr(given, "items") else str(given)
        benchmark = one_or_table(stated, Unit.WEIGHT.read, str)
        return document.model_copy(update={"benchmark": benchmark})
    tracked = ["max_tracking_error"] * (document.benchmark_series is None)
    for name in options.among("max_active", "max_active_share", *tracked):
        if document.benchmark is None:
            raise options.error(f"{{{name}}} needs a benchmark. Add {{benchmark}}.")
    return document


def _means_file(options: Options) -> PathLike | None:
    given = options.expected_returns  # no method's name has a dot
    return given if isinstance(given, str | os.PathLike) and "." in str(given) else None


def _means(document: schema.Document, options: Options) -> dict[str, Any]:
    asked: dict[str, Any] = {"with_means": True} if options.with_means else {}
    if options.mean_radius is not None:
        asked["mean_radius"] = options.figure("mean_radius", Unit.RETURN)
    means = by_label(options.expected_returns)
    if (file := _means_file(options)) is not None:
        from cvaropt.data.assumptions.means import read_expected_returns

        means = read_expected_returns(file)
    if means is not None:
        if isinstance(means, Annual) and hasattr(means.value, "items"):
            means = {name: Annual(mean) for name, mean in means.value.items()}
        try:
            asked["expected_returns"] = read_means(
                dict(means) if hasattr(means, "items") else means
            )
        except ValueError as error:
            raise InputError(f"{options.say('expected_returns')}: {error}") from None
        if document.black_litterman or any(view.mean or view.ranking for view in document.view):
            raise options.clash("expected_returns", "has views on the means")
    for name in ("expected_returns", "mean_radius"):
        if name in asked and getattr(document, name) not in (None, asked[name]):
            raise options.clash(name, f"states its own {name}")
    final = document.model_copy(update=asked)
    if final.mean_radius is not None and final.expected_returns == "worst-case":
        raise options.error("{mean_radius} takes the worst case itself. Leave out worst-case.")
    unstated = final.black_litterman is None and final.expected_returns in (None, "worst-case")
    if options.with_means and unstated:
        raise options.error("{with_means} needs the means. Add {expected_returns}.")
    return asked
