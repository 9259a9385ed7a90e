"""Whether figures are prices or returns, and whether returns are in percent."""

import itertools

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.data.history.panel import Panel
from cvaropt.data.options import Notes, option
from cvaropt.data.text import vocabulary

KINDS = ("prices", "returns", "log-returns")
_SAMPLE_ROWS = 300
_SMALL = 0.25  # most returns are smaller than this, and most prices larger


class _Evidence:
    """Marks of each column, from evenly spaced pairs of rows."""

    def __init__(self, panel: Panel) -> None:
        step = len(panel.values) // _SAMPLE_ROWS + 1
        self.values = values = panel.values[::step]
        after = panel.values[1::step]
        before = values[: len(after)]
        with np.errstate(invalid="ignore"):
            known = np.count_nonzero(~np.isnan(values), axis=0)
            self.seen = (values != 0).any(axis=0, where=~np.isnan(values))
            negative = np.count_nonzero(values < 0, axis=0) / known
            large = np.count_nonzero(values > _SMALL, axis=0) / known >= 0.5
            moves = _moves(before, after)
            pairs = np.count_nonzero(~np.isnan(moves), axis=0)
            smooth = np.count_nonzero(moves < 0.15, axis=0) / pairs > 0.5
            self.calm = np.count_nonzero(moves < 0.05, axis=0) / pairs > 0.5
        signed = np.array([name in panel.percent for name in panel.assets])
        # Prices with a slip, such as 10, 11, -3, 12, are still prices.
        self.prices = large & ((negative == 0) | (smooth & (negative <= 0.25))) & ~signed
        self.returns = signed | ((negative > 0) & ~self.prices)
        self.smooth = smooth


def _moves(before: Array, after: Array) -> Array:
    moves = np.full(after.shape, np.nan)
    return np.divide(abs(after - before), before, out=moves, where=(after > 0) & (before > 0))


def looks_like_returns(panel: Panel) -> bool:
    evidence = _Evidence(panel)
    return bool(evidence.returns.sum() > evidence.prices.sum())


def guess_kind(panel: Panel, notes: Notes) -> str:
    """Tell prices from simple returns, refusing a table that holds both."""
    evidence = _Evidence(panel)
    prices, returns = evidence.prices, evidence.returns
    said = any(vocabulary.field_rank(word) == vocabulary.RETURN for word in _caption_words(panel))
    if returns.any():
        kind = "returns"
        if prices.any():
            _check_unmixed(panel, evidence)
    elif prices.any():
        kind = "prices"
        _check_not_gross(panel, evidence.values[:, prices])
        if len(evidence.values) >= 12 and not evidence.smooth[prices].any():
            notes.warning(
                f"{panel.source}: the figures are all positive, like prices, but most of them "
                f"differ by over 15% from the one before. If they are returns, use "
                f"{option('kind', 'returns')}."
            )
    else:
        steady = panel.dated and evidence.seen.any() and evidence.calm[evidence.seen].all()
        kind = "prices" if steady and not said and not (evidence.values == 0).any() else "returns"
        notes.warning(
            f"{panel.source}: the figures are small and none is negative, so they may be prices or "
            f"returns. Read them as {kind}; settle it with {option('kind')}."
        )
    if kind == "prices":
        warn_of_yields(panel, notes)
    if kind == "returns" and vocabulary.LOG_RETURNS.search(panel.caption):
        raise InputError(
            f"{panel.source} speaks of log returns. Confirm with {option('kind', 'log-returns')}, "
            "or say that they are simple with --kind returns."
        )
    return kind


def warn_of_yields(panel: Panel, notes: Notes) -> None:
    """Say so if what is taken for prices is headed like interest rates, and is as small."""
    titled = len(panel.assets) == 1 and vocabulary.YIELD.search(panel.caption) is not None
    named = np.array([titled or bool(vocabulary.YIELD.search(name)) for name in panel.assets])
    named[named] = np.nanmedian(panel.values[:, named], axis=0) < 25
    if named.any():
        notes.warning(
            f"{panel.source}: {_names(panel, named)} look like yields or interest rates, not "
            "prices, and a change in a yield is no return. Use a bond index or fund instead, or "
            f"read them with read_levels; if they are prices, use {option('kind', 'prices')}."
        )


def _caption_words(panel: Panel) -> list[str]:
    return panel.caption.replace("_", " ").split()


def _names(panel: Panel, marked: Array) -> str:
    return listing(map(repr, itertools.compress(panel.assets, marked)), 3)


def _check_unmixed(panel: Panel, evidence: _Evidence) -> None:
    """A riskless rate among percent returns is positive and smooth too, but no larger than they."""
    sizes = abs(evidence.values)
    scale = (
        np.nanquantile(sizes[:, evidence.returns & evidence.seen], 0.9)
        if (evidence.returns & evidence.seen).any()
        else 0
    )
    priced = evidence.prices.copy()
    priced[priced] = np.nanmedian(sizes[:, priced], axis=0) > 2 * scale
    if priced.any() or evidence.prices.sum() > evidence.returns.sum():
        raise InputError(
            f"{panel.source}: {_names(panel, evidence.prices)} look like prices, but "
            f"{_names(panel, evidence.returns)} like returns"
            + (f": {panel.cells(panel.values < 0)}" if (panel.values < 0).any() else "")
            + f". Leave some out with {option('exclude')}, or say what they all are with --kind."
        )


def _check_not_gross(panel: Panel, values: Array) -> None:
    """Gross returns stay near 1 like a price, but do not remember the row before."""
    if len(values) < 20 or not 0.3 < np.nanmin(values) < 1 < np.nanmax(values) < 3:
        return
    steps, spread = (
        np.nansum(np.diff(panel.values, axis=0) ** 2),
        np.nansum((panel.values - 1) ** 2),
    )
    if steps > 1.4 * spread:
        raise InputError(
            f"{panel.source}: the figures scatter around 1 like gross returns (1.02 for +2%). "
            f"Subtract 1 from them, or if they are prices use {option('kind', 'prices')}."
        )


def in_percent(panel: Panel, kind: str, stated: bool, units: str | None, notes: Notes) -> Array:
    """Mark the columns of returns that are in percent without having the sign."""
    bare = np.array([name not in panel.percent for name in panel.assets])
    if units is not None or not bare.any():
        return bare & (units == "percent")
    values = panel.values if bare.all() else panel.values[:, bare]
    sizes = abs(values[:: len(values) // _SAMPLE_ROWS + 1])
    sizes = sizes[sizes > 0]
    typical = float(np.median(sizes)) if sizes.size else 0.0
    least = float(np.fmin.reduce(values, axis=None, initial=0))
    said = vocabulary.PERCENT.search(panel.caption) is not None
    impossible = kind == "returns" and least < -1
    if (impossible or said) and typical > 0.1 and least >= -100:
        why = (
            f"one is {least:g}, and no return is below -100%" if impossible else "the file says so"
        )
        notes.add(
            f"{panel.source}: read the returns as percent, since {why}. If they are not, use "
            f"{option('units', 'decimal')}.",
            warning=not said,
        )
        return bare
    usual = {"day": 0.1, "week": 0.15, "month": 0.25}.get(panel.unit, 0.5) if typical > 0.1 else 1
    doubt = (
        f"{panel.source}: a typical return is {typical:.3g}, which may be {typical:.3g}% or "
        f"{typical:.1%}."
    )
    # Said to be returns, a few round figures such as 1 and -0.5 are a worked example.
    if typical > usual and len(set(sizes) if stated else sizes) >= 12 and not impossible:
        raise InputError(f"{doubt} Say percent or decimal with {option('units')}.")
    # A workbook shows 0.01 as 1% under such a heading, so the heading alone does not settle it.
    if (said or typical > 1 or (typical > usual and sizes.size > 4)) and not impossible:
        notes.warning(f"{doubt} Read as decimals; otherwise use {option('units', 'percent')}.")
    return np.zeros_like(bare)
