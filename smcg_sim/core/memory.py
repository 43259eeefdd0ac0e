"""Finds how much memory is free, and refuses work that needs more."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from smcg_sim.core.errors import InputError

REAL, COMPLEX = 8, 16  # bytes
ALWAYS_TRIED = 300e6  # such a need is mostly the compiler's, which may be loaded already
MAPPED = 2**27  # bytes of address space that libraries and threads will reserve, and not use
PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def require(needed: float, what: str, advice: str) -> float:
    """Refuse what will not fit, and return the free memory."""
    if needed > max(free := free_memory(), ALWAYS_TRIED):
        raise InputError(
            f"{what} needs {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"{advice}, or use a larger machine"
        )
    return free


def free_memory() -> float:
    """Return the bytes that this process can still allocate. Outside Linux, it is infinite."""
    if given := os.environ.get("SMCG_MEMORY_GB"):
        with suppress(ValueError):
            if float(given) > 0:
                return float(given) * 1e9
        raise InputError(f"SMCG_MEMORY_GB is {given}; set it to a number above 0, or unset it")
    system, status = _text(PROC / "meminfo"), _text(PROC / "self/status")
    limits = _text(PROC / "self/limits")
    room = [
        1024 * (_number(system, "MemAvailable:", math.inf) + _number(system, "SwapFree:")),
        _number(limits, "Max address space", math.inf) - 1024 * _number(status, "VmSize:") - MAPPED,
        _number(limits, "Max data size", math.inf) - 1024 * _number(status, "VmData:"),
    ]
    for group in _control_groups():
        limit = _text(group / "memory.max") or _text(group / "memory.limit_in_bytes")
        used = _text(group / "memory.stat")  # the page cache is given back, so it does not count
        room.append(_number(limit, "", math.inf) - _number(used, "(?:anon|total_rss) "))
    return max(min(room), 0)


def _control_groups() -> Iterator[Path]:
    """Yield the folders of this process's memory cgroup and its parents, in version 1 or 2."""
    for line in _text(PROC / "self/cgroup").splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            root = CGROUPS / "memory" if controllers else CGROUPS
            group = Path(place.lstrip("/"))
            yield from (root / folder for folder in (group, *group.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _number(text: str, name: str, default: float = 0) -> float:
    found = re.search(rf"^{name}\s*(\d+)", text, re.MULTILINE)
    return int(found[1]) if found else default
