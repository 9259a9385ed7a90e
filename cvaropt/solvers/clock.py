"""Time limits and Ctrl-C."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import TypeVar

from cvaropt.solvers.outcome import OutOfTime

T = TypeVar("T")


@dataclass(frozen=True)
class Deadline:
    moment: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        return max(self.moment - time.monotonic(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """Return an earlier deadline, after a fraction of the time that is left."""
        return Deadline.after(self.left * fraction)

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

    threading.Thread(target=run, name="cvaropt-solver", daemon=True).start()
    # A solver that watches its own time limit needs a moment to hand back what it found.
    grace = Deadline.after(deadline.left + 1.0)
    try:
        while not wait([future], timeout=0.05).done:
            grace.check()
    finally:
        if cancel is not None and not future.done():
            cancel()
            wait([future], timeout=1.0)
    return future.result()
