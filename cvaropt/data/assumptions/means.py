"""A file of expected returns alone."""

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt.data.assumptions.headings import ANNUAL, VOLATILITY, kind_of
from cvaropt.data.layouts.records import read_table
from cvaropt.data.options import Notes
from cvaropt.data.text import vocabulary
from cvaropt.data.text.numbers import is_number, is_percent


def read_expected_returns(path: PathLike) -> dict[str, str]:
    """Read names and returns, spelled as in a mandate. The heading may say percent, or a year."""
    notes = Notes()
    table = read_table(path, ("asset", "ticker", "name", "return", "expected return"), notes)
    columns = {p: [table.text(row, p) for row in table.rows] for p in range(len(table.header))}
    figures = [
        p for p, cells in columns.items() if any(is_number(c.split(" a ")[0]) for c in cells)
    ]
    worded = (p for p, cells in columns.items() if all(cells) and p not in figures)
    if (names := vocabulary.find(table.header, vocabulary.ASSET)) is None:
        names = next(worded, 0)
    figures = [place for place in figures if place != names] or list(columns.keys() - {names})
    if len(figures) > 1 and not any(map(VOLATILITY.search, table.header)):
        figures = [p for p in figures if kind_of([table.header[p]])]
    if len(figures) != 1:
        raise InputError(
            f"{path} must have one column of names and one of returns. Give a table with "
            "volatilities as --assumptions."
        )
    place = figures[0]
    heading, means = table.header[place], {}
    for row in table.rows:
        name, figure = table.text(row, names), table.text(row, place)
        if name in means:
            raise InputError(f"{table.place(row)}: {name!r} is repeated. Give it once.")
        if is_number(cell := row.cells[place]):
            figure = f"{table.number(row, place):.15g}"
            # A workbook stores 6% as 0.06, whatever the heading says.
            figure += "%" * bool("%" in heading and table.separator and not is_percent(cell))
            figure += " a year" * bool(ANNUAL.search(heading))
        means[name] = figure
    notes.tell()
    return means
