"""Choosing one field of each asset's quotes: the adjusted close where there is one."""

import itertools
import re

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.layouts.blocks import Block
from cvaropt.data.layouts.columns import Roles
from cvaropt.data.options import Notes, option
from cvaropt.data.text import vocabulary
from cvaropt.data.text.numbers import is_number, text

_NO_RETURN = re.compile(r"\.?[A-ESTP]|-(?:44|55|66|77|88|99)(?:[.,]0*)?")


def choose_field(fields: list[str], wanted: str | None, kind: str | None, source: str) -> int:
    """Return the place of the field to read: the best price, unless `kind` says returns."""
    shown = listing(map(repr, dict.fromkeys(fields)), 10)
    if wanted is not None:
        for simplify in (str.casefold, vocabulary.fold):
            if simplify(wanted) in (known := list(map(simplify, fields))):
                return known.index(simplify(wanted))
        raise InputError(
            f"{source} has no field {wanted!r}.{did_you_mean(wanted, fields)} It has {shown}."
        )
    ranks = [
        vocabulary.OTHER if rank is None else rank for rank in map(vocabulary.field_rank, fields)
    ]
    words = list(map(vocabulary.fold, fields))
    if (
        kind is None
        and set(words) & set(vocabulary.UNADJUSTED)
        and min(ranks) > vocabulary.ADJUSTED
    ):
        kind = "returns" if set(words) & set(vocabulary.CODED_RETURNS) else kind
    if kind not in (None, "prices") and vocabulary.RETURN in ranks:
        offers = [place for place, rank in enumerate(ranks) if rank == vocabulary.RETURN]
        logs = kind == "log-returns"
        return max(
            offers, key=lambda place: bool(vocabulary.LOG_RETURNS.search(fields[place])) == logs
        )
    if len(fields) > 1 and min(ranks) == vocabulary.OTHER:
        raise InputError(
            f"{source}: which of {shown} is to be read? Say so with {option('field')}."
        )
    return ranks.index(min(ranks))


def decode(block: Block, roles: Roles, place: int, notes: Notes) -> None:
    """Undo CRSP's codes: letters and -66 to -99 for no return, and a minus for a mid price."""
    source, heading = block.sheet.source, roles.heading(place)
    if (word := vocabulary.fold(heading)) not in vocabulary.UNADJUSTED + vocabulary.CODED_RETURNS:
        return
    others = {vocabulary.fold(roles.heading(p)): p for p in range(len(block.columns))}
    codes, cells = block.factorized(place)
    spelled = list(map(text, cells))
    if word in vocabulary.UNADJUSTED:
        if others.keys() & vocabulary.CODED_RETURNS:
            notes.warning(
                f"{source}: {heading!r} is not adjusted for splits and dividends. For returns, "
                "read the file's own with read_returns."
            )
        plain = ["" if re.fullmatch(r"0[.,]?0*", s) else s.removeprefix("-") for s in spelled]
        meaning = "a negative price is the middle of bid and ask, and 0 is none"
    else:
        plain = ["" if _NO_RETURN.fullmatch(cell) else cell for cell in spelled]
        meaning = "letters and the codes -44 to -99 are no return"
        if "dlret" in others and any(map(is_number, block.factorized(others["dlret"])[1])):
            notes.warning(f"{source}: the delisting returns are not included in {heading!r}.")
    if plain != spelled:
        notes.add(f"{source}: in {heading!r}, {meaning}.")
        typed = [
            float(new) if new and not isinstance(old, str) else new
            for old, new in zip(cells, plain, strict=True)
        ]
        block.put(place, np.array(typed, object)[codes])


def close_by_shape(columns: list[Array]) -> int | None:
    """Find the close among open, high, low and close in any language. Rows are in date order.

    High and low enclose the other two, and each open lies near the close before it.
    """
    for start in range(len(columns) - 3):
        quotes = np.array(columns[start : start + 4])
        quotes = quotes[:, ~np.isnan(quotes).any(axis=0)]
        if quotes.shape[1] < 10 or quotes.min() <= 0:
            continue
        edges = [(quotes == edge).all(axis=1) for edge in (quotes.max(axis=0), quotes.min(axis=0))]
        inner = np.flatnonzero(~(edges[0] | edges[1]))
        if len(inner) != 2 or not all(edge.any() for edge in edges):
            continue
        for close, opening in itertools.permutations(inner):
            overnight = abs(quotes[opening, 1:] - quotes[close, :-1]).mean()
            reverse = abs(quotes[close, 1:] - quotes[opening, :-1]).mean()
            crossing = 0.2 < np.mean(quotes[close] > quotes[opening]) < 0.8
            if crossing and overnight < 0.6 * reverse:
                return start + int(close)
    return None
