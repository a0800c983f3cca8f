"""How much memory there is, so that work which cannot fit is refused before it starts."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from .errors import InputError


def _group_headroom() -> Iterator[int]:
    """Under each control group that limits this process, as containers and SLURM do. Cached files can be dropped."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            limit, used = ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
            for group in (Path(name), *Path(name).parents):
                folder = Path(f"/sys/fs/cgroup/{controllers}{group}")
                with suppress(OSError, ValueError, KeyError):  # no such group here, or no limit
                    usage = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                    yield int((folder / limit).read_text()) - int(usage[used])


def available_bytes() -> int:
    limits, process = [psutil.virtual_memory().available, *_group_headroom()], psutil.Process()
    if hasattr(process, "rlimit"):
        for kind, used in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            if (cap := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(cap - getattr(process.memory_info(), used))
    return max(int(min(limits)), 0)


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    if needed_bytes > 50e6 and needed_bytes > (free := available_bytes()):
        raise InputError(
            f"{what}, which needs about {needed_bytes / 1e9:.2g} GB of memory, and {free / 1e9:.2g} GB is free. "
            f"{remedy}."
        )
