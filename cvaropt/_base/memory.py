"""Refusal of work that would not fit in memory, before it is allocated."""

from pathlib import Path

from cvaropt._base.errors import InputError

_ALWAYS_FITS = 64e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Raise `InputError` when `what` needs more bytes than are available."""
    if needed > _ALWAYS_FITS and needed > (available := _available()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory and "
            f"{available / 1e9:,.1f} GB is available. {remedy}"
        )


def _available() -> float:
    import psutil

    room = [psutil.virtual_memory().available]
    # Inside a container psutil reports the host's memory.
    for path in map(Path, _CONTAINER_LIMITS):
        if path.exists() and (limit := path.read_text().strip()).isdigit():
            room.append(int(limit) - psutil.Process().memory_info().rss)
    return float(max(min(room), 0))
