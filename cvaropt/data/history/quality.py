"""Gaps and suspect figures. Nothing is ever filled in or corrected."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.horizon import infer_horizon
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.data.history.kinds import looks_like_returns
from cvaropt.data.history.panel import Panel
from cvaropt.data.options import Notes, Options, count, option
from cvaropt.data.text.dates import day_text

STALE_ROWS = 10
_LONGEST_HOLIDAY = 11  # days
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])


def check_positive(panel: Panel) -> None:
    """Refuse what cannot be a price."""
    if panel.percent:
        raise InputError(
            f"{panel.source}: {listing(map(repr, sorted(panel.percent)))} has percent signs, so it "
            f"holds no prices. Read it as returns, or use {option('exclude')}."
        )
    if (bad := panel.values <= 0).any():
        remedy = (
            "These look like returns: use read_returns, or --kind returns."
            if looks_like_returns(panel)
            else f"Correct or empty the cell, or use {option('exclude')}. If these are returns, "
            "use --kind returns."
        )
        raise InputError(f"{panel.source}: prices must be above zero: {panel.cells(bad)}. {remedy}")


def drop_blank_rows(panel: Panel, notes: Notes) -> Panel:
    """Drop the dates on which no asset has a figure."""
    blank: Array = np.asarray(np.isnan(panel.values).all(axis=1))
    if blank.any():
        dates = listing(map(day_text, panel.index[blank]), 3)
        notes.add(
            f"Dropped {count(blank.sum(), 'row')} with no figure for any asset: {dates}.",
            warning=bool(blank[1:].any()),  # returns often start with a blank row
        )
    return panel.rows(~blank)


def describe_gaps(panel: Panel) -> str:
    """Say which assets start late, end early or have gaps, the worst first."""
    known = ~np.isnan(panel.values)
    lacking = len(known) - known.sum(axis=0)
    faults = []
    for column in np.argsort(-lacking, kind="stable")[: min(4, np.count_nonzero(lacking))]:
        rows = np.flatnonzero(known[:, column])
        holes = np.flatnonzero(np.diff(rows) > 1)
        parts = [f"starts on {day_text(panel.index[rows[0]])}"] * bool(rows[0])
        parts += [f"ends on {day_text(panel.index[rows[-1]])}"] * bool(rows[-1] < len(known) - 1)
        if holes.size:
            gaps = count(rows[-1] - rows[0] + 1 - len(rows), "gap")
            parts.append(f"has {gaps}, first on {day_text(panel.index[rows[holes[0]] + 1])}")
        faults.append(f"{panel.assets[column]!r} {listing(parts)}")
    if (more := np.count_nonzero(lacking) - len(faults)) > 0:
        faults.append(f"{count(more, 'more asset')} with gaps")
    return "; ".join(faults)


def price_returns(prices: Panel, missing: str, options: Options, notes: Notes) -> Panel:
    """Return simple returns, by default NaN on a gap and on the row after it."""
    quoted = drop_blank_rows(prices, notes)
    common = np.asarray(~np.isnan(quoted.values).any(axis=1))
    if missing == "span" and not common.all():
        notes.warning(
            f"{describe_gaps(quoted)}. Kept the {count(common.sum(), 'date')} that every asset "
            f"has, of {len(common):,}; returns span the dates in between."
        )
        quoted = quoted.rows(common)
    if len(quoted.index) < 2:
        raise InputError(
            f"{prices.source} has prices on {count(len(quoted.index), 'date')}, and a return takes "
            f"two. If the figures are returns, use {option('kind', 'returns')}."
        )
    before = quoted.values[:-1]
    if missing == "keep" and not common.all():
        # The move across a gap is earned when quotes resume, and must not be lost.
        before = pd.DataFrame(before).ffill().to_numpy()
        if (np.isnan(quoted.values[:-1]) & ~np.isnan(before + quoted.values[1:])).any():
            notes.warning("After a gap in an asset's prices, its next return spans the gap.")
    values = quoted.values[1:] / before
    values -= 1
    returns = replace(quoted, index=quoted.index[1:], values=values)
    report_suspects(returns, notes)
    if options.currency is not None:
        rows = np.arange(len(values))[:, None]
        if missing == "keep":
            rows = np.maximum.accumulate(rows * ~np.isnan(quoted.values[:-1]))
        returns = in_base(returns, quoted.index[rows], options, notes)
    if missing == "span":
        return returns
    # A blank day is a holiday, but a return across a blank month covers two months.
    blank = np.diff(np.searchsorted(prices.index, quoted.index)) > 1
    long = _long_steps(quoted) if quoted.dated else blank
    if blank.any() and infer_horizon(pd.Index(prices.index)).unit not in ("day", "period"):
        long |= blank
    if (lost := long & blank & (missing != "keep")).any():
        dates = listing(map(day_text, returns.index[lost]), 3)
        if missing == "refuse" or lost.all():
            raise InputError(
                f"{prices.source}: no asset has a price just before {dates}. Fill the gap, or use "
                f"{option('missing', 'span')}."
            )
        notes.warning(f"Dropped {count(lost.sum(), 'return')} that would span a gap, to {dates}.")
    if (holes := np.flatnonzero(long & ~lost)).size:
        spans = (
            f"{day_text(quoted.index[at])} to {day_text(quoted.index[at + 1])}" for at in holes
        )
        notes.warning(
            f"The dates jump from {listing(spans, 3)}. Each jump is kept as one return, though it "
            "covers far longer than the others."
        )
    return returns.rows(~lost)


def in_base(returns: Panel, starts: Array | None, options: Options, notes: Notes) -> Panel:
    """Turn returns that began on `starts` into the investor's currency, if one is given."""
    if options.currency is None:
        return returns
    values = options.currency._returns(returns.values, returns.assets, starts, returns.index, notes)
    return replace(returns, index=returns.index[len(returns.index) - len(values) :], values=values)


def _long_steps(panel: Panel) -> Array:
    days = np.diff(panel.index) / np.timedelta64(1, "D")
    if days.max() <= _LONGEST_HOLIDAY:
        return np.zeros(len(days), dtype=bool)
    return np.asarray(days > max(_LONGEST_HOLIDAY, 1.6 * np.median(days)))


def drop_disjoint(panel: Panel, notes: Notes) -> Panel:
    """When no date has every asset, drop the shortest series if a few of them are the cause."""
    gaps = np.isnan(panel.values)
    if not gaps.any(axis=1).all():
        return panel
    order = np.argsort(gaps.sum(axis=0), kind="stable")
    lost = np.logical_or.accumulate(gaps[:, order], axis=1).mean(axis=0)
    kept = np.count_nonzero(lost <= 0.5)
    if kept * 2 <= len(order):
        return panel
    names = listing((repr(panel.assets[place]) for place in order[kept:]), 12)
    notes.warning(
        f"No date has every asset, so the shortest series were dropped: {names}. To choose for "
        f"yourself, use {option('exclude')}."
    )
    return panel.columns(np.sort(order[:kept]))


def complete_rows(returns: Panel, figures: Panel, missing: str, notes: Notes) -> Panel:
    """Drop, refuse or keep the rows that lack an asset. `figures` are those that the file held."""
    gaps = np.isnan(returns.values)
    if not gaps.any():
        return returns
    cause = describe_gaps(figures.rows(np.asarray(~np.isnan(figures.values).all(axis=1))))
    if missing == "keep":
        notes.add(f"Missing returns are left as NaN: {cause}.")
        return returns
    whole = np.asarray(~gaps.any(axis=1))
    worst = int(np.argmax(gaps.sum(axis=0)))
    cost = np.count_nonzero(gaps[:, worst] & (gaps.sum(axis=1) == 1))
    name = returns.assets[worst]
    alone = f"{name!r} alone costs {count(cost, 'row')}; to drop it" if cost else "To drop an asset"
    remedy = f"{alone} instead, use {option('exclude', name)}."
    if figures is not returns and "gap" in cause.replace("with gaps", ""):
        remedy += " To let returns span gaps, use --missing span."
    lost = f"{len(whole) - whole.sum():,} of {count(len(whole), 'row')} of returns"
    if missing == "refuse" or not whole.any():
        raise InputError(f"{returns.source}: {lost} lack an asset: {cause}. {remedy}")
    notes.warning(f"Dropped {lost} that lack an asset: {cause}. {remedy}")
    return returns.rows(whole)


def report_suspects(returns: Panel, notes: Notes, *, priced: bool = True) -> None:
    """Report stale series and likely splits. They are kept as they are."""
    values = returns.values
    still = values == 0
    stale, constant = [], []
    for column in np.flatnonzero(np.count_nonzero(still, axis=0) >= STALE_ROWS):
        if not (abs(values[:, column]) > 0).any():
            constant.append(repr(returns.assets[column]))
            continue
        edges = np.flatnonzero(np.diff(still[:, column], prepend=False, append=False))
        runs = edges[1::2] - edges[::2]
        if runs.max() >= STALE_ROWS:
            stale.append(
                f"{returns.cell(edges[2 * np.argmax(runs)], int(column))} ({runs.max():,} rows)"
            )
    if constant:
        notes.warning(f"Constant throughout, so it will look free of risk: {listing(constant)}.")
    if stale:
        notes.warning(
            f"Stale: no change for {listing(stale, 3)} onwards. The figures are kept, and will "
            "understate the risk."
        )
    if priced and len(values) > 2 and (splits := _splits(values)).any():
        moves = returns.cells(splits, "{:+.0%}".format)
        notes.warning(
            f"Likely a split or a misplaced decimal mark: {moves}. "
            "The figures are kept; if they are not real moves, use adjusted prices."
        )


def _splits(values: Array) -> Array:
    """Mark moves that are near a split ratio, or fivefold, and far beyond the asset's usual."""
    marked = (values < -0.3) | (values > 0.9)
    for column in np.flatnonzero(marked.any(axis=0)):
        rows = np.flatnonzero(marked[:, column])
        sizes = abs(np.log1p(values[rows, column]))
        usual = np.nanmedian(abs(values[:, column]))
        distance = abs(sizes[:, None] - np.log(_SPLITS)).min(axis=1)
        near = distance < np.clip(3 * usual, 0.01, 0.06)
        marked[rows, column] = (near | (sizes > np.log(5))) & (sizes > 15 * usual)
    return marked
