"""From an acoustic model to error counts: tuning, decoding and scoring."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from asrfx.acoustic.lexicon import Lexicon
from asrfx.acoustic.model import AcousticModel
from asrfx.acoustic.subspace import Blend
from asrfx.engine.digests import data_digest
from asrfx.engine.stage import Content, Job, Record, Stage, plain
from asrfx.formats.model_file import read_model, write_model
from asrfx.formats.transcripts import read_kaldi_text, write_transcripts
from asrfx.scoring.edits import ErrorCounts, align_words, count_errors, in_blocks
from asrfx.scoring.intervals import bootstrap_interval
from asrfx.search.alignment import Texts
from asrfx.search.decoder import SearchSettings
from asrfx.search.grammar import Grammar
from asrfx.search.recogniser import Recogniser
from asrfx.stages.models import ModelStage
from asrfx.stages.shards import Speech, StoredShards
from asrfx.stages.subspace import Subspace
from asrfx.training.adaptation import adapt
from asrfx.training.data import Batch
from asrfx.training.listener import Listener, listener_for
from asrfx.training.tuning import Scoring, Searches, tune

MODEL = "model.asrfx"
HYPOTHESES = "hypotheses.txt"
REFERENCES, SPEAKERS = "references.txt", "utt2spk"
_CONFUSIONS = 20


@dataclass(frozen=True, eq=False)
class Recognition:
    """What turns an acoustic model into a recogniser, and the speech to judge it on."""

    lexicon: Content[Lexicon]
    grammar: Content[Grammar]
    search: SearchSettings  # before tuning
    dev: Speech | None
    scoring: Scoring
    conditions: Content[dict[str, str]]  # of each development utterance
    adapting: SearchSettings | None = None  # for fMLLR's passes, if their Gaussians need their own

    def development(self, job: Job) -> StoredShards:
        assert self.dev  # a recipe that needs it is refused for a corpus with none
        return self.dev.open(job)

    def searches(self, model: ModelStage, job: Job) -> Searches:
        """Return what this run has learnt by tuning that model, with no MLLR and no subspace."""
        return cast(Searches, job.shared.setdefault(data_digest(plain((model, self))), {}))

    def recogniser(self, acoustic: AcousticModel) -> Recogniser:
        words = self.lexicon.value, self.grammar.value
        return Recogniser(acoustic, *words, self.search, adapting_search=self.adapting)


@dataclass(frozen=True, eq=False)
class Tune(Stage):
    """Writes the system's self-contained model, with the weights that suit it."""

    name = "tune"
    version = 8

    model: ModelStage
    recognition: Recognition
    enabled: bool
    consensus: bool  # the weights that suit the best path suit it too, so tuning goes without
    mllr: bool
    subspace: tuple[Subspace, float] | None  # and its share

    def run(self, job: Job) -> Record:
        task = self.recognition
        model = task.recogniser(self.model.load(job).model)
        if warps := self.model.data.speech.features.warps:
            model = replace(model, warp_model=warps.warp_model(job))
        if model.acoustic.unadapted or self.mllr:
            model = replace(model, adapting_search=task.adapting or task.search, mllr=self.mllr)
        record: Record = {}
        if self.subspace:
            model = replace(model, blend=Blend(self.subspace[0].load(job), self.subspace[1]))
        if self.enabled and task.dev:
            (listener, dev), conditions = _resumable(model, task.dev, job), task.conditions.value
            own: Searches = {}  # to skip a search would put its journal out of step
            search, record = tune(
                model, dev, task.scoring, conditions=conditions, listener=listener, searches=own
            )
            if not (self.mllr or self.subspace):
                task.searches(self.model, job).update(own)
            model = replace(model, search=search)
        model = replace(model, search=replace(model.search, consensus=self.consensus))
        write_model(job.folder / MODEL, model)
        return record | asdict(model.search)


@dataclass(frozen=True, eq=False)
class Decode(Stage):
    name = "decode"
    version = 2

    model: Tune
    speech: Speech  # unlabelled

    def run(self, job: Job) -> Record:
        model = read_model(job.path(self.model) / MODEL)
        listener, shards = _resumable(model, self.speech, job)
        task = partial(_decode, listener, model.search)
        found = {id: words for part in shards.map(task) for id, words in part.items()}
        write_transcripts(job.folder / HYPOTHESES, {id: one or () for id, one in found.items()})
        return {"undecoded": [id for id, words in found.items() if words is None]}


def _resumable(model: Recogniser, speech: Speech, job: Job) -> tuple[Listener, StoredShards]:
    """Return the speech as the model expects it, keeping each result in case the run stops."""
    decoder, shards = model.decoder(), speech.open(job)
    if model.acoustic.unadapted:

        def transforms() -> object:
            adapted = cast(StoredShards, adapt(model, shards, decoder=decoder))
            return np.asarray(adapted.speaker_transforms).tolist()

        shards = shards.adapted(np.array(job.keep(transforms)))
    return listener_for(model, decoder, shards), replace(shards, kept=True)


def _decode(
    listener: Listener, settings: SearchSettings, batch: Batch
) -> dict[str, tuple[str, ...] | None]:
    """None stands for an utterance through which no path was found."""
    found = listener.decode(batch, settings)
    words = (one.words if one.score > -np.inf else None for one in found)
    return dict(zip(batch.ids, words, strict=True))


@dataclass(frozen=True, eq=False)
class Score(Stage):
    """Pools one test set over all folds. What could not be decoded counts as deletions."""

    name = "score"
    version = 2

    decodes: tuple[Decode, ...]
    references: tuple[Content[Texts], ...]
    scoring: Scoring

    def run(self, job: Job) -> Record:
        by_speaker: dict[str, ErrorCounts] = {}
        by_id: dict[str, ErrorCounts] = {}
        confusions: Counter[tuple[str | None, str | None]] = Counter()
        files: dict[str, dict[str, Sequence[str]]] = {HYPOTHESES: {}, REFERENCES: {}, SPEAKERS: {}}
        for decode, texts in zip(self.decodes, self.references, strict=True):
            hypotheses = read_kaldi_text(job.path(decode) / HYPOTHESES)
            for (id, speaker), text in zip(
                decode.speech.utterances.value, texts.value, strict=True
            ):
                pair = self.scoring.tokens(text), self.scoring.tokens(hypotheses[id])
                files[REFERENCES][id], files[SPEAKERS][id] = self.scoring.words(text), [speaker]
                files[HYPOTHESES][id] = self.scoring.words(hypotheses[id])
                by_id[id] = count_errors(*pair)
                by_speaker[speaker] = by_speaker.get(speaker, ErrorCounts()) + by_id[id]
                confusions.update(words for words in align_words(*pair) if words[0] != words[1])
        for name, lines in files.items():
            write_transcripts(job.folder / name, lines)
        speakers = {name: [one.errors, one.tokens] for name, one in sorted(by_speaker.items())}
        counts = sum(by_speaker.values(), ErrorCounts())
        record = asdict(counts) | {
            "characters": self.scoring.characters,
            "errors": counts.errors,
            "wer": counts.wer,
            "ci95": bootstrap_interval(*zip(*speakers.values(), strict=True)),
            "speakers": speakers,  # errors and tokens
            "speaker_sentences": {
                name: [by_speaker[name].sentence_errors, by_speaker[name].sentences]
                for name in speakers
            },
            "confusions": [[*words, n] for words, n in confusions.most_common(_CONFUSIONS)],
        }
        if len(speakers) == 1:  # runs of utterances then stand in for speakers in the statistics
            blocks = in_blocks([by_id[id] for id in sorted(by_id)])
            record["blocks"] = [[one.errors, one.tokens] for one in blocks]
            record["block_sentences"] = [[one.sentence_errors, one.sentences] for one in blocks]
        return record
