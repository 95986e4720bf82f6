"""From an acoustic model to error counts: tuning, decoding and scoring."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrfx.acoustic.lexicon import Lexicon
from asrfx.acoustic.model import AcousticModel
from asrfx.adaptation.decoding import BatchDecoder, adapted_decoder
from asrfx.adaptation.speakers import adapt
from asrfx.arrays import I64
from asrfx.engine.stage import Content, Job, Record, Stage
from asrfx.formats.model_file import read_model, write_model
from asrfx.formats.packing import load, save
from asrfx.formats.transcripts import read_kaldi_text, write_transcripts
from asrfx.lm.grammar import Grammar
from asrfx.scoring.confusions import confusion_matrix
from asrfx.scoring.edits import ErrorCounts, align_words, count_errors, in_blocks
from asrfx.scoring.intervals import bootstrap_interval
from asrfx.search.alignment import Texts
from asrfx.search.batch import Batch
from asrfx.search.decoder import SearchSettings
from asrfx.search.recogniser import Recogniser
from asrfx.stages.models import ModelStage
from asrfx.stages.scale import Search
from asrfx.stages.shards import Speech, StoredShards
from asrfx.training.tuning import Scoring, tune

MODEL = "model.asrfx"
HYPOTHESES = "hypotheses.txt"
REFERENCES, SPEAKERS = "references.txt", "utt2spk"
_TUNED = "tuned.npz"
_CONFUSIONS = 20
_CONSENSUS_BEAM = 12.0  # grammar weights, for a lattice with rivals enough


@dataclass(frozen=True, eq=False)
class Recognition:
    """What turns an acoustic model into a recogniser, and the speech to judge it on."""

    lexicon: Content[Lexicon]
    grammar: Content[Grammar]
    search: Search
    dev: Speech | None
    scoring: Scoring
    conditions: Content[dict[str, str]]  # of each development utterance
    adapting: Search | None  # for fMLLR's passes, if their Gaussians need their own
    seen: Content[I64] | None

    def recogniser(self, acoustic: AcousticModel, search: SearchSettings) -> Recogniser:
        seen = self.seen.value if self.seen else None
        lexicon, grammar = self.lexicon.value, self.grammar.value
        return Recogniser(acoustic, lexicon, grammar, search, seen=seen, tight=True)


@dataclass(frozen=True, eq=False)
class Tune(Stage):
    """Writes the system's self-contained model, with the weights that suit it.

    If it `tunes`, it also writes the development speech's transcripts, as `Score` does.
    """

    name = "tune"
    version = 13

    model: ModelStage
    recognition: Recognition
    enabled: bool = True
    consensus: bool = False  # the weights that suit the best path suit it too
    mllr: bool = False

    @property
    def tunes(self) -> bool:
        return bool(self.enabled and self.recognition.dev)

    def run(self, job: Job) -> Record:
        task, acoustic = self.recognition, self.model.load(job).model
        flat, free = task.grammar.value.is_flat(), "beam" not in task.search.given
        tuning = self.tunes and not (flat or task.grammar.value.one_word)
        model = task.recogniser(acoustic, task.search.settings(job, tuning=tuning))
        blend = acoustic.hmms.blend
        mllr = self.mllr and not (blend and blend.share == 1)  # it moves only the Gaussians
        if acoustic.fmllr or mllr:
            adapting = task.adapting.settings(job) if task.adapting else model.search
            model = replace(model, adapting_search=adapting, mllr=mllr)
        search, errors = model.search, dict[str, Any]()
        if self.enabled and task.dev:
            decoder, dev = _resumable(model, task.dev, job)
            usual = search if free else None
            if free and tuning and "grammar_weight" in task.search.given:
                usual = replace(task.search, given={}).settings(job)
            search, errors, hypotheses = tune(
                model, decoder, dev, task.scoring, task.conditions.value, usual=usual
            )
            save(job.folder / _TUNED, (search, dev.speaker_transforms))
            _write_texts(job.folder, task.scoring, _scored(task.dev, task.dev.texts, hypotheses))
        if self.consensus and free:
            search = replace(search, beam=max(search.beam, _CONSENSUS_BEAM * search.grammar_weight))
        model = replace(model, search=replace(search, consensus=self.consensus))
        write_model(job.folder / MODEL, model)
        return errors | asdict(model.search)

    def outcome(self, job: Job) -> tuple[SearchSettings, Record]:
        """Return what `tune` did."""
        errors = {key: value for key, value in job.record(self).items() if key.startswith("dev")}
        return load(job.path(self) / _TUNED)[0], errors

    def development(self, job: Job) -> StoredShards:
        """Return the speech that it tuned on, as that was adapted."""
        assert self.recognition.dev  # a recipe that needs it is refused for a corpus with none
        return self.recognition.dev.open(job).adapted(load(job.path(self) / _TUNED)[1])


@dataclass(frozen=True, eq=False)
class Decode(Stage):
    name = "decode"
    version = 2

    model: Tune
    speech: Speech  # unlabelled

    def run(self, job: Job) -> Record:
        model = read_model(job.path(self.model) / MODEL)
        decoder, shards = _resumable(model, self.speech, job)
        task = partial(_decode, decoder, model.search)
        found = {id: words for part in shards.map(task) for id, words in part.items()}
        write_transcripts(job.folder / HYPOTHESES, {id: one or () for id, one in found.items()})
        return {"undecoded": [id for id, words in found.items() if words is None]}


def _resumable(model: Recogniser, speech: Speech, job: Job) -> tuple[BatchDecoder, StoredShards]:
    """Return the speech as the model expects it, keeping each result in case the run stops."""
    decoder, shards = model.decoder(), speech.open(job)
    if model.acoustic.fmllr:
        found = job.keep(
            lambda: np.array(adapt(model, decoder, shards).speaker_transforms).tolist()
        )
        shards = shards.adapted(np.array(found))
    return adapted_decoder(model, decoder, shards), replace(shards, kept=True)


def _decode(
    decoder: BatchDecoder, settings: SearchSettings, batch: Batch
) -> dict[str, tuple[str, ...] | None]:
    """None stands for an utterance through which no path was found."""
    found = decoder.decode(batch, settings)
    words = (one.words if one.score > -np.inf else None for one in found)
    return dict(zip(batch.ids, words, strict=True))


class _Scored(NamedTuple):
    id: str
    speaker: str
    reference: Sequence[str]
    hypothesis: Sequence[str]


def _scored(
    speech: Speech, references: Content[Texts] | None, hypotheses: Mapping[str, Sequence[str]]
) -> list[_Scored]:
    assert references
    pairs = zip(speech.utterances.value, references.value, strict=True)
    return [_Scored(id, speaker, text, hypotheses[id]) for (id, speaker), text in pairs]


def _write_texts(folder: Path, scoring: Scoring, scored: Sequence[_Scored]) -> None:
    write_transcripts(folder / HYPOTHESES, {u.id: scoring.words(u.hypothesis) for u in scored})
    write_transcripts(folder / REFERENCES, {u.id: scoring.words(u.reference) for u in scored})
    write_transcripts(folder / SPEAKERS, {u.id: [u.speaker] for u in scored})


@dataclass(frozen=True, eq=False)
class Score(Stage):
    """Pools one test set over all folds. What could not be decoded counts as deletions."""

    name = "score"
    version = 4

    decodes: tuple[Decode, ...]
    references: tuple[Content[Texts], ...]
    scoring: Scoring

    def run(self, job: Job) -> Record:
        by_speaker: dict[str, ErrorCounts] = {}
        by_id: dict[str, ErrorCounts] = {}
        confusions: Counter[tuple[str | None, str | None]] = Counter()
        said: Counter[str] = Counter()
        scored: list[_Scored] = []
        for decode, texts in zip(self.decodes, self.references, strict=True):
            scored += _scored(decode.speech, texts, read_kaldi_text(job.path(decode) / HYPOTHESES))
        _write_texts(job.folder, self.scoring, scored)
        for id, speaker, reference, hypothesis in scored:
            pair = self.scoring.tokens(reference), self.scoring.tokens(hypothesis)
            by_id[id] = count_errors(*pair)
            by_speaker[speaker] = by_speaker.get(speaker, ErrorCounts()) + by_id[id]
            confusions.update(words for words in align_words(*pair) if words[0] != words[1])
            said.update(pair[0])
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
            "confusion_matrix": confusion_matrix(said, confusions),
        }
        if len(speakers) == 1:  # runs of utterances then stand in for speakers in the statistics
            blocks = in_blocks([by_id[id] for id in sorted(by_id)])
            record["blocks"] = [[one.errors, one.tokens] for one in blocks]
            record["block_sentences"] = [[one.sentence_errors, one.sentences] for one in blocks]
        return record
