"""Results that survive a stop: a file that grows by a line as each piece of a stage's work ends."""

import json
from pathlib import Path
from typing import Any

from asrfx.engine.digests import data_digest


class Journal:
    """A stage is a pure function, so a second attempt asks for the same results in the same order.

    Each line is a digest and a JSON value. The first that is cut short or damaged ends the journal.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._unread: list[Any] = []
        with path.open("a+b") as file:
            file.seek(0)
            sound = 0
            for line in file:
                digest, _, text = line.decode(errors="replace").partition(" ")
                if digest != data_digest(text):
                    break
                self._unread.append(json.loads(text))
                sound += len(line)
            file.truncate(sound)

    def replay(self, n: int) -> list[Any]:
        """Return the next `n` results of an earlier attempt, or as many as it reached."""
        results, self._unread = self._unread[:n], self._unread[n:]
        return results

    def add(self, result: Any) -> Any:
        """Keep a new result, and return it as `replay` would."""
        text = json.dumps(result) + "\n"
        with self._path.open("ab") as file:
            file.write(f"{data_digest(text)} {text}".encode())
        return json.loads(text)
