"""Versioned TOML and JSON documents, validated by pydantic, with errors a person can act on."""

import codecs
import json
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import did_you_mean

MAX_BYTES = 50_000_000


class Schema(BaseModel):
    """A frozen table of a document. An unknown key is an error that suggests a known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        known = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key, value in table.items() if isinstance(table, Mapping) else ():
            if key not in known:
                hint = did_you_mean(key, known) or f" Known keys: {', '.join(known)}."
                raise ValueError(f"unknown key {key!r}.{hint}")
            # pydantic would read `true` as the number 1.
            if isinstance(value, bool) and not {bool, Any} & set(_types(known[key].annotation)):
                raise ValueError(f"{key} cannot be true or false.")
        return table


def _types(annotation: Any) -> Iterator[Any]:
    if isinstance(annotation, type) or annotation is Any:
        yield annotation
    for argument in get_args(annotation):
        yield from _types(argument)


S = TypeVar("S", bound=Schema)


def read_document(path: PathLike) -> dict[str, Any]:
    """Read a TOML file, or a JSON one when its name ends in .json."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB for such a file.")
    language = "JSON" if Path(path).suffix.lower() == ".json" else "TOML"
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if language == "TOML":
            return tomllib.loads(text)
        document = json.loads(text, object_pairs_hook=without_repeats)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid {language}: {error}.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold a JSON object.")
    return document


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is repeated")
        table[key] = value
    return table


def parse_document(document: Any, schema: type[S], kind: str, version: int, source: str) -> S:
    """Check that `document` says ``format = "cvaropt-<kind>/<version>"``, and validate the rest."""
    expected = f"cvaropt-{kind}/{version}"
    if not isinstance(document, Mapping):
        raise InputError(f"{source} must be a table of keys; got {type(document).__name__}.")
    stated = document.get("format")
    if stated is None:
        raise InputError(f'{source} states no format. Add format = "{expected}" at the top.')
    if stated != expected:
        family, _, number = str(stated).partition("/")
        newer = family == f"cvaropt-{kind}" and number.isdecimal() and int(number) > version
        remedy = "Upgrade cvaropt to open it." if newer else f"Is it a {kind} file?"
        raise InputError(f"{source} has format {stated!r}; expected {expected!r}. {remedy}")
    return validate({k: v for k, v in document.items() if k != "format"}, schema, source)


def validate(table: Any, schema: type[S], source: str) -> S:
    """Validate `table`, naming the place of each fault. List entries count from 1."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        faults = dict.fromkeys(_describe(fault) for fault in error.errors()[:5])
        raise InputError(f"{source}: " + " ".join(faults)) from None


def _describe(fault: Any) -> str:
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in fault["loc"])
    place = "".join(steps).lstrip(".")
    if fault["type"] == "value_error":
        words = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        words = "this key is required."
    elif fault["type"] == "union_tag_invalid":
        tag, known = fault["ctx"]["tag"], fault["ctx"]["expected_tags"]
        hint = did_you_mean(tag, known.replace("'", "").split(", "))
        words = f"expected one of {known}; got {tag!r}.{hint}"
    else:
        words = f"{fault['msg']}; got {fault['input']!r:.60}."
        if fault["type"] == "literal_error":
            words += did_you_mean(fault["input"], fault["ctx"]["expected"].split("'")[1::2])
    return f"{place}: {words}" if place else words
