"""Turning a page, or one table, into plain text."""

from collections.abc import Iterator

from rich.cells import cell_len

from cvaropt._base.text import printable
from cvaropt.report.blocks import Chart, Page, leaves
from cvaropt.report.tables import Table
from cvaropt.report.units import MINUS, NONE

MOST_ROWS = 60


def page_text(page: Page, most: int = MOST_ROWS) -> str:
    facts = "; ".join(f"{name}: {text}" for name, text in page.basis.facts.items())
    parts = [f"{page.title}\n{facts}".strip(), page.lead, *page.alerts]
    for section in page.sections:
        title = section.title
        for block in leaves(section.blocks if section.printed else ()):
            if isinstance(block, Chart):
                title = block.title  # the table beside a chart has none of its own
            else:
                parts.append(block if isinstance(block, str) else table_text(block, most, title))
    return printable("\n\n".join(parts)).replace(MINUS, "-")


def table_text(table: Table, most: int = MOST_ROWS, title: str = "") -> str:
    """Lay a table out. A narrow terminal may wrap the lines, but no figure is ever cut short."""
    title, table = table.title or title, table.whole or table
    rows, caption = table.rows, table.caption
    if table.cut and len(rows) > most:
        caption = f"The {table.cut} {most:,} of {len(rows):,}; a workbook has all. {caption}"
        rows = rows[:most]
    grid = [[_cell(cell) for cell in row] for row in (table.header, *rows, table.footer) if row]
    widths = [max(map(cell_len, column)) for column in zip(*grid, strict=True)]

    def padded(row: list[str]) -> Iterator[str]:
        for place, (cell, width) in enumerate(zip(row, widths, strict=True)):
            room = " " * (width - cell_len(cell))
            yield cell + room if place in table.words else room + cell

    header, *lines = ("   ".join(padded(row)).rstrip() for row in grid)
    rule = "-" * (sum(widths) + 3 * len(widths) - 3)
    return "\n".join(filter(None, [printable(title), header, rule, *lines, caption.strip()]))


def _cell(cell: object) -> str:
    """Keep a name on its own row, and figures in ASCII."""
    text = printable(cell).replace("\n", r"\n").replace("\t", r"\t").replace(MINUS, "-")
    return "-" if text == NONE else text
