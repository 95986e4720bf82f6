"""The tokens of an MMF. A keyword is `<NAME>` followed by text, or `:` and a code followed by
big-endian binary; one file may mix the two.
"""

import re
from functools import lru_cache

import numpy as np

from asrfx.arrays import F32
from asrfx.errors import InputError
from asrfx.formats import limits
from asrfx.formats.htk.strings import QUOTED, unquote
from asrfx.formats.streams import PathLike, read_bytes
from asrfx.formats.text import decode, excerpt

CODES = {
    "BEGINHMM": 0, "ENDHMM": 2, "NUMMIXES": 3, "NUMSTATES": 4, "STREAMINFO": 5, "VECSIZE": 6,
    "NULLD": 7, "POISSOND": 8, "GAMMAD": 9, "DIAGC": 12, "FULLC": 13, "STATE": 15, "TMIX": 16,
    "MIXTURE": 17, "STREAM": 18, "SWEIGHTS": 19, "MEAN": 20, "VARIANCE": 21, "INVCOVAR": 22,
    "XFORM": 23, "GCONST": 24, "DURATION": 25, "TRANSP": 27, "LINXFORM": 94, "OFFSET": 95,
    "BIAS": 96, "LOGDET": 97, "BLOCKINFO": 98, "BLOCK": 99, "MMFIDMASK": 104, "PREQUAL": 108,
    "INPUTXFORM": 109, "RCLASS": 110, "HMMSETID": 119,
}  # fmt: skip
END = "the end of the file"

_NAMES = {code: name for name, code in CODES.items()}
_TOKEN = re.compile(rb"\s*+(?:<(\w{1,40})>|:(.)|~([A-Za-z])|(\Z)|(\S{1,20}))", re.DOTALL)
_STRING = re.compile(rb"\s*+(" + QUOTED.encode() + rb"|[^\s<]++)")
_UTF16_STARTS = (b"\xff\xfe", b"\xfe\xff", b"~\0", b"\0~")


class Tokens:
    """A cursor over one file. Keywords come as `<NAME>`, and macro marks as `~x`."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        data = read_bytes(path)
        if data.startswith(b"JBINHMM"):
            raise InputError(
                f"{path} is a model in Julius's own binary format, not an MMF. "
                "Give the hmmdefs file that mkbinhmm made it from."
            )
        if data.startswith(_UTF16_STARTS):
            data = decode(data, path).encode()
        self.path, self._encoding = path, encoding
        self._data = data.removeprefix(b"\xef\xbb\xbf")
        self._position = 0
        self._binary = self._ever_binary = False
        self._peeked: tuple[int, str, int, bool] = (-1, "", 0, False)  # from, token, to, binary

    def peek(self) -> str:
        if self._peeked[0] != self._position:
            match = _TOKEN.match(self._data, self._position)
            assert match  # its alternatives cover everything
            keyword, code, letter, _, other = match.groups()
            if keyword:
                token = f"<{keyword.decode().upper()}>"
            elif code:
                token = f"<{_NAMES.get(code[0], f'binary keyword {code[0]}')}>"
            elif letter:
                token = f"~{letter.decode().lower()}"
            else:
                token = excerpt(other.decode("latin-1")) if other else END
            self._peeked = self._position, token, match.end(), code is not None
        return self._peeked[1]

    def accept(self, token: str) -> bool:
        """Move past the next token if it is `token`."""
        if self.peek() != token:
            return False
        _, _, self._position, self._binary = self._peeked
        self._ever_binary |= self._binary
        return True

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(token)

    def string(self) -> str:
        if not (match := _STRING.match(self._data, self._position)):
            raise self.unexpected("a name")
        self._position = match.end()
        return unquote(decode(match[1], self.path, self._encoding), self.path, self._encoding)

    def integer(self, what: str, low: int, high: int, size: int = 2) -> int:
        """Read a count or an index, which takes `size` bytes in binary."""
        if self._binary:
            value = int.from_bytes(self._bytes(size), "big", signed=True)
        elif (field := self._fields(1)[0]).isdigit() and len(field) < 10:
            value = int(field)
        else:
            raise self.error(
                f"{what} is {excerpt(field.decode('latin-1'))}. Make it a whole number."
            )
        return value if low <= value <= high else limits.check_range(value, low, high, what, self)

    def floats(self, count: int) -> F32:
        try:
            with np.errstate(over="ignore"):
                if self._binary:
                    values = np.frombuffer(self._bytes(4 * count), ">f4").astype(np.float32)
                else:
                    values = np.array([float(x) for x in self._fields(count)], np.float32)
            if np.isfinite(values).all():
                return values
        except InputError:
            raise
        except ValueError:
            pass
        raise self.error(f"expected {count} finite numbers up to here. Check how it was trained.")

    def unexpected(self, wanted: str) -> InputError:
        found = self.peek()
        self._position = self._peeked[2]
        remedy = (
            "Copy the file again: it is truncated."
            if found == END
            else "asrfx reads one stream of Gaussian mixtures, with no durations or adaptation."
        )
        return self.error(f"expected {wanted}, but found {found}. {remedy}")

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")

    def __str__(self) -> str:
        if self._ever_binary:
            return f"{self.path}, byte {self._position}"
        line = self._data.count(b"\n", 0, self._position) + 1
        return f"{self.path}:{line}"

    def _bytes(self, size: int) -> bytes:
        if self._position + size > len(self._data):
            raise self.error("the file ends within a definition. Copy it again.")
        self._position += size
        return self._data[self._position - size : self._position]

    def _fields(self, count: int) -> list[bytes]:
        if not (match := _run_of(count).match(self._data, self._position)):
            raise self.error(
                f"expected {count} number{'s' * (count > 1)} after this, but found fewer. "
                "Copy the file again if it is truncated."
            )
        self._position = match.end()
        return match[0].split()


@lru_cache(maxsize=64)
def _run_of(count: int) -> re.Pattern[bytes]:
    return re.compile(rb"(?:\s*+[^\s<~]++){%d}+" % count)
