"""From words to graphs whose arcs are phones.

A graph is a row of pieces, each with one way in and one way out: a word, a choice among words,
or the pause after a word.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.lexicon import Lexicon
from asrfx.acoustic.topology import Topology
from asrfx.acoustic.tying import BEGINS_WORD, ENDS_WORD
from asrfx.arrays import I32, I64, offsets_of, ranges

NO_WORD = NO_PREFIX = -1
MANY_WORDS = 5000  # from which they share their ends too: a smaller graph, but thinner lattices
_EXIT = -1  # stands for a piece's last node until its number is known


@dataclass(frozen=True, eq=False)
class PhoneGraph:
    """One or more separate graphs, numbered from 0, in one set of arrays."""

    n_nodes: int
    sources: I64  # (n_arcs,)
    targets: I64
    phones: I64
    positions: I64  # in the word, as a tying knows them
    words: I64  # index into the vocabulary, on one arc of each pronunciation
    prefixes: I64  # on the arcs before that one, which several words share: their number
    starts: I64  # nodes
    start_graphs: I64  # the graph of each start node, ascending
    finals: I64  # nodes


class _Piece(NamedTuple):
    length: int  # it enters at node 0 and leaves at node `length`
    arcs: I64  # (n_arcs, 6): source, target, phone, position, word, prefix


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
            self._word_pieces[word] = self._tree([word])[0]
        return self._join([[self._word_pieces[word] for word in text] for text in texts])

    def choice(self, words: Sequence[str], *, loop: bool) -> tuple[PhoneGraph, I32]:
        """Return the graph of one of `words`, or with `loop` any number of them.

        With it comes (2, n): each prefix that several share, beside each word that it may become.
        """
        tree, outcomes = self._tree(words)
        return self._join([[tree]], loop=loop), np.array(outcomes, np.int32).reshape(-1, 2).T

    def _tree(self, words: Sequence[str]) -> tuple[_Piece, list[tuple[int, int]]]:
        """Share the words' common beginnings. A word is labelled as soon as it is certain."""
        entries = [
            (self._word_index[word], tuple(self._phone_index[phone] for phone in pronunciation))
            for word in words
            for pronunciation in self._lexicon[word]
        ]
        below = {(phones[:n], word) for word, phones in entries for n in range(1, len(phones))}
        n_words = Counter(prefix for prefix, _ in below)
        shared = (prefix for prefix, n in n_words.items() if n > 1)
        numbers = {prefix: i for i, prefix in enumerate(sorted(shared))}
        share_ends = len(words) >= MANY_WORDS

        # A node is named by the phones before it, or if ends are shared by those still to come.
        nodes: dict[tuple[int, ...], int] = {(): 0}
        arcs, made = [], set()
        for word, phones in entries:
            source, labelled = 0, False
            for n, phone in enumerate(phones, 1):
                last = n == len(phones)
                prefix = NO_PREFIX if last else numbers.get(phones[:n], NO_PREFIX)
                label = word if prefix == NO_PREFIX and not labelled else NO_WORD
                labelled = prefix == NO_PREFIX
                name = (_EXIT, *phones[n:]) if labelled and share_ends else phones[:n]
                target = _EXIT if last else nodes.setdefault(name, len(nodes))
                position = BEGINS_WORD * (n == 1) + ENDS_WORD * last
                if (arc := (source, target, phone, position, label, prefix)) not in made:
                    made.add(arc)
                    arcs.append(arc)
                source = target
        table = np.array(arcs, np.int64)
        table[table[:, 1] == _EXIT, 1] = len(nodes)
        outcomes = [(numbers[prefix], word) for prefix, word in below if prefix in numbers]
        return _Piece(len(nodes), table), outcomes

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
        sources, targets, phones, positions, words, prefixes = arcs.T.copy()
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
            positions=positions,
            words=words,
            prefixes=prefixes,
            starts=ranges(first_nodes, n_starts),
            start_graphs=np.repeat(np.arange(len(rows)), n_starts),
            finals=last_nodes if self._bounded else np.union1d(last_nodes, body_end_nodes),
        )


def _parallel(*phones: int) -> _Piece:
    return _Piece(1, np.array([(0, 1, phone, 0, NO_WORD, NO_PREFIX) for phone in phones], np.int64))


# Keeps one graph's last node apart from the next one's first.
_GAP = _Piece(1, np.empty((0, 6), np.int64))
