"""Delimited text: its separator and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.memory import check_memory
from cvaropt.data.options import Notes
from cvaropt.data.text.encodings import as_utf8
from cvaropt.data.text.numbers import Cell, is_number

MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
BYTES_PER_CELL = 90  # as a Python object in a list

# Exports write ="0005" to keep a spreadsheet from changing the cell.
_PROTECTED = re.compile(rb'=(?<![^,;\t\n]=)("[^"\n]+")(?![^,;\t\r\n])')
_QUOTED = re.compile(r'"[^"]*"')


class Row(NamedTuple):
    line: int
    cells: list[Cell]


def check_size(rows: int, columns: int, source: str) -> None:
    """Refuse a table past the limits."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        height = f"about {rows:,} rows of " if rows > 1 else ""
        raise InputError(
            f"{source} has {height}{columns:,} columns; the limits "
            f"are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Export only what is needed."
        )


@dataclass(frozen=True)
class TextSheet:
    """A text file as UTF-8 bytes. Rows are split only when asked for."""

    source: str
    name: str
    data: bytes
    separator: str
    path: str | None = None  # a file that holds exactly these bytes

    def rows(self) -> list[Row]:
        """Split the whole file, leaving out blank rows."""
        cells = self.data.count(self.separator.encode()) + self.data.count(b"\n")
        check_memory(cells * BYTES_PER_CELL, f"Reading {self.source}", "Split the file.")
        return [row for row, _ in self.scan()]

    def scan(self, offset: int = 0, line: int = 1) -> Iterator[tuple[Row, int]]:
        """Yield the rows from a byte offset on, each with the offset at which it starts."""
        stream = io.BytesIO(self.data)
        stream.seek(offset)
        lines = (raw.decode() for raw in stream)
        if self.separator == " ":
            lines = (raw.strip() + "\n" for raw in lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if any(self._swallowed(cell) for cell in cells if "\n" in cell):
                    raise csv.Error
                check_size(1, len(cells), self.source)
                if any(stripped := list(map(str.strip, cells))):
                    yield Row(line + done, list(stripped)), offset
                done, offset = reader.line_num, stream.tell()
        except csv.Error:
            raise InputError(
                f"{self.source}, line {line + done}: a quotation mark is never closed, or a cell "
                "is far too long. Correct that line."
            ) from None

    def _swallowed(self, cell: str) -> bool:
        """Whether a cell of several lines holds rows of figures, as after a stray quote."""
        if cell.endswith("\n") and self.data.endswith(cell[-200:].encode()):
            return True
        rest = cell.split("\n")[1:]
        return any(
            self.separator in part and is_number(part.split(self.separator)[1]) for part in rest
        )


def count_lines(data: bytes, start: int) -> int:
    """Count line ends, several times faster than bytes.count."""
    view, step = np.frombuffer(data, np.uint8), 1 << 20
    return sum(
        int(np.count_nonzero(view[n : n + step] == 10)) for n in range(start, len(view), step)
    )


def open_text(raw: bytes, source: str, name: str, encoding: str | None, notes: Notes) -> TextSheet:
    """Decode a file and find its separator."""
    data = as_utf8(raw, source, encoding, notes).removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\r" in data and re.search(rb"\r(?!\n)", data):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(0)) + 1
        raise InputError(
            f"{source} is not a text, Excel or Parquet file: line {line} holds a NUL byte. "
            "Save it as CSV."
        )
    if b"=" in data:
        data = _PROTECTED.sub(rb"\1", data)
    if re.match(rb'(?i)\s*(?:<(?:!doctype|html|table|\?xml)|\{\s*"|\[\s*[\[{]|%PDF)', data):
        raise InputError(
            f"{source} holds a web page, XML, JSON or PDF, not a table. Save it as CSV or .xlsx."
        )
    if declared := re.match(rb'(?i)"?sep=([^\w\s"\x80-\xff]|\t)"?[^\w\n]*\n', data):
        return TextSheet(source, name, data[declared.end() - 1 :], declared[1].decode())
    return TextSheet(source, name, data, _separator(data))


def _separator(data: bytes) -> str:
    """Choose the separator that most lines hold. A comma comes last: it may be a decimal mark."""
    stream = io.BytesIO(data)
    sample = [stream.readline() for _ in range(20)]
    stream.seek(max(stream.tell(), len(data) // 2))
    sample += [stream.readline() for _ in range(31)][1:]
    lines = [_QUOTED.sub("q", raw[:2000].decode(errors="ignore")).strip(" \r\n") for raw in sample]
    lines = list(filter(None, lines))
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    most = max(counts.values())
    if most < len(lines) / 2:
        spaced = sum(" " in line and is_number(line.split()[-1]) for line in lines if line.strip())
        if spaced >= len(lines) / 2 and spaced > most:
            return " "
    return next((mark for mark, seen in counts.items() if seen and seen >= 0.7 * most), ",")
