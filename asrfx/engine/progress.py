"""Progress on standard error: bars on a terminal, and an occasional line in a log."""

import sys
import time
from dataclasses import dataclass

from tqdm import tqdm

_LINE_EVERY = 15.0  # seconds


@dataclass(frozen=True)
class Console:
    quiet: bool = False

    def say(self, message: str) -> None:
        if not self.quiet:
            tqdm.write(message, sys.stderr)


class Progress:
    """One stage's bar, which starts again for each pass over the shards."""

    def __init__(self, console: Console, title: str) -> None:
        self._console, self._title = console, title
        self._bar: tqdm | None = None
        self._said = time.monotonic()
        self.status = ""

    def show(self, done: int, total: int) -> None:
        text = f"{self._title} {self.status}".strip()
        if sys.stderr.isatty() and not self._console.quiet:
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
