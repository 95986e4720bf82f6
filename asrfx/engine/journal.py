"""Results that survive a stop: a file that grows by a line as each piece of a stage's work ends."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asrfx.engine.digests import block_digest, data_digest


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


class BlockJournal:
    """Likewise for results that are too large to write twice: their file becomes the output.

    `data` holds the blocks of bytes, end to end. A journal has each one's size, digest and note.
    """

    def __init__(self, path: Path) -> None:
        self._index, self.data = path, path.with_suffix(".data")
        self._journal = Journal(path)

    def replay(self) -> Iterator[tuple[bytes, Any]]:
        """Yield an earlier attempt's sound blocks, with their notes. Finish this before adding."""
        entries = self._journal.replay(sys.maxsize)
        with self.data.open("a+b") as file:
            file.seek(0)
            n_sound = n_bytes = 0
            for size, digest, note in entries:
                if block_digest(block := file.read(size)) != digest:
                    break
                n_sound, n_bytes = n_sound + 1, n_bytes + size
                yield block, note
            file.truncate(n_bytes)
        if n_sound < len(entries):
            self._index.write_bytes(b"")
            for entry in entries[:n_sound]:
                self._journal.add(entry)

    def add(self, block: memoryview, note: Any) -> None:
        with self.data.open("ab") as file:
            file.write(block)
        self._journal.add([block.nbytes, block_digest(block), note])
