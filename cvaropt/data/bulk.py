"""The fast road for a file that is one plain table: look at both ends, then one C-parser pass.

Whatever does not go as the sample promised returns None, and `blocks` reads the file row by row.
"""

import io
import itertools
import math

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt.data import words
from cvaropt.data.blocks import Block, dates_across, find_fault, mark_rows, row_test
from cvaropt.data.date_text import is_date
from cvaropt.data.dates import all_dates, stamp_style
from cvaropt.data.numbers import GAPS, is_gap, is_number, proven_decimal, text
from cvaropt.data.sources import FrameSheet, as_cell
from cvaropt.data.text_files import Row, TextSheet, check_size

_CHUNK_CELLS = 10_000_000
_FOOTER_LINES = 30


def frame_block(sheet: FrameSheet) -> Block:
    """Take the columns of a Parquet file as they are."""
    frame, columns = sheet.frame, []
    for _, column in frame.items():
        if column.dtype.kind in "fiu":
            columns.append(column.to_numpy(dtype=float, na_value=np.nan))
        else:
            codes, distinct = pd.factorize(column.astype(str) if _nested(column) else column)
            columns.append(np.array([*map(as_cell, distinct), ""], dtype=object)[codes])
    levels = (frame.columns.get_level_values(n) for n in range(frame.columns.nlevels))
    above = [Row(0, list(map(as_cell, level))) for level in levels]
    return Block(sheet, above, columns, range(1, len(frame) + 1))


def _nested(column: pd.Series) -> bool:
    return any(isinstance(cell, np.ndarray | dict | list) for cell in column.dropna().iloc[:1])


def text_block(sheet: TextSheet, decimal: str | None) -> Block | None:
    """Read a file that holds a single table, with any titles and footnotes around it."""
    if sheet.separator == " ":
        return None
    scan = sheet.scan()
    head: list[tuple[Row, int]] = []
    for more in (7, 20, 60):
        head += itertools.islice(scan, more)
        rows = [row for row, _ in head]
        test = row_test(rows[-3:])
        marks = mark_rows(rows, test)
        if marks[-5:] == [True] * 5:
            break
    else:
        return None
    first = marks.index(True)
    above, sample, start = rows[:first], rows[first:], head[first][1]
    width = len(sample[0].cells)
    if not all(marks[first:]) or dates_across(rows[: first + 2]) is not None:
        return None
    decimal = decimal or proven_decimal(cell for row in sample for cell in row.cells)
    if decimal is None and sheet.separator == ",":
        decimal = "."
    if decimal is None or decimal == sheet.separator or any(len(r.cells) != width for r in sample):
        return None
    height = sheet.data.count(b"\n", start) + 1
    check_size(height, width, sheet.source)
    check_memory(32 * height * width, f"Reading {sheet.source}", "Split the file.")

    footer: list[Row] = []
    end = len(sheet.data)
    for _ in range(_FOOTER_LINES):
        begin = sheet.data.rfind(b"\n", 0, end) + 1
        try:
            last = [
                row
                for row, _ in itertools.islice(sheet.scan(begin, sample[0].line + height - 1), 1)
            ]
        except InputError:
            return None
        if last and last[0].line < sample[0].line + height:
            if test(last[0]):
                break
            footer.insert(0, last[0])
        end, height = begin - 1, height - 1
    else:
        return None

    cells = list(zip(*(row.cells for row in sample), strict=True))
    labels = _label_columns(above, cells)
    key = next((place for place in labels if is_date(cells[place][0])), None)
    # Stating any type costs pandas time for every column, and dates stay text without it.
    columns = _parse(sheet, start, height, width, [] if labels == [key] else labels, decimal)
    if columns is None or len(columns[0]) != height:
        return None
    # A title or a second header in the middle would break the run of numbers, and that of dates.
    figures = next((place for place in range(width) if is_number(cells[place][0])), None)
    if not (figures is not None and _all_numbers(columns[figures])) and (
        key is None or not all_dates(pd.unique(columns[key]).tolist())
    ):
        return None
    fault = find_fault(sheet, above, [sample[0], last[0]], footer)
    lines = range(sample[0].line, sample[0].line + height)
    return Block(sheet, above, columns, lines, footer, decimal, fault)


def _all_numbers(column: Array) -> bool:
    if column.dtype == object:
        return all(map(is_number, pd.unique(column)))
    return not np.isnan(column).any()


def _label_columns(above: list[Row], cells: list[tuple]) -> list[int]:
    """Choose the columns to keep as text: the ticker 0005 or NA must stay as it is."""
    headings = [text(cell) for cell in above[-1].cells] if above else []
    labels = []
    for place, column in enumerate(cells):
        cell = next((cell for cell in column if not is_gap(cell)), "0")
        heading = words.fold(headings[place]) if place < min(len(headings), 12) else None
        named = heading in words.ASSET or heading in words.DATE
        if named or not is_number(cell) or (place == 0 and stamp_style(column, True)):
            labels.append(place)
    return labels


def _parse(
    sheet: TextSheet, start: int, height: int, width: int, labels: list[int], decimal: str
) -> list[Array] | None:
    stream = io.BytesIO(sheet.data)
    stream.seek(start)
    gaps = list(GAPS) if len(labels) < 2 else {p: GAPS for p in range(width) if p not in labels}
    try:
        with pd.read_csv(
            stream,
            sep=sheet.separator,
            decimal=decimal,
            header=None,
            nrows=height,
            chunksize=math.ceil(_CHUNK_CELLS / width),
            dtype=dict.fromkeys(labels, object) or None,
            na_values=gaps,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        ) as chunks:
            parts = [[_plain(column) for _, column in chunk.items()] for chunk in chunks]
    except ValueError:
        return None
    return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))


def _plain(column: pd.Series) -> Array:
    values = column.to_numpy()
    if values.dtype.kind in "fiu":
        return values.astype(float, copy=False)
    # The C parser reads TRUE as 1, and keeps very long integers as objects.
    if pd.api.types.infer_dtype(values) != "string":
        return np.array(list(map(as_cell, values)), dtype=object)
    return values
