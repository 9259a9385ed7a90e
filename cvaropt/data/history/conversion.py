"""From the figures that files hold to simple returns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError
from cvaropt._base.text import listing
from cvaropt.data.history import quality
from cvaropt.data.history.kinds import KINDS, guess_kind, in_percent
from cvaropt.data.history.panel import Panel, join
from cvaropt.data.options import Notes, Options, count, option
from cvaropt.data.text.dates import day_text


def check_policy(kind: str | None, units: str | None, missing: str) -> None:
    if kind is not None:
        check_choice(kind, "kind", KINDS)
    if units is not None:
        check_choice(units, "units", ("decimal", "percent"))
    check_choice(missing, "missing", ("drop", "refuse", "span", "keep"))


def settle_kind(panel: Panel, kind: str | None, units: str | None, notes: Notes) -> str:
    """Only returns have units, so stating them states the kind."""
    return kind or ("returns" if units else guess_kind(panel, notes))


def to_returns(
    panel: Panel,
    parts: list[Panel],
    kind: str,
    units: str | None,
    missing: str,
    options: Options,
    notes: Notes,
) -> Panel:
    """Convert `panel`, which was joined from `parts`."""
    if missing == "drop" and options.assets is None:
        panel = quality.drop_disjoint(panel, notes)
    if kind == "prices":
        if units is not None:
            raise InputError("units applies to returns, and kind is 'prices'. Leave one out.")
        quality.check_positive(panel)
        if not panel.dated:
            notes.warning(f"{panel.source} has no dates: the prices were taken as oldest first.")
        returns = quality.price_returns(panel, missing, options, notes)
        return quality.complete_rows(returns, panel, missing, notes)
    if missing == "span":
        raise InputError("Only prices can span a gap, and these are returns. Use missing='drop'.")
    if len(parts) > 1 and len({part.unit for part in parts} - {"period"}) > 1:
        raise InputError("The returns differ in frequency, so they cannot be joined. Give prices.")
    # One file may be in percent and the next in decimals.
    percent = [in_percent(part, kind, options.kind is not None, units, notes) for part in parts]
    if any(marks.any() for marks in percent):
        scaled = [
            replace(part, values=part.values / np.where(marks, 100, 1))
            for part, marks in zip(parts, percent, strict=True)
        ]
        whole = join(scaled, panel.source, Notes())
        whole = whole.columns(pd.Index(whole.assets).get_indexer(panel.assets))
        panel = whole.rows(np.isin(whole.index, panel.index))
    if kind == "log-returns":
        if (huge := panel.values > 10).any():
            raise InputError(f"{panel.source}: too large for log returns: {panel.cells(huge)}.")
        panel = replace(panel, values=np.expm1(panel.values))
    if (ruin := panel.values < -1).any():
        message = f"{panel.source}: returns below -100%: {panel.cells(ruin)}."
        if units != "decimal":
            raise InputError(
                f"{message} Correct them. If the figures are profit and loss, use "
                f"{option('units', 'decimal')}; if they are percent, --units percent."
            )
        notes.warning(f"{message} They are kept.")
    if missing == "refuse" and (blank := np.isnan(panel.values[1:]).all(axis=1)).any():
        dates = listing(map(day_text, panel.index[1:][blank]), 3)
        raise InputError(f"{panel.source} has no returns on {dates}. Use missing='drop'.")
    quality.report_suspects(quality.drop_blank_rows(panel, Notes()), notes, priced=False)
    panel = quality.drop_blank_rows(quality.in_base(panel, None, options, notes), notes)
    return quality.complete_rows(panel, panel, missing, notes)


def summary(panel: Panel, kind: str, guessed: bool) -> str:
    """Say in one line what was read."""
    span = f", {day_text(panel.index[0])} to {day_text(panel.index[-1])}" if panel.dated else ""
    return (
        f"Read {panel.source} as {kind.replace('-', ' ')}{' (a guess; see --kind)' * guessed}: "
        f"{count(len(panel.assets), 'asset')}, {count(len(panel.index), 'row')}{span}."
    )
