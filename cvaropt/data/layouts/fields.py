"""Choosing one field of each asset's quotes: the adjusted close where there is one."""

import itertools

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.layouts import vocabulary
from cvaropt.data.options import option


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
