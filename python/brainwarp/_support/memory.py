"""How much memory there is, so that work which cannot fit is refused before it starts."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from .errors import InputError

_NEGLIGIBLE_BYTES = 50e6  # not worth the time that asking the system takes
_BYTES_PER_GB = 1e9


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Raises an `InputError`, which starts with `what` and ends with the `remedy`, unless that much is free."""
    if needed_bytes <= _NEGLIGIBLE_BYTES:
        return
    free_bytes = available_bytes()
    if needed_bytes > free_bytes:
        needed_gb = needed_bytes / _BYTES_PER_GB
        free_gb = free_bytes / _BYTES_PER_GB
        raise InputError(
            f"{what}, which needs about {needed_gb:.2g} GB of memory, and {free_gb:.2g} GB is free. {remedy}."
        )


def available_bytes() -> int:
    """What this process may still take, under the tightest of the machine's, its control groups' and its own limits."""
    headroom = min([psutil.virtual_memory().available, *_control_group_headroom(), *_resource_limit_headroom()])
    return max(int(headroom), 0)


def _control_group_headroom() -> Iterator[int]:
    """Under each Linux control group that limits this process, as containers and SLURM do.

    Only anonymous memory counts as used, since cached files can be dropped.
    """
    with suppress(OSError):
        for membership in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = membership.split(":", 2)
            if controllers == "":  # version 2
                limit_file, used_key = "memory.max", "anon"
            elif controllers == "memory":  # version 1
                limit_file, used_key = "memory.limit_in_bytes", "total_rss"
            else:
                continue
            for enclosing in (Path(group), *Path(group).parents):
                folder = Path(f"/sys/fs/cgroup/{controllers}{enclosing}")
                with suppress(OSError, ValueError, KeyError):  # no such group here, or no limit
                    usage = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                    limit = int((folder / limit_file).read_text())
                    yield limit - int(usage[used_key])


def _resource_limit_headroom() -> Iterator[int]:
    """Under `ulimit -v` and `ulimit -d`, on the systems where psutil can read them."""
    process = psutil.Process()
    if not hasattr(process, "rlimit"):
        return
    for resource, used_field in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        soft_limit, _ = process.rlimit(resource)
        if soft_limit != psutil.RLIM_INFINITY:
            yield soft_limit - getattr(process.memory_info(), used_field)
