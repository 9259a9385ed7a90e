"""Independent tasks through joblib: here, in worker processes, or on a Dask cluster."""

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from functools import partial
from numbers import Integral
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs

from cvaropt._base.errors import InputError, SolverError, gathering_warnings, warn

logger = logging.getLogger(__name__)

K = TypeVar("K")
T = TypeVar("T")

_ATTEMPTS = 3


def runs_here(n_jobs: int | None) -> bool:
    """Check `n_jobs`, and say whether tasks would run one by one in the caller's thread."""
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0
    ):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    return bool(effective_n_jobs(n_jobs) == 1)


def completed(
    tasks: Mapping[K, Callable[[], T]],
    n_jobs: int | None,
    lost: Callable[[SolverError], T] | None = None,
) -> Iterator[tuple[K, T]]:
    """Yield each task's key and result as it ends. What a dead worker took with it is run again.

    A task that keeps killing its worker raises `SolverError`, unless `lost` makes a result of it.
    """
    if runs_here(n_jobs):
        yield from ((key, task()) for key, task in tasks.items())
        return
    left, deaths = dict(tasks), 0
    while left:
        # After a death one task runs alone, which tells a fatal task from its neighbours.
        batch = list(itertools.islice(left, 1 if deaths else None))
        # As an argument, data would be scattered to one Dask worker and be lost with it. Inside
        # the function it stays with the scheduler, which can hand the task to another.
        calls = [delayed(partial(_keyed, key, left[key]))() for key in batch]
        pool = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        try:
            for key, result, warnings in pool(calls):
                del left[key]
                deaths = 0
                for message in warnings:
                    warn(message)
                yield key, result
        except Exception as error:
            # Dask is optional, so its error is known by name.
            if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                raise
            logger.info("A worker died; %d tasks are left.", len(left))
            if (deaths := deaths + 1) < _ATTEMPTS:
                continue
            failure = SolverError(
                f"A task's worker died {_ATTEMPTS} times running. It may be short of memory: use "
                "fewer workers, or fewer scenarios."
            )
            if lost is None:
                raise failure from error
            del left[batch[0]]
            deaths = 0
            yield batch[0], lost(failure)


def _keyed(key: K, task: Callable[[], T]) -> tuple[K, T, list[str]]:
    # A worker would print its warnings, out of reach of the caller's filters.
    with gathering_warnings() as warnings:
        return key, task(), warnings
