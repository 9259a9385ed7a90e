"""Time limits and Ctrl-C."""

import atexit
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import TypeVar

from cvaropt.solvers.outcome import OutOfTime

T = TypeVar("T")
_OVERDUE = "cvaropt-overdue"
_GRACE = 1.0  # seconds for a solver that watches its own time limit to hand back what it found
# An integer search prices each step from its size alone, in about seconds on one core.
DEFAULT_WORK = 22.0
_SLOWEST = 3.0  # times as slow, a machine still gets through the work that it was set


@dataclass(frozen=True)
class Deadline:
    """When a solve must end, and an integer search's `effort` as a multiple of the default."""

    moment: float = math.inf
    effort: float = 1.0

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    @classmethod
    def worth(cls, seconds: float) -> "Deadline":
        """Return so many seconds' worth of work, which ends at one point on any fair machine."""
        return cls(time.monotonic() + _SLOWEST * seconds, seconds / DEFAULT_WORK)

    @property
    def left(self) -> float:
        return max(self.moment - time.monotonic(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """Return an earlier deadline, with a fraction of the time left and of the effort."""
        return Deadline(time.monotonic() + self.left * fraction, self.effort * fraction)

    def check(self) -> None:
        if not self.left:
            raise OutOfTime


def interruptibly(
    work: Callable[[], T], deadline: Deadline, cancel: Callable[[], None] | None = None
) -> T:
    """Run native code in a thread, since Python sees Ctrl-C only between its own instructions.

    Work that overruns the deadline or is interrupted is told to `cancel`; work that cannot be
    is left to end by itself.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, name="cvaropt-solver", daemon=True)
    thread.start()
    grace = Deadline.after(deadline.left + _GRACE)
    try:
        while not wait([future], timeout=0.05).done:
            grace.check()
    except OutOfTime:
        thread.name = _OVERDUE
        raise
    finally:
        if cancel is not None and not future.done():
            cancel()
            wait([future], timeout=1.0)
    return future.result()


@atexit.register
def _await_overdue() -> None:
    """Native code that returns while Python shuts down aborts the process.

    An overdue solver has a time limit of its own, so it ends soon. One left by Ctrl-C may not.
    """
    for thread in threading.enumerate():
        if thread.name == _OVERDUE:
            thread.join()
