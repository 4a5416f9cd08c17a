"""The memory that Linux's control groups allow this process, as in a container or a SLURM allocation."""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# Version 1 also tells the limit of groups above the mounted part, in memory.stat.
LIMITS = {
    "memory.max": r"^(\d+)$",
    "memory.limit_in_bytes": r"^(\d+)$",
    "memory.stat": r"^hierarchical_memory_limit (\d+)$",
}


def memory_limit(root: Path = Path("/")) -> float:
    """In bytes: the tightest limit of this process's group and of those above it. Infinite if none."""
    limits = [
        int(limit)
        for folder in _group_folders(root)
        for name, pattern in LIMITS.items()
        for limit in re.findall(pattern, _read(folder / name), re.MULTILINE)
    ]
    return min(limits, default=math.inf)


def _group_folders(root: Path) -> Iterator[Path]:
    groups = {}
    for controllers, group in re.findall(r"^\d+:(.*?):(.*)", _read(root / "proc/self/cgroup"), re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)

    mounts = _read(root / "proc/self/mountinfo")
    for top, place, kind, options in re.findall(r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - (\S+) \S* (\S+)", mounts):
        if kind in groups and (kind == "cgroup2" or "memory" in options.split(",")):
            group, top = groups[kind], _unescaped(top)  # a container mounts only its own part of the tree
            inner = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            for level in (inner, *inner.parents):
                yield root / _unescaped(place).lstrip("/") / level


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
