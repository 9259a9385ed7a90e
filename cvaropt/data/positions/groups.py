"""The reader of groups of assets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import listing
from cvaropt.data.layouts import vocabulary
from cvaropt.data.layouts.records import Table, read_table
from cvaropt.data.options import Notes, Options
from cvaropt.data.text.numbers import is_gap, is_number


def read_groups(
    path: PathLike, *, sheet: str | int | None = None, encoding: str | None = None
) -> dict[str, list[str]]:
    """Read which assets belong to which group.

    The file has a row an asset with its group, a row a group with a list headed ``assets``, or a
    column a group with 1 for its members. With several columns such as sector and country, an
    asset is in one group of each. The parameters are those of `read_prices`.
    """
    notes = Notes()
    options = Options(sheet=sheet, encoding=encoding, decimal=".")
    table = read_table(path, vocabulary.ASSET + vocabulary.GROUP, notes, options)
    members = list(_members(table, *_columns(table, notes), notes))
    if not members:
        raise InputError(f"{table.source} puts no asset in any group.")
    members = _respell(members, table.source, notes)
    # "Other" may be both a sector and a country.
    uses = Counter(group for _, group in {(heading, group) for heading, group, _ in members})
    groups: dict[str, dict[str, None]] = {}
    for heading, group, asset in members:
        groups.setdefault(f"{heading}: {group}" if uses[group] > 1 else group, {})[asset] = None
    notes.tell()
    return {group: list(assets) for group, assets in groups.items()}


def _respell(
    members: list[tuple[str, str, str]], source: str, notes: Notes
) -> list[tuple[str, str, str]]:
    """Make one group of Tech, TECH and Tech., lest a limit on it miss some of its assets."""
    usual: dict[str, str] = {}
    spelling = {}
    for group, _ in Counter(group for _, group, _ in members).most_common():
        bare = " ".join(unicodedata.normalize("NFKC", group).casefold().rstrip(".").split())
        spelling[group] = usual.setdefault(bare, group)
    if changes := [f"{old!r} as {new!r}" for old, new in spelling.items() if old != new]:
        notes.warning(f"{source}: read the group {listing(changes)}.")
    return [(heading, spelling[group], asset) for heading, group, asset in members]


def _cells(table: Table, place: int) -> list[str]:
    return [table.text(row, place) for row in table.rows]


def _is_membership(table: Table, place: int) -> bool:
    marks = {cell.casefold() for cell in _cells(table, place)}
    return bool(table.header[place]) and marks <= {"", "0", "1", "x", "true", "false"}


def _columns(table: Table, notes: Notes) -> tuple[int, list[int]]:
    """Return the places of the assets and of the groups."""
    header = table.header
    filled = [place for place in range(len(header)) if any(_cells(table, place))]
    named = [place for place in filled if vocabulary.fold(header[place]) in vocabulary.GROUP]
    asset = vocabulary.find(header, vocabulary.ASSET)
    if asset is None:
        free = [place for place in filled if place not in named] or filled
        asset = max(free, key=lambda place: len(set(_cells(table, place))))
    groups = [place for place in named if place != asset] or [
        place
        for place in filled
        if place != asset
        and vocabulary.fold(header[place]) not in vocabulary.ASSET
        and (_is_membership(table, place) or not all(map(is_number, _cells(table, place))))
    ]
    if not groups or (not any(header) and len(groups) > 1):
        raise InputError(
            f"{table.source} must have a column of assets and one of groups. Head them 'asset' and "
            "'group'."
        )
    if not any(header):
        first = listing(repr(table.text(table.rows[0], place)) for place in filled)
        notes.warning(
            f"{table.source} has no known heading, so its first row ({first}) was read as a "
            f"record, with the asset in column {asset + 1}. To be sure, head the columns 'asset' "
            "and 'group'."
        )
    return asset, groups


def _members(
    table: Table, asset: int, groups: list[int], notes: Notes
) -> Iterator[tuple[str, str, str]]:
    """Yield heading, group and asset."""
    lists = vocabulary.fold(table.header[asset]) in ("assets", "tickers", "symbols", "members")
    marked = {place for place in groups if _is_membership(table, place)}
    loose = []
    for row in table.rows:
        cell = table.text(row, asset)
        if not cell:
            raise InputError(f"{table.place(row)}: the asset's name is blank. Fill it in.")
        names = list(filter(None, re.split(r"\s*[,;|]\s*", cell))) if lists else [cell]
        for place in groups:
            heading, group = table.header[place], table.text(row, place)
            if place in marked:
                group = heading if group.casefold() in ("1", "x", "true") else ""
            elif not group or (is_gap(group) and not group.isalpha()):  # NA is North America
                group = ""
                loose.append(f"{cell!r} (line {row.line})")
            yield from ((heading, group, name) for name in names if group)
    if loose:
        notes.warning(f"{table.source}: no group is given for {listing(loose)}.")
