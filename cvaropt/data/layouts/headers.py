"""Which of the rows above a table name its assets, and which the fields of their quotes."""

from dataclasses import dataclass

from cvaropt._base.date_text import is_date
from cvaropt._base.errors import InputError
from cvaropt.data.export import unescape
from cvaropt.data.layouts.blocks import Block
from cvaropt.data.text import vocabulary
from cvaropt.data.text.numbers import text


@dataclass(frozen=True)
class Headings:
    """For each column of figures, its asset and its field. Either may be blank."""

    assets: list[str]
    fields: list[str]


def header_rows(block: Block, first_is_label: bool) -> list[list[str]]:
    """Return the rows above a table as text, each as wide as the table."""
    width = len(block.columns)
    rows = [
        [
            unescape(" ".join(name.split()) if "\n" in name else name, block.sheet.separator)
            for name in map(text, row.cells)
        ]
        for row in block.above[-60:]
    ]
    if rows and first_is_label and len(rows[-1]) == width - 1 > 0 and all(rows[-1]):
        # R writes no heading over the row labels.
        corner = vocabulary.fold(rows[-1][0])
        if (
            corner not in vocabulary.DATE
            and corner not in vocabulary.ASSET
            and text(block.columns[-1][0])
        ):
            rows[-1].insert(0, "")
    if block.sheet.separator == " " and rows and len(rows[-1]) != width:
        raise InputError(
            f"{block.sheet.source}, line {block.above[-1].line}: columns are separated by spaces, "
            "and the headings do not match them. Quote any heading with a space, or save as CSV."
        )
    return [row + [""] * (width - len(row)) for row in rows]


def read_headings(rows: list[list[str]], figures: list[int], dated: list[int]) -> Headings:
    """Name the columns `figures` from the header rows."""
    blank = [""] * len(figures)
    if len(dated) > 1:
        # With a date column a series, its name may stand over the dates.
        rows = [_spread_pairs(row, figures, dated) for row in rows]
    rows = [_spread_fields(row, figures, dated) for row in rows[:-1]] + rows[-1:]
    full = [row for row in rows if 2 * sum(bool(row[p]) for p in figures) >= len(figures)]
    # A title that a comma splits, such as "Prices, adjusted", is shorter than the header.
    most = max((sum(bool(row[p]) for p in figures) for row in full), default=0)
    widest = (row for row in reversed(full) if sum(bool(row[p]) for p in figures) == most)
    field_row = next((row for row in widest if _are_fields([row[p] for p in figures])), None)
    if field_row is None:
        if not full:
            return Headings(blank, blank)
        best = max(reversed(full), key=lambda row: _merit(row, figures, dated))
        return _split([best[place] for place in figures])
    fields = [field_row[place] for place in figures]
    repeated = len(set(fields)) < len(fields)
    offers = []
    for row in reversed(rows):
        if row is field_row:
            continue
        names = _spread(row, figures, dated)
        labelled = vocabulary.fold(row[0]) in vocabulary.ASSET or (
            row is rows[-1] and row in full and vocabulary.fold(row[0]) in vocabulary.DATE
        )
        if len(set(zip(names, fields, strict=True))) < len(fields) or not all(names):
            continue
        # One asset takes its name from above only if that surely is a name, and no title.
        sure = labelled or (
            len(set(names)) == 1 and row[0] == "" and not vocabulary.is_unit(names[0])
        )
        if repeated or (sure and len(set(names)) == 1) or (labelled and len(figures) > 1):
            offers.append(((labelled, not all(map(vocabulary.is_unit, names))), names))
    return Headings(max(offers, key=lambda offer: offer[0])[1] if offers else blank, fields)


def _are_fields(headings: list[str]) -> bool:
    """Tell Open, High, Low, Close from assets that happen to be called LOW or Value."""
    if len(headings) > 40 and all(vocabulary.field_rank(name) is None for name in headings[:40]):
        return False
    ranks = [rank for rank in map(vocabulary.field_rank, headings) if rank is not None]
    if not ranks or min(ranks) == vocabulary.OTHER:
        return False
    if len(ranks) == len(headings):
        # "Return 1, Return 2" are assets; "Close, Close" are fields.
        return len(set(map(vocabulary.fold, headings))) > 1 or len(set(headings)) == 1
    if min(ranks) <= vocabulary.CLOSE and (len(ranks) * 2 >= len(headings) or len(set(ranks)) > 1):
        return len(ranks) > 3 or len(headings) < 12
    # SLOT among tickers is a ticker, but Close among indicators is a field.
    quotes = [name for name in headings if vocabulary.is_quote(name)]
    if quotes and (
        any(map(vocabulary.is_activity, headings)) or vocabulary.fold(quotes[0]) == "close"
    ):
        return True
    return len(ranks) > 2 and len(ranks) * 2 >= len(headings)


def _merit(row: list[str], figures: list[int], dated: list[int]) -> tuple[int, ...]:
    names = [row[place] for place in figures]
    corners = {vocabulary.fold(row[place]) for place in (0, *dated)}
    by_asset, by_date = bool(corners & set(vocabulary.ASSET[:2])), bool(corners & vocabulary.DATE)
    return (
        not is_date(names[0]),
        by_date or not corners & vocabulary.DETAIL,
        by_date or not all(vocabulary.is_unit(name) or not name for name in names),
        len(set(names)) == len(names),
        by_asset,
        by_date,
        bool(corners & set(vocabulary.ASSET)),
        all(names),
        sum(
            map(bool, row[1:])
        ),  # a series' code also heads its column of flags, and its title does not
    )


def _spread(row: list[str], figures: list[int], dated: list[int]) -> list[str]:
    """Carry each name over the blanks to its right, as merged cells leave them."""
    cells = ["" if place in dated else cell for place, cell in enumerate(row)]
    for place in range(1, len(cells)):
        cells[place] = cells[place] or cells[place - 1]
    return [cells[place] for place in figures]


def _spread_pairs(row: list[str], figures: list[int], dated: list[int]) -> list[str]:
    if any(row[place] for place in figures) or not all(row[place] for place in dated):
        return row
    return ["", *row[:-1]]


def _spread_fields(row: list[str], figures: list[int], dated: list[int]) -> list[str]:
    """Fill a row of fields that are merged over their assets."""
    cells = [row[place] for place in figures if row[place]]
    if not 1 < len(cells) < len(figures) or not _are_fields(cells):
        return row
    filled = dict(zip(figures, _spread(row, figures, dated), strict=True))
    return [filled.get(place, cell) for place, cell in enumerate(row)]


def _split(headings: list[str]) -> Headings:
    """Take apart headings such as AAPL.Close, where they all are of that kind.

    Beside 'AAPL return', a bare AAPL is the price.
    """
    splits = list(map(vocabulary.split_heading, headings))
    named = {split[0] for split in splits if split}
    pairs = [
        (name, "Price") if name in named else split
        for name, split in zip(headings, splits, strict=True)
    ]
    if all(pairs):
        assets, fields = map(list, zip(*pairs, strict=True))
        ranks = set(map(vocabulary.field_rank, fields))
        if len(ranks) > 1 and len(set(assets)) < len(assets):
            return Headings(assets, fields)
    return Headings(headings, [""] * len(headings))
