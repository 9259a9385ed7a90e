"""Refusal of work that would not fit in memory, before it is allocated."""

import math
from collections.abc import Iterator
from pathlib import Path

from cvaropt._base.errors import InputError

_ALWAYS_FITS = 64e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_OWN_GROUPS = Path("/proc/self/cgroup")


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Raise `InputError` when `what` needs more bytes than are available."""
    if needed > _ALWAYS_FITS and needed > (available := _available()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory and "
            f"{available / 1e9:,.1f} GB is available. {remedy}"
        )


def _available() -> float:
    import psutil

    # psutil reports the host's memory, whatever a container or ulimit allows.
    room = [psutil.virtual_memory().available]
    room += [_container_room(path) for path in _container_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return float(max(min(room), 0))


def _container_limits() -> Iterator[Path]:
    """Yield the limit files of this process's control group and of those above it."""
    lines = (line.split(":", 2) for line in _read(_OWN_GROUPS).splitlines())
    groups = [Path(name.lstrip("/")) for _, kind, name in lines if kind in ("", "memory")]
    for root in map(Path, _CONTAINER_LIMITS):
        for folder in {Path(), *groups, *(above for group in groups for above in group.parents)}:
            yield root.parent / folder / root.name


def _container_room(limit_file: Path) -> float:
    """The limit less what all the group's processes use. Cached files give way, so are not used."""
    if not (limit := _read(limit_file)).isdigit():
        return math.inf
    folder = limit_file.parent
    used = _read(folder / "memory.current") or _read(folder / "memory.usage_in_bytes") or "0"
    figures = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
    cached = (
        figures.get(f"total_{key}", figures.get(key, 0)) for key in ("inactive_file", "active_file")
    )
    return int(limit) - int(used) + sum(map(int, cached))


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
