"""The columns of a list that has no header: where they divide, and what each holds."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

_FESTIVAL = re.compile(r'\(\s*(\S+)\s+"(.*)"\s*\)')
_FIRST_CELL = re.compile(r'"?(?:[A-Za-z]:[/\\])?[^\s,;:"]+"?([,;:]|\s|$)')
_SAMPLE = 20  # rows


def cells_of(lines: list[str]) -> list[list[str]]:
    """Divide the lines in the way that fits most of them."""

    def most(found: Iterable[object]) -> bool:
        return 2 * sum(map(bool, found)) >= len(lines)

    if most(map(_FESTIVAL.fullmatch, lines)):
        found = map(_FESTIVAL.fullmatch, lines := [line.replace('\\"', '"') for line in lines])
        return [list(m.groups()) if m else [line] for m, line in zip(found, lines, strict=True)]
    for mark in "|\t":
        if most(mark in line for line in lines):
            return [[_unquoted(cell) for cell in line.split(mark)] for line in lines]
    marks = Counter(match[1] for line in lines if (match := _FIRST_CELL.match(line)))
    mark = next((mark.strip() for mark, _ in marks.most_common(1)), "")
    if mark in (",", ";") and all(len(line) < csv.field_size_limit() for line in lines):
        table = [next(csv.reader([line], delimiter=mark)) for line in lines]
        widths = {len(row) for row in table if len(row) > 1}
        if len(widths) == 1 and not any(cell[:1] == " " for row in table for cell in row[2:]):
            return table  # otherwise the marks are the text's own
    return [[_unquoted(cell) for cell in line.split(mark or None, 1)] for line in lines]


def _unquoted(cell: str) -> str:
    quoted = re.fullmatch(r'\s*"((?:[^"]|"")*+)"\s*', cell)
    return quoted[1].replace('""', '"') if quoted else cell


def roles_of(columns: Sequence[list[str]]) -> tuple[int | None, int, int]:
    """Return the columns of the speaker, the text, and the text with its numbers spelt out."""

    def sentences(i: int) -> bool:
        return 2 * sum(" " in cell for cell in columns[i]) > len(columns[i])

    def is_speaker(i: int, other: int) -> bool:
        names = all(len(cell.split()) == 1 for cell in columns[i])
        if i > other:  # after the text may stand an emotion or a remark, so ask for more
            pairs = zip(columns[i], columns[0], strict=True)
            names &= all(cell in audio or any(map(str.isdigit, cell)) for cell, audio in pairs)
        fewer = 2 * len(set(columns[i])) <= len(set(columns[other]))
        # Text in a script without spaces is also one word a cell, but it does not recur.
        plain = all(map(str.isascii, columns[i])) or len(set(columns[i])) < len(set(columns[other]))
        return names and (fewer or (sentences(other) and plain))

    def digits(i: int) -> int:
        return len(re.findall(r"\d", " ".join(columns[i])))

    def alike(i: int, j: int) -> bool:
        a, b = (" ".join(columns[k][:_SAMPLE]).lower()[:2000] for k in (i, j))
        return SequenceMatcher(None, a, b, autojunk=False).ratio() > 0.5

    durations = {i for i, c in enumerate(columns) if all(re.fullmatch(r"\d+\.\d+|", x) for x in c)}
    left = [i for i in range(1, len(columns)) if i not in durations] or [1]
    pairs = [(left[0], left[1]), (left[1], left[0]), (left[-1], left[0])] if left[1:] else []
    speaker = next((i for i, other in pairs if is_speaker(i, other)), None)
    text, *rest = (i for i in left if i != speaker)
    return speaker, text, min(rest[0], text, key=digits) if rest and alike(text, rest[0]) else text
