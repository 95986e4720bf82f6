"""From words to graphs whose arcs are phones.

A graph is a row of pieces, each with one way in and one way out: a word, a choice among words,
or the pause after a word.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.lexicon import Lexicon
from asrfx.acoustic.topology import Topology
from asrfx.arrays import F64, I64, offsets_of, ranges

NO_WORD = -1
_EXIT = -1  # stands for a piece's last node until its number is known


@dataclass(frozen=True, eq=False)
class PhoneGraph:
    """One or more separate graphs, numbered from 0, in one set of arrays."""

    n_nodes: int
    sources: I64  # (n_arcs,)
    targets: I64
    phones: I64
    words: I64  # index into the vocabulary, on one arc of each pronunciation
    lookahead: F64  # guesses at the grammar's score, which sum to zero over each word
    starts: I64  # nodes
    start_graphs: I64  # the graph of each start node, ascending
    finals: I64  # nodes


class _Piece(NamedTuple):
    length: int  # it enters at node 0 and leaves at node `length`
    arcs: F64  # (n_arcs, 5): source, target, phone, word, look-ahead


class PhoneGraphBuilder:
    """Builds graphs over one lexicon. Word labels index `vocabulary`.

    With `pauses`, `sp` follows each word, or `sil` if the topology allows that. Silence at either
    end is optional unless `bounded`, which demands it as HTK's recipes do.
    """

    def __init__(
        self, lexicon: Lexicon, topology: Topology, *, pauses: bool = True, bounded: bool = False
    ) -> None:
        self.vocabulary = tuple(lexicon)
        self._word_index = {word: i for i, word in enumerate(self.vocabulary)}
        self._lexicon, self._phone_index = lexicon, topology.index
        self._pauses, self._bounded = pauses, bounded
        self._silence = _parallel(topology.silence)
        self._may_fall_silent = pauses and topology.silence_between_words
        self._pause = _parallel(topology.pause, *[topology.silence] * self._may_fall_silent)
        self._word_pieces: dict[str, _Piece] = {}

    def transcripts(self, texts: Sequence[Sequence[str]]) -> PhoneGraph:
        """Return one graph for each text, over all its pronunciations."""
        for word in {word for text in texts for word in text} - self._word_pieces.keys():
            self._word_pieces[word] = self._tree({word: 0.0})
        return self._join([[self._word_pieces[word] for word in text] for text in texts])

    def choice(self, scores: Mapping[str, float], *, loop: bool) -> PhoneGraph:
        """Return the graph of one word, or with `loop` any number, from the keys of `scores`.

        The values guess each word's grammar score, to prune by before the word is known.
        """
        return self._join([[self._tree(scores)]], loop=loop)

    def _tree(self, scores: Mapping[str, float]) -> _Piece:
        """Share the words' common beginnings. A word is labelled as soon as it is certain."""
        entries = [
            (word, tuple(self._phone_index[phone] for phone in pronunciation))
            for word in scores
            for pronunciation in self._lexicon[word]
        ]
        below = {(phones[:n], word) for word, phones in entries for n in range(1, len(phones))}
        n_words = Counter(prefix for prefix, _ in below)
        best: dict[tuple[int, ...], float] = {}
        for prefix, word in below:
            best[prefix] = max(best.get(prefix, -np.inf), scores[word])

        nodes: dict[tuple[int, ...], int] = {(): 0}
        arcs = []
        for word, phones in entries:
            guess, labelled = 0.0, False
            for n in range(1, len(phones) + 1):
                prefix, last = phones[:n], n == len(phones)
                certain = last or n_words[prefix] == 1
                label = self._word_index[word] if certain and not labelled else NO_WORD
                new_guess = 0.0 if certain else best[prefix]
                if last or prefix not in nodes:
                    target = _EXIT if last else nodes.setdefault(prefix, len(nodes))
                    arcs.append((nodes[prefix[:-1]], target, prefix[-1], label, new_guess - guess))
                guess, labelled = new_guess, certain
        table = np.array(arcs, np.float64)
        table[table[:, 1] == _EXIT, 1] = len(nodes)
        return _Piece(len(nodes), table)

    def _join(self, rows: Sequence[Sequence[_Piece]], *, loop: bool = False) -> PhoneGraph:
        pieces: list[_Piece] = []
        firsts, body_ends = [], []  # indices into the pieces
        for row in rows:
            firsts.append(len(pieces))
            pieces.append(self._silence)
            for piece in row:
                pieces += [piece, self._pause] if self._pauses else [piece]
            body_ends.append(len(pieces))
            if self._bounded or not self._may_fall_silent:
                pieces.append(self._silence)
            pieces.append(_GAP)
        entries = offsets_of(piece.length for piece in pieces)
        arcs = np.concatenate([piece.arcs for piece in pieces])
        shifts = np.repeat(entries[:-1], [len(piece.arcs) for piece in pieces])
        sources, targets, phones, words = arcs[:, :4].T.astype(np.int64)
        sources, targets = sources + shifts, targets + shifts
        first_nodes, body_end_nodes = entries[firsts], entries[body_ends]
        last_nodes = np.append(first_nodes[1:], entries[-1]) - 1
        if loop:  # one row: its end is its beginning
            end, beginning = body_end_nodes[0], first_nodes[0] + 1
            for nodes in (sources, targets, last_nodes, body_end_nodes):
                nodes[nodes == end] = beginning
        n_starts = np.full(len(rows), 1 if self._bounded else 2)
        return PhoneGraph(
            n_nodes=int(entries[-1]),
            sources=sources,
            targets=targets,
            phones=phones,
            words=words,
            lookahead=arcs[:, 4],
            starts=ranges(first_nodes, n_starts),
            start_graphs=np.repeat(np.arange(len(rows)), n_starts),
            finals=last_nodes if self._bounded else np.union1d(last_nodes, body_end_nodes),
        )


def _parallel(*phones: int) -> _Piece:
    return _Piece(1, np.array([(0, 1, phone, NO_WORD, 0) for phone in phones], np.float64))


_GAP = _Piece(1, np.empty((0, 5)))  # keeps one graph's last node apart from the next one's first
