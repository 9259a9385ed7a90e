"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cvaropt._base.errors import InputError
from cvaropt._base.memory import check_memory
from cvaropt.data import words
from cvaropt.data.numbers import Cell, is_number
from cvaropt.data.options import Notes, option

MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
BYTES_PER_CELL = 90  # as a Python object in a list

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949"]
_QUOTED = re.compile(r'"[^"]*"')


class Row(NamedTuple):
    line: int
    cells: list[Cell]


def check_size(rows: int, columns: int, source: str) -> None:
    """Refuse a table past the limits."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{source} has about {rows:,} rows of {columns:,} columns; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Export only what is needed."
        )


@dataclass(frozen=True)
class TextSheet:
    """A text file as UTF-8 bytes. Rows are split only when asked for."""

    source: str
    name: str
    data: bytes
    separator: str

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
                if any(
                    cell.endswith("\n") or self._swallowed(cell) for cell in cells if "\n" in cell
                ):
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
        rest = cell.split("\n")[1:]
        return any(
            self.separator in part and is_number(part.split(self.separator)[1]) for part in rest
        )


def open_text(raw: bytes, source: str, name: str, encoding: str | None, notes: Notes) -> TextSheet:
    """Decode a file and find its separator."""
    data = _as_utf8(raw, source, encoding, notes).removeprefix(codecs.BOM_UTF8)
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    if b"\0" in data:
        raise InputError(f"{source} is not a text, Excel or Parquet file. Save it as CSV.")
    if re.match(rb'(?i)\s*(?:<(?:!doctype|html|table|\?xml)|\{\s*"|\[\s*[\[{]|%PDF)', data):
        raise InputError(
            f"{source} holds a web page, XML, JSON or PDF, not a table. Save it as CSV or .xlsx."
        )
    if declared := re.match(rb'(?i)"?sep=([^\w\s"\x80-\xff]|\t)"?[^\w\n]*\n', data):
        return TextSheet(source, name, data[declared.end() - 1 :], declared[1].decode())
    return TextSheet(source, name, data, _separator(data))


def _as_utf8(raw: bytes, source: str, encoding: str | None, notes: Notes) -> bytes:
    stated = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if stated is None and raw[:200].count(0) > len(raw[:200]) / 3:
        stated = "utf-16-le" if raw[0] else "utf-16-be"
    if stated is None and raw.isascii():
        return raw
    try:
        return raw.decode(stated or "utf-8").encode()
    except LookupError:
        raise InputError(f"Unknown encoding {stated!r}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError:
        if stated or b"\0" in raw:
            raise InputError(
                f"{source} is not {stated or 'a'} text, Excel or Parquet file. Save it as CSV."
            ) from None
    lenient = raw.decode(errors="replace")
    if len(raw) - len(lenient) > 2 * lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        notes.warning(
            f"{source}, line {line}: a byte is not UTF-8 like the rest, and is shown as '\ufffd'."
        )
        return lenient.encode()
    guess = _code_page(raw)
    notes.warning(
        f"{source} is not UTF-8; read it as {guess}. If names look wrong, use {option('encoding')}."
    )
    return raw.decode(guess, errors="replace").encode()


def _code_page(raw: bytes) -> str:
    """Guess a legacy encoding. A price file has too few words for statistics alone."""
    sample = b" ".join(re.findall(rb"[A-Za-z ]{0,20}[\x80-\xff][A-Za-z \x80-\xff]*", raw[:200_000]))
    if re.search(rb"[\x80-\xff]{4}", sample):
        for page in _OTHER_SCRIPTS:
            headings = re.findall(r"[^\x00-\x7f]+", sample.decode(page, errors="replace"))
            if words.DATE.union(words.ASSET).intersection(map(words.fold, headings)):
                return page

        from charset_normalizer import from_bytes

        if (best := from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()) is not None:
            return best.encoding
    # Within a word, these bytes are letters only in the Central European code page.
    central = re.search(rb"[a-z][\xb3\xb9\xbf\x9f\x9d]|[\xb3\xb9][a-z]|ni\xeaci", sample)
    return "cp1250" if central else "cp1252"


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
