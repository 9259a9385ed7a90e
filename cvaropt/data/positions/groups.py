"""The reader of groups of assets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator

from cvaropt._base.date_text import is_date
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import listing
from cvaropt.data.layouts.records import Table, read_table
from cvaropt.data.options import Notes, Options
from cvaropt.data.positions import vendors
from cvaropt.data.positions.holdings import by_text
from cvaropt.data.positions.naming import name_lines
from cvaropt.data.positions.statement import Statement, read_statement
from cvaropt.data.text import vocabulary
from cvaropt.data.text.numbers import is_gap, is_number

_GROUPS = frozenset(vocabulary.GROUP + vendors.LABELS["class"] + vendors.LABELS["sector"])


def read_groups(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    assets: Iterable[Hashable] | None = None,
) -> dict[str, list[str]]:
    """Read which assets belong to which group.

    The file has a row an asset with its group, a row a group with a list headed ``assets``, or a
    column a group with 1 for its members. With several columns such as sector and country, an
    asset is in one group of each. A statement's quantities, prices and dates are never groups.

    Parameters
    ----------
    path, sheet, encoding
        As in `read_prices`.
    assets
        The names that the prices use. The lines of a statement are then named as in
        `read_weights`, and those with no prices are left out.

    Returns
    -------
    dict
        The assets of each group.

    Examples
    --------
    >>> table = pd.DataFrame({"asset": ["A", "B", "C"], "sector": ["Tech", "Oil", "Tech"]})
    >>> table.to_csv("sectors.csv", index=False)
    >>> co.data.read_groups("sectors.csv")
    {'Tech': ['A', 'C'], 'Oil': ['B']}
    """
    notes, options = Notes(), Options(sheet=sheet, encoding=encoding, decimal=".")
    if (statement := _statement(path, options, notes)) is not None:
        table = statement.lines[0].table
        members = list(_classified(statement, by_text(assets), notes))
    else:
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


def _statement(path: PathLike, options: Options, notes: Notes) -> Statement | None:
    """Read the file as positions, if it has amounts and a column that is known to hold groups."""
    own = Notes()
    try:
        statement = read_statement(path, None, options, own)
    except InputError:
        return None
    if statement.has("figure") or not statement.exported:
        return None
    if not any(_classes(line.table) for line in statement.lines[:1]):
        if statement.has("price") or statement.has("account"):
            raise InputError(
                f"{statement.source} lists positions, and no column says which group each is in. "
                "Add one, headed 'group'."
            )
        return None
    notes.entries |= own.entries
    return statement


def _classes(table: Table) -> list[int]:
    """Find the columns of groups. A type of Cash or Margin is that of the account."""
    return [
        place
        for place, heading in enumerate(table.header)
        if vocabulary.fold(heading) in _GROUPS
        and not _holds_figures(table, place)
        and not set(map(vocabulary.fold, _cells(table, place))) <= {"", *vendors.ACCOUNT_TYPE}
    ]


def _classified(
    statement: Statement, assets: Collection[str] | None, notes: Notes
) -> Iterator[tuple[str, str, str]]:
    """Yield heading, group and asset for the lines of a statement."""
    tables = {line.part: line.table for line in statement.lines}
    places = {part: _classes(table) for part, table in tables.items()}
    loose = []
    for line, name in zip(statement.lines, name_lines(statement.lines, assets, notes), strict=True):
        for place in places[line.part] if assets is None or name in assets else ():
            if group := line.cell(place):
                yield line.table.header[place], group, name
            elif not line.is_cash:
                loose.append(f"{name!r} (line {line.row.line})")
    if loose:
        notes.warning(f"{statement.source}: no group is given for {listing(loose)}.")


def _holds_figures(table: Table, place: int) -> bool:
    """Whole numbers under a heading such as Bucket are labels; other numbers and dates never."""
    cells = [cell for cell in _cells(table, place) if not is_gap(cell)]
    labelled = vocabulary.fold(table.header[place]) in _GROUPS
    figures = (is_date(c) or (is_number(c) and not (labelled and c.isdecimal())) for c in cells)
    return 2 * sum(figures) > len(cells)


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
    named = [p for p in filled if vocabulary.fold(header[p]) in vocabulary.GROUP]
    named = [place for place in named if not _holds_figures(table, place)]
    asset = vocabulary.find(header, vocabulary.ASSET)
    if asset is None:
        free = [place for place in filled if place not in named] or filled
        asset = max(free, key=lambda place: len(set(_cells(table, place))))
    groups = [place for place in named if place != asset] or [
        place
        for place in filled
        if place != asset
        and vocabulary.fold(header[place]) not in vocabulary.ASSET
        and (_is_membership(table, place) or not _holds_figures(table, place))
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
