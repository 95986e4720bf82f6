"""One fold of a corpus, reduced to the inputs of stages."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from asrfx.acoustic.lexicon import PAUSE, SILENCE, Lexicon
from asrfx.corpora.conditions import perturb_speed
from asrfx.corpora.corpus import Audio, Corpus, Utterance, in_order
from asrfx.engine.digests import data_digest
from asrfx.engine.stage import Content
from asrfx.recipe.schema import FeatureSettings
from asrfx.search.alignment import Texts
from asrfx.search.estimate import estimate_ngram, flat_ngram
from asrfx.search.grammar import Grammar
from asrfx.stages.features import Features
from asrfx.stages.shards import Speech
from asrfx.stages.warping import WarpModel, Warps

_ORDERS = {"unigram": 1, "bigram": 2, "trigram": 3}

Digests = Callable[[Iterable[Path]], Mapping[Path, str]]
_Contents = tuple[Content[tuple[Audio, ...]], Content[tuple[tuple[str, str], ...]], Content[Texts]]


class Task:
    """One fold, as stages see it. Each input is hashed once."""

    def __init__(self, corpus: Corpus, sample_rate: int, digests: Digests) -> None:
        self.corpus, self.sample_rate = corpus, sample_rate
        self._digests = digests
        self._splits: dict[tuple[str, tuple[float, ...] | None], _Contents] = {}
        self._grammars: dict[str, Content[Grammar]] = {}

    @cached_property
    def lexicon(self) -> Content[Lexicon]:
        return Content.of(self.corpus.lexicon)

    @cached_property
    def training_lexicon(self) -> Content[Lexicon]:
        spoken = {word for u in self.corpus.train for word in u.words}
        return Content.of({w: ways for w, ways in self.corpus.lexicon.items() if w in spoken})

    @cached_property
    def units(self) -> tuple[str, ...]:
        used = {unit for ways in self.corpus.lexicon.values() for way in ways for unit in way}
        return tuple(sorted(used - {SILENCE, PAUSE}))

    def speech(
        self, split: str, features: FeatureSettings, speeds: tuple[float, ...] | None = None
    ) -> Speech:
        """`speeds` replaces the training speech by a copy at each."""
        front_end = features.front_end(self.sample_rate)
        audio, utterances, texts = self._contents(split, speeds)
        warps = None
        if features.vtln:
            model = WarpModel(*self._contents("train", None)[:2], front_end)
            warps = Warps(audio, utterances, front_end, model)
        return Speech(Features(audio, front_end, warps), utterances, texts)

    def conditions(self, speeds: tuple[float, ...] | None) -> Content[dict[str, str]]:
        return Content.of({u.id: u.condition for u in self._utterances("train", speeds)})

    def _utterances(self, split: str, speeds: tuple[float, ...] | None) -> Sequence[Utterance]:
        utterances = (perturb_speed(self.corpus, speeds) if speeds else self.corpus).splits[split]
        if len({u.condition for u in utterances}) < 2 or split in self.corpus.tests:
            return utterances
        # As in the test sets, each microphone of a speaker is normalised and adapted apart.
        return in_order(replace(u, speaker=f"{u.speaker} {u.condition}") for u in utterances)

    def _contents(self, split: str, speeds: tuple[float, ...] | None) -> _Contents:
        if (split, speeds) not in self._splits:
            utterances = self._utterances(split, speeds)
            audio = tuple(u.audio for u in utterances)
            digests = self._digests(path for one in audio for path in one.files)
            described = [[one.describe(), [digests[path] for path in one.files]] for one in audio]
            names = tuple((u.id, u.speaker) for u in utterances)
            texts = tuple(u.words for u in utterances)
            self._splits[split, speeds] = (
                Content(audio, data_digest(described)),
                Content(names, data_digest(names)),
                Content(texts, data_digest(texts)),
            )
        return self._splits[split, speeds]

    def weak_grammar(self, kind: str, *, strings: bool = False) -> Content[Grammar]:
        """Return an n-gram of the training text, over its own words, to find competitors with.

        `strings` allows competitors of several words even if every transcript has one.
        """
        if (name := f"weak {kind} {strings}") not in self._grammars:
            words, texts = tuple(self.training_lexicon.value), [u.words for u in self.corpus.train]
            isolated = not strings and all(len(text) == 1 for text in texts)
            ngram = estimate_ngram(texts, _ORDERS[kind], words)
            self._grammars[name] = Content.of(Grammar(words, ngram, isolated))
        return self._grammars[name]

    def grammar(self, kind: str) -> Content[Grammar]:
        """`kind` is a value of the key `decode.grammar`."""
        if kind not in self._grammars:
            words = tuple(sorted(self.corpus.vocabulary))
            source = self.corpus.grammar if kind == "corpus" else kind
            if not isinstance(source, str):
                ngram = source
            elif source in _ORDERS:
                ngram = estimate_ngram((u.words for u in self.corpus.train), _ORDERS[source], words)
            else:
                ngram = flat_ngram(words)
            self._grammars[kind] = Content.of(Grammar(words, ngram, isolated=source == "list"))
        return self._grammars[kind]
