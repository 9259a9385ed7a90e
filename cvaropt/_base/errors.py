"""The errors and the warning that cvaropt raises."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

_PACKAGE = str(Path(__file__).parent.parent / "_")[:-1]
_GATHERED: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


class CvaroptError(Exception):
    """Base of every error that cvaropt raises on purpose."""


class InputError(CvaroptError, ValueError):
    """An argument or a file cannot be used as given."""


class InfeasibleError(CvaroptError):
    """No portfolio meets the constraints.

    Attributes
    ----------
    conflict : tuple
        Constraints that cannot hold together; without any one of them the others can.
    nearest : dict
        By constraint name, the nearest limit that would work if that one alone were moved.
    """

    def __init__(
        self, message: str, conflict: Iterable[Any] = (), nearest: Mapping[str, float] | None = None
    ) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.nearest = dict(nearest or {})


class UnboundedError(CvaroptError):
    """The objective improves without end.

    Attributes
    ----------
    long, short : tuple
        The assets whose positions run away, largest first.
    cause : str
        The message without its remedy, when that names Python arguments; else empty.
    """

    def __init__(
        self, message: str, long: Iterable[Any] = (), short: Iterable[Any] = (), *, cause: str = ""
    ) -> None:
        super().__init__(message)
        self.cause = cause
        self.long = tuple(long)
        self.short = tuple(short)


class SolverError(CvaroptError):
    """A solver or a fit failed numerically, or ran out of time with no answer."""


class CvaroptWarning(UserWarning):
    """Something was dropped, guessed or repaired, or a figure rests on little data."""


def warn(message: str) -> None:
    """Issue a `CvaroptWarning` that points at the user's own line."""
    if (gathered := _GATHERED.get()) is not None:
        gathered.append(message)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CvaroptWarning, stacklevel=level)


def tell(notes: list[str], *messages: str) -> None:
    """Warn of each message and keep it for the result's notes."""
    for message in messages:
        notes.append(message)
        warn(message)


@contextmanager
def gathering_warnings() -> Iterator[list[str]]:
    """Keep what `warn` is given instead of issuing it. Other threads are not affected."""
    gathered: list[str] = []
    token = _GATHERED.set(gathered)
    try:
        yield gathered
    finally:
        _GATHERED.reset(token)
