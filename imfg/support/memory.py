"""How much more memory this process may take."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_LIBRARIES = 400 * 10**6  # of address space, for those that load once a solver starts
# By the controller's name in /proc/self/cgroup: the files of the limit and of the use, and the
# keys in memory.stat of the file cache, which the kernel gives back.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
}


def left_in_cgroups(root: Path = Path("/")) -> Iterator[int]:
    """Yields what is left under each limit on this process's groups, as Slurm and Docker set."""
    listing = root / "proc/self/cgroup"
    if not listing.exists():
        return
    for line in listing.read_text().splitlines():
        _, controller, name = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        limit, use, caches = _CGROUP_FILES[controller]
        group = Path(name.lstrip("/"))
        for holder in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controller / holder
            # A group with no limit lacks the file, or says "max" in it.
            with suppress(OSError, ValueError):
                left = int((folder / limit).read_text()) - int((folder / use).read_text())
                counts = map(str.split, (folder / "memory.stat").read_text().splitlines())
                yield left + sum(int(count) for key, count in counts if key in caches)


def free_memory() -> tuple[int, str]:
    """Returns the bytes, with the words for what sets that bound."""
    import psutil

    bounds = [(psutil.virtual_memory().available, "on this machine")]
    bounds += [(left, "under this job's or container's limit") for left in left_in_cgroups()]
    if sys.platform == "linux":
        process = psutil.Process()
        cap, _ = process.rlimit(psutil.RLIMIT_AS)
        if cap != psutil.RLIM_INFINITY:
            bounds.append((cap - process.memory_info().vms - _LIBRARIES, "under `ulimit -v`"))
    free, where = min(bounds)
    return max(free, 0), where
