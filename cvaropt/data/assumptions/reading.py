"""From a file of assumptions to arithmetic means, volatilities and correlations, in decimals."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.data.assumptions import correlations
from cvaropt.data.assumptions.forecasts import Forecasts, choose
from cvaropt.data.assumptions.grid import RANGE, Grid
from cvaropt.data.assumptions.headings import ANNUAL, ARITHMETIC, COMPOUND, REAL, YEARS
from cvaropt.data.assumptions.sheets import open_table
from cvaropt.data.history.selection import Selection
from cvaropt.data.options import Notes, Options, count, option
from cvaropt.data.text import vocabulary

_PERIODS = {
    "month": "monthly|a month|per month",
    "quarter": "quarterly",
    "week": "weekly",
    "day": "daily",
}
_BASIS = re.compile(r"\b[A-Z]{3}\b|(?:[Uu]nh|[Hh])edged")
_INFLATION = re.compile(r"(?i)(?:\S+ )?(?:inflation|cpi)(?: \(.*\)| rate)?|cpi-u")


@dataclass(frozen=True)
class Stated:
    """What a file assumes of returns over one `horizon`."""

    mean: pd.Series
    volatility: pd.Series
    correlation: Array
    horizon: str
    headline: str


def read_stated(
    path: PathLike,
    options: Options,
    units: str | None,
    currency: str | None,
    fallback: pd.DataFrame | None,
    notes: Notes,
) -> Stated:
    """Read a file. `fallback` has the correlations, if the file has none."""
    table, grids = open_table(path, options, currency, notes)
    source, names = table.grid.source, table.names()
    if "" in names or len(set(names)) < len(names):
        odd = next(p for p, name in enumerate(names) if not name or name in names[:p])
        fault = f"{names[odd]!r} is repeated" if names[odd] else "the asset has no name"
        raise InputError(f"{table.grid.place(table.rows[odd])}: {fault}. Name each asset once.")
    priced = () if fallback is None else fallback.columns
    if bare := [repr(n) for n in options.assets or () if n in priced and n not in names]:
        raise InputError(
            f"{source} has no figures for {listing(bare)}, only for {listing(map(repr, names))}. "
            "Name the history's columns as the assumptions do, or leave those assets out."
        )
    local = {p: h for p, h in table.returns.items() if currency and currency in h}
    gain = choose(local or table.returns, table, options.field, notes)
    risk = choose(_alike(table, gain), table, None, notes)
    matrix = _matrix(grids, names, fallback, notes)
    rows = dict(zip(names, table.rows, strict=True))
    blank = {n for n, row in rows.items() if np.isnan(table.grid.numbers[row, [gain, risk]]).any()}
    chosen = _chosen(names, matrix.index, blank, options, source, notes)
    table = replace(table, rows=[rows[name] for name in chosen])

    horizon = _horizon(table, gain, risk)
    mean, volatility = _decimals(table, gain, risk, units, horizon, notes)
    mean, basis = _arithmetic(mean, volatility, table, grids, gain, options.kind, notes)
    values = correlations.complete(matrix.loc[chosen, chosen], volatility, source)
    return Stated(
        pd.Series(mean, chosen),
        pd.Series(volatility, chosen),
        correlations.repaired(values, chosen, source, notes),
        horizon,
        f"Read {source} as assumptions for {horizon}: {count(len(chosen), 'asset')}, with "
        f"{table.headings[gain]!r} as the {basis} return and {table.headings[risk]!r} as the "
        "volatility.",
    )


def _matrix(
    grids: list[Grid], names: list[str], fallback: pd.DataFrame | None, notes: Notes
) -> pd.DataFrame:
    source, matrix = grids[0].source, correlations.find_matrix(grids, names, notes)
    if fallback is not None and (matrix is None or correlations.references(matrix)):
        notes.warning(f"{source} has no matrix of correlations; those given beside it are used.")
        return fallback.rename(index=str, columns=str)
    if matrix is None and len(names) > 1:
        raise InputError(
            f"{source} has no full or triangular matrix of correlations between its assets, and "
            "risk cannot be told without one. Add it, with ones on its diagonal, beside the "
            "returns, below them or on another sheet; or give a price file as well."
        )
    return pd.DataFrame(1.0, names, names) if matrix is None else matrix


def _chosen(
    names: list[str],
    correlated: pd.Index,
    blank: set[str],
    options: Options,
    source: str,
    notes: Notes,
) -> list[str]:
    selection = Selection(options)
    wanted = [name for name in names if selection.wants(name)]
    wanted = [name for name in selection.check() if name in wanted] or wanted
    if lone := [repr(name) for name in wanted if name not in correlated]:
        if options.assets is not None:
            raise InputError(f"{source} has no correlations for {listing(lone)}. Leave them out.")
        notes.warning(f"{source}: left out {listing(lone)}, for which there are no correlations.")
    if not (wanted := [name for name in wanted if name in correlated]):
        raise InputError("No asset is left to read. Check assets and exclude.")
    for name in filter(_INFLATION.fullmatch, wanted if options.assets is None else ()):
        if name in blank:
            notes.add(f"{source}: left out {name!r}, which is no asset.")
            return [other for other in wanted if other != name]
        notes.warning(
            f"{source}: {name!r} cannot be bought, yet counts as an asset. To leave it out, use "
            f"{option('exclude', name)}."
        )
    return wanted


def _alike(table: Forecasts, gain: int) -> dict[int, str]:
    """Return the volatilities for the return's own span, currency and hedge, or else all."""

    def marks(heading: str) -> set[str]:
        return {*YEARS.findall(heading), *_BASIS.findall(heading)}

    own = marks(table.headings[gain])
    shared = {p: len(own & marks(heading)) for p, heading in table.volatilities.items()}
    return {p: h for p, h in table.volatilities.items() if shared[p] == max(shared.values())}


def _horizon(table: Forecasts, *places: int) -> str:
    """A year, unless a heading names another period. A ten-year forecast is a yearly rate."""
    headings = [table.headings[place] for place in places]
    said = {
        "year" if ANNUAL.search(heading) else unit
        for heading in headings
        for unit, words in (*_PERIODS.items(), ("year", ANNUAL.pattern))
        if re.search(words, heading, re.IGNORECASE)
    }
    if len(said) > 1:
        raise InputError(
            f"{table.grid.source}: {listing(map(repr, headings))} are for different periods. "
            "State both per year."
        )
    return f"1 {said.pop() if said else 'year'}"


def _column(table: Forecasts, place: int, notes: Notes) -> tuple[Array, bool]:
    """Return the figures of a column, and whether their unit is stated and allowed for."""
    values, texts = table.grid.numbers[table.rows, place], table.grid.texts[table.rows, place]
    signed = np.array(["%" in cell for cell in texts])
    for marks, fault in (
        (np.isnan(values), "is no number"),
        (signed.any() & ~signed & (abs(values) > 0.6), "lacks the percent sign of the others"),
    ):
        for odd in np.flatnonzero(marks):
            name = table.names()[odd]
            raise InputError(
                f"{table.grid.place(table.rows[odd])}: {table.headings[place]!r} of {name!r} "
                f"({texts[odd] or 'blank':.60}) {fault}. Correct it, or use "
                f"{option('exclude', name)}."
            )
    if any(map(RANGE.fullmatch, texts)):
        notes.warning(
            f"{table.grid.source}: took the middle of each range in {table.headings[place]!r}."
        )
    if re.search(r"(?i)\bbps?\b|basis points", table.headings[place]) and not signed.any():
        return values / 1e4, True
    return values, bool(signed.any())


def _decimals(
    table: Forecasts, gain: int, risk: int, units: str | None, horizon: str, notes: Notes
) -> tuple[Array, Array]:
    """Tell percent by size, since a workbook stores 5% as 0.05 whatever the heading says."""
    source = table.grid.source
    (mean, mean_signed), (volatility, signed) = (_column(table, p, notes) for p in (gain, risk))
    top, usual = volatility.max(), np.median(volatility)
    said = bool(vocabulary.PERCENT.search(table.headings[risk])) or "%" in table.headings[risk]
    percent = not signed and (top > 2 or usual > 1 or (said and top > 0.6))
    if units is not None:
        percent = mean_percent = units == "percent"
    elif percent and np.sum(volatility < 0.3) > max(1, len(volatility) / 2):
        raise InputError(
            f"{source}: the volatilities run from {volatility.min():g} to {top:g}, like decimals "
            f"and percent mixed. Write them alike, or say which they are with {option('units')}."
        )
    else:
        largest = abs(mean).max()
        mean_percent = largest > 0.6 or (percent and (largest > 0.25 or horizon != "1 year"))
        if not (signed or mean_signed) and mean_percent != percent and largest:
            kinds = ("decimals", "percent")
            notes.warning(
                f"{source}: read the returns as {kinds[bool(mean_percent)]} and the volatilities "
                f"as {kinds[bool(percent)]}. If they are alike, use {option('units')}."
            )
    mean = mean / (100 if mean_percent and not mean_signed else 1)
    volatility = volatility / (100 if percent and not signed else 1)
    for odd in np.flatnonzero((volatility < 0) | (mean <= -1)):
        raise InputError(
            f"{table.grid.place(table.rows[odd])}: {table.names()[odd]!r} cannot have a return of "
            f"{mean[odd]:.2%} and a volatility of {volatility[odd]:.2%}. Correct the figure."
        )
    if units is None and not mean_signed and np.median(mean) > 0.25:
        notes.warning(
            f"{source}: read returns of about {np.median(mean):.0%}. If that is a hundred times "
            f"too much, use {option('units', 'percent')}."
        )
    return mean, volatility


def _arithmetic(
    mean: Array,
    volatility: Array,
    table: Forecasts,
    grids: list[Grid],
    gain: int,
    kind: str | None,
    notes: Notes,
) -> tuple[Array, str]:
    """Return arithmetic means, and say which kind the file gave."""
    source, heading = table.grid.source, table.headings[gain]
    about = f"{heading} {table.grid.title}"
    if REAL.search(heading) or (REAL.search(about) and "nominal" not in about.casefold()):
        notes.warning(f"{source}: {heading!r} is no nominal return, so neither are the results.")
    # Remarks speak for a column that is silent, unless they may be about another column.
    silent = not any(k.search(h) for h in table.returns.values() for k in (ARITHMETIC, COMPOUND))
    for words in (heading, *(" ".join(grid.texts[grid.worded]) for grid in grids if silent)):
        arithmetic, compound = ARITHMETIC.search(words), COMPOUND.search(words)
        if kind is None and bool(arithmetic) != bool(compound):
            kind = "arithmetic" if arithmetic else "compound"
        if arithmetic or compound:
            break
    if kind is None:
        notes.add(
            f"{source} does not say whether {heading!r} is arithmetic or compound, and it was "
            f"taken as arithmetic. Otherwise use {option('kind', 'compound')}.",
            warning=bool(re.search("(?i)annuali[sz]ed|nominal", heading) or YEARS.search(heading)),
        )
    if kind != "compound":
        return mean, "arithmetic"
    growth = 1 + mean
    converted = growth * np.sqrt((1 + np.sqrt(1 + (2 * volatility / growth) ** 2)) / 2) - 1
    most = int(np.argmax(converted - mean))
    notes.warning(
        f"{source}: the compound returns were converted to arithmetic ones, as for lognormal "
        f"returns; that of {table.names()[most]!r} rises most, from {mean[most]:.2%} to "
        f"{converted[most]:.2%}."
    )
    return converted, "compound"
