"""A file of expected returns alone."""

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt.data.assumptions.headings import ANNUAL
from cvaropt.data.layouts.records import read_table
from cvaropt.data.options import Notes
from cvaropt.data.text.numbers import is_number, is_percent


def read_expected_returns(path: PathLike) -> dict[str, str]:
    """Read names and returns, spelled as in a mandate. The heading may say percent, or a year."""
    notes = Notes()
    table = read_table(path, ("asset", "ticker", "name", "return", "expected return"), notes)
    if len(table.header) != 2:
        raise InputError(
            f"{path} must have one column of names and one of returns. Give a table with "
            "volatilities as --assumptions."
        )
    heading, means = table.header[1], {}
    for row in table.rows:
        name, figure = table.text(row, 0), table.text(row, 1)
        if name in means:
            raise InputError(f"{table.place(row)}: {name!r} is repeated. Give it once.")
        if is_number(cell := row.cells[1]):
            figure = f"{table.number(row, 1):.15g}"
            # A workbook stores 6% as 0.06, whatever the heading says.
            figure += "%" * bool("%" in heading and table.separator and not is_percent(cell))
            figure += " a year" * bool(ANNUAL.search(heading))
        means[name] = figure
    notes.tell()
    return means
