"""Refusal, before anything is allocated, of requests that cannot fit in memory."""

import psutil

ALWAYS_FITS = 2**26  # bytes; smaller requests are not worth a system call


def format_size(n_bytes: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} PB"


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes <= ALWAYS_FITS:
        return
    available = psutil.virtual_memory().available
    if n_bytes > available:
        raise MemoryError(
            f"{what} would take {format_size(n_bytes)}, and {format_size(available)} of memory "
            f"is available. {remedy}"
        )
