"""Transcripts that allow several readings, `{ A / B C / @ }`, and the choice that sclite makes."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from asrfx.errors import InputError

# sclite's costs, in thousandths. Passing an empty reading costs a little, so ties avoid it.
_SUBSTITUTION, _GAP, _EMPTY = 4_000, 3_000, 1
_MOST_CELLS = 4_000_000  # a few seconds

Text = tuple["str | Alternatives", ...]


class Alternatives(NamedTuple):
    readings: tuple[Text, ...]  # an empty one makes the others optional


class _Arc(NamedTuple):
    word: str | None
    after: list[int]  # the arcs that lead to it. Arc 0 is the start.


def words_in(text: Text) -> Iterator[str]:
    """Yield the words of every reading."""
    for item in text:
        if isinstance(item, str):
            yield item
        else:
            for reading in item.readings:
                yield from words_in(reading)


def respelt(text: Text, spell: Callable[[str], Iterable[str]]) -> Text:
    """Replace each word with any number of tokens."""
    items: list[str | Alternatives] = []
    for item in text:
        if isinstance(item, str):
            items += spell(item)
        else:
            items.append(Alternatives(tuple(respelt(one, spell) for one in item.readings)))
    return tuple(items)


def closest_readings(reference: Text, hypothesis: Text) -> tuple[list[str], list[str]]:
    """Return the reading of each that aligns with the other at least cost."""
    if all(isinstance(item, str) for item in (*reference, *hypothesis)):
        return list(words_in(reference)), list(words_in(hypothesis))
    said, heard = [_Arc(None, [])], [_Arc(None, [])]
    ends = _extend(said, reference, [0]), _extend(heard, hypothesis, [0])
    if len(said) * len(heard) > _MOST_CELLS:
        raise InputError(
            f"An utterance of {len(said)} words with alternatives is too long to align. "
            "Split it into shorter ones."
        )
    costs, origins = {(0, 0): 0}, {}
    for i, ours in enumerate(said):
        for j, theirs in enumerate(heard):
            moves = []  # ties go to the diagonal, then to an insertion
            if ours.word is not None and theirs.word is not None:
                cost = _SUBSTITUTION * (ours.word != theirs.word)
                moves += [(cost, (a, b)) for a in ours.after for b in theirs.after]
            moves += [(_GAP if theirs.word else _EMPTY, (i, b)) for b in theirs.after]
            moves += [(_GAP if ours.word else _EMPTY, (a, j)) for a in ours.after]
            if moves:
                cost, origin = min(moves, key=lambda move: move[0] + costs[move[1]])
                costs[i, j], origins[i, j] = cost + costs[origin], origin
    path = [min(((i, j) for i in ends[0] for j in ends[1]), key=costs.__getitem__)]
    while path[-1] in origins:
        path.append(origins[path[-1]])
    first, second = (
        [word for i in sorted(set(visited)) if (word := arcs[i].word)]
        for arcs, visited in zip((said, heard), zip(*path, strict=True), strict=True)
    )
    return first, second


def _extend(arcs: list[_Arc], text: Text, ends: list[int]) -> list[int]:
    """Add arcs for `text` after `ends`, and return those on which it can end."""
    for item in text or (None,):
        if isinstance(item, Alternatives):
            ends = [end for reading in item.readings for end in _extend(arcs, reading, ends)]
        else:
            arcs.append(_Arc(item, ends))
            ends = [len(arcs) - 1]
    return ends
