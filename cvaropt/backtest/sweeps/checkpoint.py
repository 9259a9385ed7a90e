"""The finished cells of a sweep, a JSON line each, after a line that states the format."""

import json
import logging
import os
from pathlib import Path
from typing import Any

from cvaropt._base.documents import Schema, parse_document
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike, atomic

logger = logging.getLogger(__name__)

_HEADER = b'{"format": "cvaropt-sweep/1"}\n'


class Row(Schema):
    """One cell's outcome. JSON has no infinity, so an unknown `gap` is None."""

    status: str
    objective_value: float | None = None
    expected_return: float | None = None
    volatility: float | None = None
    var: float | None = None
    cvar: float | None = None
    var_confidence: float | None = None
    horizon: str | None = None
    gap: float | None = None
    error: str = ""
    notes: str = ""
    weights: dict[str, float] = {}  # noqa: RUF012 (pydantic copies a default)


class _Line(Schema):
    inputs: str
    row: Row


def open_checkpoint(path: PathLike) -> dict[str, Row]:
    """Return the rows by the fingerprint of their inputs, starting the file if there is none."""
    if not os.path.isfile(path) or not os.path.getsize(path):
        with atomic(path) as scratch:
            scratch.write_bytes(_HEADER)
        return {}
    rows = {}
    try:
        with Path(path).open("rb") as file:
            _check_header(file.readline(1_000), path)
            for number, text in enumerate(file, 2):
                try:
                    line = _Line.model_validate(json.loads(text))
                    rows[line.inputs] = line.row
                except (ValueError, RecursionError):
                    logger.info("%s, line %d, is not a whole record and is ignored.", path, number)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return rows


def _check_header(text: bytes, path: PathLike) -> None:
    try:
        header: Any = json.loads(text)
    except ValueError:
        header = None
    if not isinstance(header, dict) or "format" not in header:
        raise InputError(f"{path} is not a sweep's checkpoint, and is left alone. Name a new file.")
    parse_document(header, Schema, "sweep", 1, str(path))


def record(path: PathLike, inputs: str, row: Row) -> None:
    """Append a row. A line that an interruption cut short is closed first."""
    line = json.dumps({"inputs": inputs, "row": row.model_dump(exclude_defaults=True)})
    try:
        with Path(path).open("r+b") as file:
            file.seek(-1, os.SEEK_END)
            opening = b"" if file.read(1) == b"\n" else b"\n"
            file.write(opening + line.encode() + b"\n")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
