"""Word errors, counted as NIST's sclite counts them. Comparison is case-sensitive."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from asrfx.errors import InputError

_MOST_CELLS = 2**30  # a byte each: two strings of 32,000 words
_BLOCKS = 40
_JOINERS = "\u200c\u200d"


@dataclass(frozen=True)
class ErrorCounts:
    """Counts that add: `sum(counts, ErrorCounts())`."""

    tokens: int = 0  # in the reference
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    sentences: int = 0
    sentence_errors: int = 0

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """Errors per 100 reference tokens. An empty reference counts as one token."""
        return 100 * self.errors / max(self.tokens, 1)

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(
            self.tokens + other.tokens,
            self.substitutions + other.substitutions,
            self.deletions + other.deletions,
            self.insertions + other.insertions,
            self.sentences + other.sentences,
            self.sentence_errors + other.sentence_errors,
        )


def count_errors(reference: Sequence[Hashable], hypothesis: Sequence[Hashable]) -> ErrorCounts:
    """Count the errors in one sentence."""
    path = _edit_path(reference, hypothesis)
    errors = path.count(b"S"), path.count(b"D"), path.count(b"I")
    return ErrorCounts(len(reference), *errors, 1, int(any(errors)))


def align_words(
    reference: Sequence[str], hypothesis: Sequence[str]
) -> list[tuple[str | None, str | None]]:
    """Pair the words up. A deleted or inserted word is paired with None."""
    said, heard = iter(reference), iter(hypothesis)
    return [
        (None if move == "I" else next(said), None if move == "D" else next(heard))
        for move in _edit_path(reference, hypothesis).decode()
    ]


def characters(words: Iterable[str]) -> list[str]:
    """Split words into the tokens of a character error rate. Spaces are not counted.

    A character is a code point after composition (NFC), so that が is one however it was typed.
    Joiners only shape their neighbours, and are left out.
    """
    composed = (unicodedata.normalize("NFC", word) for word in words)
    return [c for word in composed for c in word if not c.isspace() and c not in _JOINERS]


def in_blocks(utterances: Sequence[ErrorCounts]) -> list[ErrorCounts]:
    """Add up runs of neighbouring utterances, which stand in for speakers where there is one.

    Neighbours often share a voice, a session or a prompt, and a block keeps them together.
    """
    n = len(utterances)
    edges = [n * i // min(n, _BLOCKS) for i in range(min(n, _BLOCKS))]
    return [sum(utterances[a:b], ErrorCounts()) for a, b in pairwise([*edges, n])]


def _edit_path(reference: Sequence[Hashable], hypothesis: Sequence[Hashable]) -> bytes:
    if tuple(reference) == tuple(hypothesis):
        return b"C" * len(reference)
    if len(reference) * len(hypothesis) > _MOST_CELLS:
        raise InputError(
            f"An utterance of {len(reference)} words, recognised as {len(hypothesis)}, "
            "is too long to align. Split it into shorter ones."
        )
    from asrfx.scoring.trellis import edit_path  # reading stored counts should not load numba

    codes = {token: code for code, token in enumerate(reference)}
    return edit_path([codes[x] for x in reference], [codes.get(x, -1) for x in hypothesis])
