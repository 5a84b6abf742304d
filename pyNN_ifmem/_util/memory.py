"""Refusal, before anything is allocated, of requests that cannot fit in memory."""

import math
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

ALWAYS_FITS = 2**26  # bytes; smaller requests are not worth a system call
MEMBERSHIP, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class GroupFiles(NamedTuple):
    """Where one version of Linux's control groups keeps its figures on memory."""

    folder: str
    limit: str
    used: str
    cache: str  # the entry in memory.stat of the cache that would be given up


GROUP_FILES = {  # by version
    1: GroupFiles(
        "memory", "memory.limit_in_bytes", used="memory.usage_in_bytes", cache="total_inactive_file"
    ),
    2: GroupFiles("", "memory.max", used="memory.current", cache="inactive_file"),
}


def format_size(n_bytes: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} PB"


def room_in_process() -> Iterator[float]:
    """Yield the bytes that are left under each of the process's own limits."""
    used = psutil.Process().memory_info()
    for kind, taken in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - getattr(used, taken, used.rss)


def room_in_group(folder: Path, files: GroupFiles) -> float:
    """Return the bytes that are left in one control group; infinity if it has no limit."""
    try:
        room = int((folder / files.limit).read_text()) - int((folder / files.used).read_text())
    except (OSError, ValueError):  # no such group, or a limit of "max"
        return math.inf
    with suppress(OSError, ValueError):
        words = (folder / "memory.stat").read_text().split()
        room += int(words[words.index(files.cache) + 1])
    return room


def room_in_container() -> Iterator[float]:
    """Yield the bytes that are left in each control group of the process, and in those above."""
    if not MEMBERSHIP.exists():
        return
    for line in MEMBERSHIP.read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            files = GROUP_FILES[1 if controllers else 2]
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                yield room_in_group(GROUPS / files.folder / group, files)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise a MemoryError, which names `what` and the `remedy`, unless so many bytes are free."""
    if n_bytes <= ALWAYS_FITS:
        return
    rooms = [(psutil.virtual_memory().available, "")]
    rooms += [(room, " within the process's limit") for room in room_in_process()]
    rooms += [(room, " within the container's limit") for room in room_in_container()]
    available, place = min(rooms)
    if n_bytes > available:
        raise MemoryError(
            f"{what} would take {format_size(n_bytes)}, and {format_size(max(available, 0))} of "
            f"memory is available{place}. {remedy}"
        )
