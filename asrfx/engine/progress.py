"""What a person sees of long work, on standard error, and the log that holds the rest."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from tqdm import tqdm
from tqdm.utils import disp_len

_LINE_EVERY = 15.0  # seconds


class Console:
    """`say` is for the person. `log` is for the file, and for the person if `verbose`."""

    def __init__(self, quiet: bool = False, verbose: bool = False) -> None:
        self.quiet, self.verbose = quiet, verbose
        self._file: TextIO | None = None
        self._writing = threading.Lock()

    @property
    def is_live(self) -> bool:
        """Whether a line can be redrawn."""
        return sys.stderr.isatty() and not self.quiet

    @contextmanager
    def logging_to(self, path: Path) -> Iterator[None]:
        """Append to the file, so that a resumed run keeps the story of the stopped one."""
        with path.open("a", 1, "utf-8", "backslashreplace") as self._file:
            try:
                yield
            finally:
                with self._writing:
                    self._file = None

    def say(self, message: str) -> None:
        self._record(message)
        self._show(message)

    def log(self, message: str) -> None:
        self._record(message)
        if self.verbose:
            self._show(message)

    def _record(self, message: str) -> None:
        with self._writing:
            if self._file:
                self._file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {message}\n")

    def _show(self, message: str) -> None:
        if not self.quiet:
            width = shutil.get_terminal_size().columns
            lines = (part for line in message.splitlines() for part in _wrapped(line, width))
            tqdm.write("\n".join(lines), sys.stderr)


def _wrapped(line: str, width: int) -> Iterator[str]:
    """Break at spaces only, so that a path can be copied. Wide characters count twice."""
    text = line.lstrip(" ")
    first, *words = text.split(" ")
    current = line.removesuffix(text) + first
    for word in words:
        if disp_len(f"{current} {word}") > width:
            yield current
            current = f"  {word}"
        else:
            current += f" {word}"
    yield current


class Progress:
    """How far one piece of work has come, starting again for each pass over the shards.

    With a console it shows itself. A run's stages have none, as they share one display.
    """

    def __init__(self, console: Console | None, title: str) -> None:
        self._console, self.title = console, title
        self._bar: tqdm | None = None
        self._said = time.monotonic()
        self.status = ""
        self.done = self.total = 0

    def show(self, done: int, total: int) -> None:
        self.done, self.total = done, total
        if self._console is None:
            return
        text = f"{self.title} {self.status}".strip()
        if self._console.is_live:
            if self._bar is None:
                self._bar = tqdm(leave=False, unit="shard", dynamic_ncols=True)
            if done == 0:
                self._bar.set_description_str(text, refresh=False)
                self._bar.reset(total)
            self._bar.update(done - self._bar.n)
        elif time.monotonic() - self._said > _LINE_EVERY:
            self._said = time.monotonic()
            self._console.say(f"  ... {text}: {done} of {total}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
