"""Refusal, before anything is allocated, of requests that cannot fit in memory."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

ALWAYS_FITS = 2**26  # bytes; smaller requests are not worth a system call
MEMBERSHIP, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By version of Linux's control groups: the folder, the files of the limit and of what is in use,
# and the entry in memory.stat of the cache that would be given up.
GROUP_FILES = {
    2: ("", "memory.max", "memory.current", "inactive_file"),
    1: ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def format_size(n_bytes: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} PB"


def room_in_process() -> Iterator[float]:
    used = psutil.Process().memory_info()
    for kind, taken in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - getattr(used, taken, used.rss)


def room_in_container() -> Iterator[float]:
    """Under each control group that the process is in, and under those above it."""
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []:
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            root, limit, used, cache = GROUP_FILES[1 if controllers else 2]
            own = Path(path.lstrip("/"))
            for folder in (GROUPS / root / group for group in (own, *own.parents)):
                with suppress(OSError, ValueError):  # no such group, or a limit of "max"
                    room = int((folder / limit).read_text()) - int((folder / used).read_text())
                    with suppress(OSError, ValueError):
                        words = (folder / "memory.stat").read_text().split()
                        room += int(words[words.index(cache) + 1])
                    yield room


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes <= ALWAYS_FITS:
        return
    available, place = min(
        (psutil.virtual_memory().available, ""),
        *((room, " within the process's limit") for room in [*room_in_process(), float("inf")]),
        *((room, " within the container's limit") for room in room_in_container()),
    )
    if n_bytes > available:
        raise MemoryError(
            f"{what} would take {format_size(n_bytes)}, and {format_size(max(available, 0))} of "
            f"memory is available{place}. {remedy}"
        )
