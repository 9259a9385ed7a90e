"""Opening a file by its content: text, a workbook or Parquet, perhaps compressed."""

import gzip
import io
import os
import re
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.memory import check_memory
from cvaropt._base.text import did_you_mean
from cvaropt.data.options import Notes, Options
from cvaropt.data.text.delimited import Row, TextSheet, check_size, open_text
from cvaropt.data.text.numbers import is_number
from cvaropt.data.workbooks import GridSheet, as_cell, check_extent, is_xml_workbook, open_workbook

MAX_BYTES = 4_000_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
# Figures compress 3 to 20 times. A large file that compresses far better is mostly padding.
MAX_RATIO, ANY_RATIO_BYTES = 100, 50_000_000

_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


@dataclass(frozen=True)
class FrameSheet:
    """A Parquet file: its columns are already typed."""

    source: str
    name: str
    frame: pd.DataFrame
    separator: str = ""

    def rows(self) -> list[Row]:
        lines = [self.frame.columns, *self.frame.itertuples(index=False, name=None)]
        return [Row(line, list(map(as_cell, cells))) for line, cells in enumerate(lines)]


Sheet: TypeAlias = TextSheet | GridSheet | FrameSheet


def open_sheets(path: PathLike, options: Options, notes: Notes) -> list[Sheet]:
    """Open a file. A workbook gives its visible sheets, or the one that was asked for."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file; got {type(path).__name__}.")
    source = os.fspath(path)
    notes.files[source] = None
    name = Path(source.removesuffix(".gz")).stem
    raw = stored = _read(source)
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        try:
            raw = _unpack(raw, source)
        except _ZIP_ERRORS as error:
            raise InputError(f"{source} is damaged or locked ({error}). Save it again.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or is_xml_workbook(raw):
        return [_split_lines(s, notes) for s in open_workbook(raw, source, name, options.sheet)]
    if raw.startswith(b"PAR1") and b"\0" in raw:
        return [FrameSheet(source, name, _open_parquet(raw, source))]
    if not raw or raw.isspace():
        raise InputError(f"{source} is empty. Export it again.")
    sheet = open_text(raw, source, name, options.encoding, notes)
    if sheet.data is stored and os.path.isfile(source):
        sheet = replace(sheet, path=os.path.abspath(source))
    return [_split_lines(sheet, notes)]


def _split_lines(sheet: TextSheet | GridSheet, notes: Notes) -> Sheet:
    """Split a CSV file that a spreadsheet of another locale has saved with a line a cell."""
    rows = (row for row, _ in sheet.scan()) if isinstance(sheet, TextSheet) else sheet.filled
    lines: dict[int, str] = {}
    for line, (first, *rest) in rows:
        if any(rest) or not isinstance(first, str) or is_number(first):
            return sheet
        lines[line] = first
    joined = sum(bool(re.search(r"[,;\t]\S", line)) for line in lines.values())
    if joined < max(2, 0.8 * len(lines)):
        return sheet
    content = "\n".join(lines.get(line, "") for line in range(1, max(lines) + 1))
    return open_text(content.encode(), sheet.source, sheet.name, "utf-8", notes)


def _read(source: str) -> bytes:
    path = Path(source).expanduser()
    try:
        size = path.stat().st_size
        _check_bytes(size, MAX_BYTES, source)
        with path.open("rb") as file:
            # A pipe has no size.
            raw = file.read() if path.is_file() else file.read(MAX_UNPACKED_BYTES + 1)
    except OSError as error:
        near = (
            os.listdir(path.parent)
            if os.access(path.parent, os.R_OK) and path.parent.is_dir()
            else []
        )
        hint = "" if os.path.exists(path) else did_you_mean(path.name, near[:1000])
        raise InputError(
            f"Cannot read {source}: {error.strerror}.{hint or ' Check the name.'}"
        ) from None
    if not size:
        _check_bytes(len(raw), MAX_UNPACKED_BYTES, source)
    return raw


def _check_bytes(size: int, limit: int, source: str) -> None:
    if size > limit:
        raise InputError(
            f"{source} holds more than the limit of {limit / 1e9:g} GB. Export only what is needed."
        )
    check_memory(2 * size, f"Reading {source}", "Split the file.")


def _check_unpacked(size: int, packed: bytes, source: str) -> None:
    _check_bytes(size, MAX_UNPACKED_BYTES, f"{source}, unpacked,")
    if size > max(ANY_RATIO_BYTES, MAX_RATIO * len(packed)):
        raise InputError(
            f"{source} unpacks to more than the limit of {MAX_RATIO} times its size. "
            "Save the data as plain CSV."
        )


def _unpack(raw: bytes, source: str) -> bytes:
    """Return the content of a .gz or of a .zip of one file. A workbook is only measured."""
    if raw.startswith(b"\x1f\x8b"):
        # The size that a .gz states is meaningless in a file cut short, so it is measured.
        most = min(MAX_UNPACKED_BYTES, max(ANY_RATIO_BYTES, MAX_RATIO * len(raw)))
        content = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(most + 1)
        _check_unpacked(len(content), raw, source)
    else:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        _check_unpacked(sum(member.file_size for member in archive.infolist()), raw, source)
        names = [name for name in archive.namelist() if not re.search("^__MACOSX|/$", name)]
        if {"[Content_Types].xml", "content.xml", "xl/workbook.xml"} & set(names):
            for name in names:
                check_extent(archive, name, source)
            return raw
        if len(names) != 1:
            raise InputError(f"{source} holds {len(names)} files. Unpack it and name the files.")
        content = archive.read(names[0])
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError(f"{source} holds another compressed file. Unpack it first.")
    return content


def _open_parquet(raw: bytes, source: str) -> pd.DataFrame:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"Reading {source} needs pyarrow: pip install 'cvaropt[parquet]'"
        ) from None
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(raw))
        shape = file.metadata.num_rows, file.metadata.num_columns
        check_size(*shape, source)
        check_memory(24 * shape[0] * shape[1], f"Reading {source}", "Split the file.")
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source} cannot be opened as Parquet ({error}).") from None
    if frame.index.dtype.kind == "i" and frame.index.name is None:
        return frame
    labels = frame.index.to_frame(index=False)
    blank = ("",) * (frame.columns.nlevels - 1)
    names = [(name or "", *blank) if blank else name or "" for name in frame.index.names]
    labels.columns = pd.Index(names)
    return pd.concat([labels, frame.reset_index(drop=True)], axis=1)
