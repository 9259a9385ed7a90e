"""The fast road for a file that is one plain table: look at both ends, then one C-parser pass.

Whatever does not go as the sample promised returns None, and `blocks` reads the file row by row.
"""

import io
import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.date_text import is_date
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt.data.layouts.blocks import Block, dates_across, find_fault, mark_rows, row_test
from cvaropt.data.sources import FrameSheet
from cvaropt.data.text import vocabulary
from cvaropt.data.text.dates import all_dates, stamp_style
from cvaropt.data.text.delimited import Row, TextSheet, check_size, count_lines
from cvaropt.data.text.numbers import GAPS, is_gap, is_number, proven_decimal, text
from cvaropt.data.workbooks import as_cell

_USUAL_GAPS = ["", "NA", "N/A", "NaN", "null", "#N/A", "."]
_FOOTER_LINES = 30


def frame_block(sheet: FrameSheet) -> Block:
    """Take the columns of a Parquet file as they are."""
    frame = sheet.frame
    columns, coded = _columns(frame)
    levels = (frame.columns.get_level_values(n) for n in range(frame.columns.nlevels))
    above = [Row(0, list(map(as_cell, level))) for level in levels]
    return Block(sheet, above, columns, range(1, len(frame) + 1), coded=coded)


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
    height = count_lines(sheet.data, start) + 1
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
    # Stating a type costs pandas much time, so it is done only where text could turn to numbers.
    typed = [place for place in labels if any(map(is_number, cells[place]))]
    # Each sign for a gap costs time too, and one that is not listed is still understood later.
    signs = list(GAPS) if height * width > 1_000_000 else _USUAL_GAPS
    gaps = signs if len(labels) < 2 else {p: signs for p in range(width) if p not in labels}
    whole = end >= len(sheet.data) - 1
    frame = _parse(sheet, start, height, whole, typed, decimal=decimal, na_values=gaps)
    if frame is None or frame.shape != (height, width):
        return None
    if any(pd.api.types.infer_dtype(frame[place]) != "string" for place in labels):
        frame = _parse(sheet, start, height, whole, labels, decimal=decimal, na_values=gaps)
        if frame is None:
            return None
    columns, coded = _columns(frame)
    # A title or a second header in the middle would break the run of numbers, and that of dates.
    figures = next((place for place in range(width) if is_number(cells[place][0])), None)
    numbers = None if figures is None else columns[figures]
    full = numbers is not None and numbers.dtype != object and not np.isnan(numbers).any()
    if not full and not (
        all_dates(coded[key][1].tolist()) if key in coded else _all_numbers(numbers)
    ):
        return None
    fault = find_fault(sheet, above, [sample[0], last[0]], footer)
    lines = range(sample[0].line, sample[0].line + height)
    return Block(sheet, above, columns, lines, footer, decimal, fault, coded=coded)


def _all_numbers(column: Array | None) -> bool:
    return column is not None and all(map(is_number, pd.unique(column)))


def _label_columns(above: list[Row], cells: list[tuple]) -> list[int]:
    """Choose the columns to keep as text: the ticker 0005 or NA must stay as it is."""
    headings = [text(cell) for cell in above[-1].cells] if above else []
    labels = []
    for place, column in enumerate(cells):
        cell = next((cell for cell in column if not is_gap(cell)), "0")
        heading = vocabulary.fold(headings[place]) if place < min(len(headings), 12) else None
        named = heading in vocabulary.ASSET or heading in vocabulary.DATE
        if named or not is_number(cell) or (place == 0 and stamp_style(column, True)):
            labels.append(place)
    return labels


def _parse(
    sheet: TextSheet, start: int, height: int, whole: bool, labels: list[int], **options: Any
) -> pd.DataFrame | None:
    """Parse `height` rows from the byte `start`. They are `whole` if nothing follows them."""
    source: str | io.BytesIO
    if sheet.path and whole and b'"' not in sheet.data[:start]:
        # Given a path and no row count, pandas may read on several cores.
        source, options["skiprows"] = sheet.path, sheet.data.count(b"\n", 0, start)
    else:
        source, options["nrows"] = io.BytesIO(sheet.data), height
        source.seek(start)
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                source,
                sep=sheet.separator,
                header=None,
                compression=None,
                dtype=dict.fromkeys(labels, "str") or None,
                keep_default_na=False,
                skipinitialspace=sheet.data.find(b" ", start) >= 0,
                skip_blank_lines=False,
                **options,
            )
    except (ValueError, OSError):
        return None


def _columns(frame: pd.DataFrame) -> tuple[list[Array], dict[int, tuple[Array, Array]]]:
    """Return the columns, and those of text also factorized."""
    columns, coded = [], {}
    numeric = np.array([dtype.kind in "fiu" for dtype in frame.dtypes], bool)
    # All at once, as making a Series of each of hundreds of columns is slow.
    figures = iter(frame.iloc[:, numeric].to_numpy(dtype=float, na_value=np.nan).T)
    for place, is_numeric in enumerate(numeric):
        if is_numeric:
            columns.append(next(figures))
            continue
        column = frame.iloc[:, place]
        # Python holds True equal to 1, so the words TRUE and 1 would share a code.
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            column = column.map(as_cell)
        codes, distinct = column.array.factorize(use_na_sentinel=False)
        cells = np.array(distinct, dtype=object)
        if pd.api.types.infer_dtype(cells, skipna=False) != "string":
            cells = np.array(list(map(as_cell, cells)), dtype=object)
        coded[place] = codes, cells
        columns.append(cells[codes])
    return columns, coded
