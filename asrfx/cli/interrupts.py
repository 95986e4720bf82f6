"""Ctrl-C ends a command promptly, whatever it is doing."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn

_PATIENCE_SECONDS = 1.7
INTERRUPTED = 130

interrupted = threading.Event()


def leave() -> NoReturn:
    """Exit without waiting for threads. Files appear by renaming, so none is left half written."""
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os.write(2, b"\nStopped. Finished work is kept: run the same command to go on.\n")
    os._exit(INTERRUPTED)


def watch_for_interrupts() -> None:
    """Give Python a moment to unwind after Ctrl-C, and then leave.

    A compiled kernel cannot be interrupted, and Python's own handler waits for it. The wake-up
    socket is written at once.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def watch() -> None:
        while reader.recv(1)[0] != signal.SIGINT:
            pass
        interrupted.set()
        time.sleep(_PATIENCE_SECONDS)
        leave()

    threading.Thread(target=watch, daemon=True).start()
