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
    """Base of every error that cvaropt raises on purpose.

    Examples
    --------
    >>> try:
    ...     co.CVaR(95)
    ... except co.CvaroptError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(CvaroptError, ValueError):
    """An argument or a file cannot be used as given.

    Examples
    --------
    >>> try:
    ...     co.CVaR(95)
    ... except co.InputError as error:
    ...     print(error)
    confidence ...0.95...
    """


class InfeasibleError(CvaroptError):
    """No portfolio meets the constraints.

    Attributes
    ----------
    conflict : tuple
        Constraints that cannot hold together; without any one of them the others can.
    nearest : dict
        By constraint name, the nearest limit that would work if that one alone were moved.

    Examples
    --------
    >>> try:
    ...     co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()), [co.Bounds(0, 0.05)])
    ... except co.InfeasibleError as error:
    ...     print(error.conflict[0])
    Bounds(0, 5%)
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

    Examples
    --------
    >>> try:
    ...     co.optimize([[0.02, 0.01]], co.Maximize(co.ExpectedReturn()), [co.Bounds(None, None)])
    ... except co.UnboundedError as error:
    ...     print(error.long, error.short)
    (0,) (1,)
    """

    def __init__(
        self, message: str, long: Iterable[Any] = (), short: Iterable[Any] = (), *, cause: str = ""
    ) -> None:
        super().__init__(message)
        self.cause = cause
        self.long = tuple(long)
        self.short = tuple(short)


class SolverError(CvaroptError):
    """A solver or a fit failed numerically, or ran out of time with no answer.

    Examples
    --------
    >>> goal = co.Minimize(co.CVaR())
    >>> try:
    ...     co.optimize(co.data.demo_returns(), goal, solver="reference", time_limit=1e-9)
    ... except co.SolverError as error:
    ...     print(error)
    The time limit ...
    """


class CvaroptWarning(UserWarning):
    """Something was dropped, guessed or repaired, or a figure rests on little data.

    Examples
    --------
    A service may prefer to refuse such figures:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=co.CvaroptWarning):
    ...     co.risk.cvar([0.01, -0.02, 0.03], [1], 0.99)
    Traceback (most recent call last):
    cvaropt...CvaroptWarning: At 99% confidence the tail of 3 scenarios holds under one scenario...
    """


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
