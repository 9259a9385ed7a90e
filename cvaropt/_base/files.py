"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from cvaropt._base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_target(path: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuse a file that has no folder to go in, or that is one of `inputs`."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    for source in map(Path, filter(None, inputs)):
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"Will not overwrite the input file {source}. Choose another name.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends well."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a plain file. Give a file name.")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        scratch.touch(exist_ok=False)
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that its folder exists and is writable, and that the file is not open elsewhere."
        ) from None
    finally:
        if scratch.exists():
            scratch.unlink()
