"""Settings of the command's own process that make a run quicker. The library sets none."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

# For glibc's mallopt, in bytes: M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD.
_ALLOCATOR = {-1: 256 << 20, -2: 64 << 20, -3: 32 << 20}


def reuse_freed_memory() -> None:
    """Have glibc keep a chunk's matrices for the next, since fresh pages cost more than sums."""
    if platform.libc_ver()[0] == "glibc":
        for option, size in _ALLOCATOR.items():
            ctypes.CDLL(None).mallopt(option, size)


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Keep the garbage collector off what is made meanwhile, such as Prefect's many classes."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
