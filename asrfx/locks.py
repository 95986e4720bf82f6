"""Locks between runs, also on a file system that has none."""

import errno
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

# NFS with no lock daemon, Lustre mounted without flock, and some SMB and FUSE mounts.
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
_TRY_SECONDS = 0.5
_TOUCH_SECONDS = 5.0
_SILENT_SECONDS = 60.0


class AbandonedLock(OSError):
    """A marker whose holder shows no sign of life, and cannot be proved dead from here."""


def marker_of(path: Path) -> Path:
    """The file whose existence stands for the lock, where the file system has no locks."""
    return path.with_name(f"{path.name}.held")


@contextmanager
def locked(path: Path, waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold the lock. `waiting` is called while another run does, and may raise to give up.

    A dead process's marker is taken over on its own machine only. From another, a dead holder
    looks like a suspended one, so the user must decide.
    """
    marker, stamp, since = marker_of(path), None, time.monotonic()
    while (lock := _try(path)) is None:
        waiting()
        with suppress(FileNotFoundError):
            if (latest := marker.stat().st_mtime_ns) != stamp:  # no two clocks are compared
                stamp, since = latest, time.monotonic()
            elif time.monotonic() - since > _SILENT_SECONDS:
                raise AbandonedLock(
                    f"the run that holds {marker} has been silent for {_SILENT_SECONDS:g} s.\n"
                    "  If it was killed, delete that file"
                )
    released = threading.Event()
    try:
        if isinstance(lock, SoftFileLock):
            threading.Thread(target=_keep_fresh, args=(marker, released), daemon=True).start()
        yield
    finally:
        released.set()
        lock.release()


def _try(path: Path) -> BaseFileLock | None:
    lock: BaseFileLock = FileLock(path, fallback_to_soft=False)
    try:
        try:
            lock.acquire(_TRY_SECONDS)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            lock = SoftFileLock(marker_of(path))
            lock.acquire(_TRY_SECONDS)
    except Timeout:
        return None
    return lock


def _keep_fresh(marker: Path, released: threading.Event) -> None:
    while not released.wait(_TOUCH_SECONDS):
        with suppress(OSError):
            os.utime(marker)
