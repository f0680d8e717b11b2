"""What the machine offers: memory and cores."""

from __future__ import annotations

import os
import time
from functools import lru_cache
from pathlib import Path

import psutil

CGROUP_ROOT = Path("/sys/fs/cgroup")
# (folder, limit, usage, the prefix of its statistics), for versions 2 and 1.
_CGROUP_FILES = [
    ("", "memory.max", "memory.current", ""),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
]
# More bytes than any machine has, and finite so that threads can take shares of it.
NO_LIMIT = 2.0**50
# Page cache is given back on demand, however recently it was used.
_RECLAIMABLE = ("active_file", "inactive_file")


def container_headroom(root: Path, membership: str) -> float:
    """The bytes left under the tightest memory limit of this process's control groups.

    `membership` is the text of /proc/self/cgroup.
    """
    joined = [Path(line.split(":", 2)[-1].lstrip("/")) for line in membership.splitlines()]
    headroom = float("inf")
    for group in {Path(), *joined, *(parent for path in joined for parent in path.parents)}:
        for folder, limit, usage, prefix in _CGROUP_FILES:
            base = root / folder / group
            try:
                left = int((base / limit).read_text()) - int((base / usage).read_text())
            except (OSError, ValueError):  # no such group, or its limit is "max"
                continue
            statistics = _text(base / "memory.stat").split()
            sizes = dict(zip(statistics[::2], statistics[1::2], strict=False))
            left += sum(int(sizes.get(prefix + name, 0)) for name in _RECLAIMABLE)
            headroom = min(headroom, max(left, 0))
    return headroom


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


@lru_cache(maxsize=1)
def _available_memory(_second: int) -> float:
    """Asked once a second at most: the asking takes longer than a small circuit does."""
    in_container = container_headroom(CGROUP_ROOT, _text(Path("/proc/self/cgroup")))
    return min(psutil.virtual_memory().available, in_container)


def memory_limit(megabytes: float | None) -> float:
    """The limit in bytes. Without `megabytes` it is half of what is available."""
    if not megabytes:
        return _available_memory(int(time.monotonic())) / 2
    return min(megabytes * 2**20, NO_LIMIT)


def thread_count(limit: int | None) -> int:
    """The threads to use: the cores open to this process, or `limit` if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(limit or cores or 1, cores or 1)
