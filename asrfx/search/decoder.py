"""Recognition: the best word string, and on request a lattice, for each utterance."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from asrfx.acoustic.hmms import HmmSet
from asrfx.acoustic.lexicon import Lexicon
from asrfx.acoustic.scorers.gmm import BlockCache
from asrfx.arrays import F32, I32, I64
from asrfx.errors import InputError
from asrfx.lm.grammar import Grammar, follow
from asrfx.memory import release_memory
from asrfx.search import beam, phone_graph, workspace
from asrfx.search.acoustic_lookahead import look_ahead, loose_model, next_phones, no_lookahead
from asrfx.search.alignment import TranscriptGraphs
from asrfx.search.consensus import consensus
from asrfx.search.graph import expand_contexts, in_order_of_entry
from asrfx.search.lattice import Lattice, best_paths
from asrfx.search.lookahead import symbols_of, with_prefixes
from asrfx.search.phone_graph import NO_WORD, PhoneGraphBuilder
from asrfx.search.second_grammar import rescored
from asrfx.search.traceback import best_path, read_lattice, unit_entries
from asrfx.search.word_list import WordList

_WIDENINGS = (1, 2, 8)  # tried in turn when no path reaches the end
_MOST_SCORES = 1 << 25  # frames times densities, that are held twice over to look ahead
_KEPT_A_FRAME, _MOST_KEPT = 4096, 1 << 24  # tokens, and exits, to start with
_KEPT_AN_HMM = 4  # and frame, past which a search that has outgrown that is refused
RIVALS_BEAM = 8.0  # grammar weights, for consensus, a second grammar and confidences


@dataclass(frozen=True)
class SearchSettings:
    """A path scores log p(frames) + grammar_weight log P(words) + insertion_penalty n_words."""

    grammar_weight: float = 12.0
    insertion_penalty: float = 0.0
    beam: float = 200.0
    max_active: int = 5000
    exit_share: float = 0.8  # of the beam, for leaving an HMM: the next one has yet to be paid for
    consensus: bool = False  # answer with the fewest expected word errors, not the best path
    phone_cost: float = 1.5  # in grammar weights: what the acoustic look-ahead pays for each phone


@dataclass(frozen=True)
class Hypothesis:
    words: tuple[str, ...]
    score: float  # of the best path; -inf, with no words, when no path reaches the end
    lattice: Lattice | None = None
    labels: tuple[int, ...] = ()  # of the lexicon's words, which aliases print as `words`


class Decoder:
    """Threads may share one. Word labels in lattices index `vocabulary`."""

    def __init__(
        self,
        hmms: HmmSet,
        lexicon: Lexicon,
        grammar: Grammar,
        *,
        bounded: bool = False,
    ) -> None:
        words = [word for word in grammar.unigram_scores() if word in lexicon]
        if not words:
            raise InputError(
                "no word of the grammar is in the lexicon.\n"
                "  Check that both spell their words alike, letter case included."
            )
        builder = PhoneGraphBuilder(lexicon, hmms.topology, bounded=bounded)
        phones, outcomes = builder.choice(words, loop=not grammar.one_word)
        self.vocabulary = builder.vocabulary
        self._words, self._others = (lexicon, grammar, bounded), list[Decoder]()
        graph = in_order_of_entry(expand_contexts(phones, hmms.topology, hmms.tying))
        self._graph, self._unit_entries = workspace.unsigned(graph), unit_entries(graph)
        self._automaton = with_prefixes(grammar.automaton(self.vocabulary), *outcomes)
        self._symbols = symbols_of(graph, self._automaton)
        self._second = grammar.second_automaton(self.vocabulary)
        self._printed = {word: alias.printed.split() for word, alias in grammar.aliases.items()}
        self._next_phones, self._no_lookahead = next_phones(graph, hmms), no_lookahead(hmms)
        self.large = len(words) >= phone_graph.MANY_WORDS
        # These searches need nearly every density anyway, so they may as well look ahead.
        self._looks_ahead = self.large or (
            hmms.tying.context_dependent
            and not grammar.one_word
            and all(len(phones) == 1 for word in words for phones in lexicon[word])
        )
        release_memory()
        self._word_ids = dict(zip(self.vocabulary, self._automaton.word_ids.tolist(), strict=True))
        short = grammar.one_word and not self._second and WordList.is_short(graph, hmms)
        self._list_graphs = None
        if short:
            texts, index = [[word] for word in words], {w: n for n, w in enumerate(self.vocabulary)}
            self._list_graphs = TranscriptGraphs(
                lexicon, hmms.topology, hmms.tying, bounded=bounded
            )(texts)
            self._listed = [index[word] for word in words]
            self._list_scores = np.array(list(map(self.grammar_score, texts)))
        self._take_transitions(hmms)

    def _take_transitions(self, hmms: HmmSet) -> None:
        self.hmms, self._loose, models = hmms, loose_model(hmms), workspace.search_models(hmms)
        # A skip marks a word's end in a lattice, so even one that is certain must not score 0.
        self._models = models._replace(log_skip=min(models.log_skip, -1e-30))
        self._list = self._list_graphs and WordList(self._list_graphs, hmms.topology)

    def with_hmms(self, hmms: HmmSet) -> "Decoder":
        """Return a decoder of the same words. A graph is built only for a tying that is new."""
        known = (one for one in (self, *self._others) if one.hmms.tying.equals(hmms.tying))
        if not (found := next(known, None)):
            lexicon, grammar, bounded = self._words
            self._others.append(found := Decoder(hmms, lexicon, grammar, bounded=bounded))
        other = copy(found)
        if not np.array_equal(hmms.topology.transitions, found.hmms.topology.transitions):
            other._take_transitions(hmms)
        other.hmms = hmms
        return other

    def grammar_score(self, words: Sequence[str]) -> float:
        """Return the log-probability of a sentence of the grammar's words."""
        state, total = self._automaton.start, 0.0
        for word in (*map(self._word_ids.__getitem__, words), self._automaton.end_word):
            score, state = follow(self._automaton, state, word)
            total += score
        return total

    def _evidence(
        self, expanded: F32, settings: SearchSettings, cache: BlockCache, room: F32
    ) -> workspace.Evidence:
        affordable = len(expanded) * self.hmms.mixtures.n_pdfs <= _MOST_SCORES
        if not (self.hmms.blend or (self._looks_ahead and affordable)):
            return workspace.Evidence(
                expanded, cache.scores.ravel(), self._no_lookahead, False, False
            )
        scores = self.hmms.scorer.log_likelihoods(expanded, room[0])
        cost = settings.phone_cost * settings.grammar_weight
        lookahead = look_ahead(self._loose, scores, cost, room[1])
        monophones = not self.hmms.tying.context_dependent
        return workspace.Evidence(expanded, scores.ravel(), lookahead, True, monophones)

    def decode(
        self, frames: F32, offsets: I64, settings: SearchSettings, lattice_beam: float | None = None
    ) -> Iterator[Hypothesis]:
        """Decode each utterance `frames[offsets[i]:offsets[i + 1]]`."""
        if lattice_beam is not None or not (self._list and self.has_no_beam(settings)):
            yield from self._within_beam(frames, offsets, settings, lattice_beam)
            return
        priors, allowed = self._list_scores.copy(), self._list_scores > -np.inf  # at any weight
        priors[allowed] = settings.grammar_weight * priors[allowed] + settings.insertion_penalty
        scores = self._list.scores(self.hmms.mixtures, frames, offsets, priors, settings.beam)
        for best, score in zip(scores.argmax(axis=1), scores.max(axis=1).tolist(), strict=True):
            chosen = (self._listed[best],) if score > -np.inf else ()
            yield Hypothesis(self.spelt(chosen), score, None, chosen)

    def has_no_beam(self, settings: SearchSettings) -> bool:
        """Whether the words are few and isolated, so that without a lattice it tries them all."""
        if settings.consensus or self.hmms.blend or not self._list:
            return False
        return self._list.affords(self.hmms.mixtures)

    @cached_property
    def synonyms(self) -> I32:
        """For each label, the first that is printed alike. NO_WORD indexes itself."""
        first: dict[tuple[str, ...], int] = {}
        found = [first.setdefault(self.spelt([n]), n) for n in range(len(self.vocabulary))]
        return np.array([*found, NO_WORD], np.int32)

    def spelt(self, labels: Sequence[int]) -> tuple[str, ...]:
        words = (self.vocabulary[label] for label in labels)
        return tuple(x for word in words for x in self._printed.get(word, (word,)))

    def _within_beam(
        self, frames: F32, offsets: I64, settings: SearchSettings, lattice_beam: float | None
    ) -> Iterator[Hypothesis]:
        scorer, graph, automaton = self.hmms.scorer, self._graph, self._automaton
        cache, longest = scorer.new_cache(), int(np.diff(offsets).max(initial=0))
        live, kept, max_states = 1 << 14, 1 << 19, self.hmms.topology.max_states
        if self.large:  # room that is never written costs nothing, and growing repeats a search
            live, kept = 1 << 17, min(_KEPT_A_FRAME * (longest + 1), _MOST_KEPT)
        work = workspace.new_workspace(graph, max_states, live, kept, longest)
        labels, n_scores = np.empty(longest + 1, np.int32), longest * self.hmms.mixtures.n_pdfs
        room = np.empty((2, min(n_scores, _MOST_SCORES) * self._looks_ahead), np.float32)
        for start, end in pairwise(offsets):
            expanded = scorer.expand(frames[start:end])
            evidence = self._evidence(expanded, settings, cache, room)
            for widening in _WIDENINGS:
                width = float(settings.beam) * widening
                weights = workspace.Weights(
                    float(settings.grammar_weight),
                    float(settings.insertion_penalty),
                    width,
                    width * settings.exit_share,
                    settings.max_active * widening,
                )
                fixed = (automaton, self._symbols, self._models, weights)
                while status := beam.search(
                    graph, *fixed, self._next_phones, cache, evidence, work
                ):
                    live, kept = (live * 4, kept) if status == beam.LIVE_FULL else (live, kept * 2)
                    if status == beam.HISTORY_FULL:
                        _check_growth(kept, longest, weights.max_active)
                    work = workspace.new_workspace(graph, max_states, live, kept, longest)
                score, n_words = best_path(graph, automaton, weights, work, len(expanded), labels)
                if score > -np.inf:
                    break
            del evidence  # before the next is made
            if self.large:
                release_memory()
            lattice, chosen = None, labels[:n_words][::-1].tolist()
            if score > -np.inf and len(expanded):
                paths = (graph, self._unit_entries, *fixed, work, len(expanded), score)
                costs = settings.grammar_weight, settings.insertion_penalty
                if lattice_beam is not None:
                    lattice = read_lattice(*paths, lattice_beam)
                if settings.consensus or self._second:
                    rivals = read_lattice(*paths, RIVALS_BEAM * settings.grammar_weight)
                if self._second:
                    rivals, score = rescored(rivals, self._second, *costs)
                    lattice = lattice and rivals  # a narrower one could lack the new best path
                    [chosen] = best_paths(rivals, np.array([costs]))
                if settings.consensus:
                    chosen = consensus(rivals, *costs, flatten=not self.large)
            yield Hypothesis(self.spelt(chosen), score, lattice, tuple(chosen))


def _check_growth(kept: int, n_frames: int, max_active: int) -> None:
    """Paths with the very same score escape all pruning, and would fill any memory."""
    if kept > max(_MOST_KEPT, _KEPT_AN_HMM * max_active * n_frames):
        raise InputError(
            f"the search keeps over {kept // (2 * n_frames):,} paths a frame, as too many words "
            "score alike.\n  Take the words whose phones are not in the training speech out of the "
            "lexicon, or raise decode.max_active."
        )
