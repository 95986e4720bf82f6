"""Back-off n-gram grammars as plain arrays."""

from dataclasses import dataclass

from asrfx.arrays import F32, I32

SENTENCE_START = "<s>"
SENTENCE_END = "</s>"
OTHER_MARKS = {
    SENTENCE_START: ("<S>", "!ENTER", "SENT-START", "!SENT_START"),
    SENTENCE_END: ("</S>", "!EXIT", "SENT-END", "!SENT_END"),
}
MARKS = frozenset(name for mark, others in OTHER_MARKS.items() for name in (mark, *others))


@dataclass(frozen=True, eq=False)
class NGram:
    """A back-off n-gram. Entry k - 1 of each tuple describes the k-grams, in any row order.

    Scores are natural logarithms. `words` includes the two sentence marks.
    """

    words: tuple[str, ...]
    grams: tuple[I32, ...]  # (n_k, k) indices into `words`, oldest word first
    log_probs: tuple[F32, ...]  # (n_k,)
    backoffs: tuple[F32, ...]  # (n_k,), zero where the file gives none

    @property
    def order(self) -> int:
        return len(self.grams)
