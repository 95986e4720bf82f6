"""Giving freed memory back to the system."""

import ctypes
from contextlib import suppress


def release_memory() -> None:
    """Call after work with many large temporaries.

    glibc keeps what a thread frees for that thread alone, so the others would add to the peak.
    """
    with suppress(OSError, AttributeError, TypeError):  # other C libraries lack the function
        ctypes.CDLL(None).malloc_trim(0)
