"""How much memory this process may use, and how often it frees some."""

import gc
import os
from contextlib import suppress
from pathlib import Path

_OBJECTS_PER_COLLECTION, _YOUNG_PER_OLDER = 1_000_000, 10


def available() -> int:
    """The least of the machine's memory, and the caps on the process and its container."""
    bounds = [1 << 36]
    with suppress(ImportError, ValueError, OSError):  # none of this is known on Windows
        import resource

        bounds[0] = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        bounds += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        bounds.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(bound for bound in bounds if bound > 0)


def exhausted() -> str:
    return (
        f"the job needs more memory than the limit of {available() / 1e9:.1f} GB that this process "
        "has. Take fewer rows, regressors or areas at a time."
    )


def collect_rarely() -> None:
    """For a process of our own. Imports and proofs make many objects, and little garbage."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION, _YOUNG_PER_OLDER)
