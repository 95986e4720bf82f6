"""From an acoustic model to error counts: tuning, decoding and scoring."""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from functools import partial

from asrfx.acoustic.lexicon import Lexicon
from asrfx.acoustic.model import AcousticModel
from asrfx.engine.stage import Content, Job, Record, Stage
from asrfx.features.pipeline import Pipeline
from asrfx.formats.model_file import read_model, write_model
from asrfx.formats.transcripts import read_kaldi_text, write_transcripts
from asrfx.scoring.edits import ErrorCounts, align_words, count_errors
from asrfx.scoring.intervals import bootstrap_interval
from asrfx.search.alignment import Texts
from asrfx.search.decoder import Decoder, Hypothesis, SearchSettings
from asrfx.search.grammar import Grammar
from asrfx.search.recogniser import Recogniser
from asrfx.stages.models import ModelStage
from asrfx.stages.shards import Speech
from asrfx.training.adaptation import adapt
from asrfx.training.data import Batch
from asrfx.training.tuning import ScoringMap, fold, tune

MODEL = "model.asrfx"
HYPOTHESES = "hypotheses.txt"
_CONFUSIONS = 20


@dataclass(frozen=True, eq=False)
class Recognition:
    """What turns an acoustic model into a recogniser, and the speech to judge it on."""

    lexicon: Content[Lexicon]
    grammar: Content[Grammar]
    search: SearchSettings  # before tuning
    dev: Speech
    scoring_map: ScoringMap

    def recogniser(self, acoustic: AcousticModel) -> Recogniser:
        return Recogniser(acoustic, self.lexicon.value, self.grammar.value, self.search)


@dataclass(frozen=True, eq=False)
class Tune(Stage):
    """Writes the system's self-contained model, with the weights that suit it."""

    name = "tune"
    version = 2

    model: ModelStage
    recognition: Recognition
    enabled: bool
    consensus: bool  # the weights that suit the best path suit it too, so tuning goes without

    def run(self, job: Job) -> Record:
        task = self.recognition
        model = task.recogniser(self.model.load(job).model)
        if warps := task.dev.features.warps:
            model = replace(model, warp_model=warps.model.load(job))
        if model.acoustic.unadapted:
            model = replace(model, adapting_search=model.search)
        record: Record = {}
        if self.enabled:
            search, record = tune(model, adapt(model, task.dev.open(job)), task.scoring_map)
            model = replace(model, search=search)
        model = replace(model, search=replace(model.search, consensus=self.consensus))
        write_model(job.folder / MODEL, model)
        return record | asdict(model.search)


@dataclass(frozen=True, eq=False)
class Decode(Stage):
    name = "decode"

    model: Tune
    speech: Speech  # unlabelled

    def run(self, job: Job) -> Record:
        model = read_model(job.path(self.model) / MODEL)
        task = partial(_decode, model.decoder(), model.acoustic.pipeline, model.search)
        shards = adapt(model, self.speech.open(job))
        found = {id: one for part in shards.map(task) for id, one in part.items()}
        write_transcripts(job.folder / HYPOTHESES, {id: one.words for id, one in found.items()})
        return {"undecoded": [id for id, one in found.items() if one.score == -float("inf")]}


def _decode(
    decoder: Decoder, pipeline: Pipeline, settings: SearchSettings, batch: Batch
) -> dict[str, Hypothesis]:
    found = decoder.decode(batch.frames(pipeline), batch.offsets, settings)
    return dict(zip(batch.ids, found, strict=True))


@dataclass(frozen=True, eq=False)
class Score(Stage):
    """Pools one test set over all folds. What could not be decoded counts as deletions."""

    name = "score"

    decodes: tuple[Decode, ...]
    references: tuple[Content[Texts], ...]
    scoring_map: ScoringMap

    def run(self, job: Job) -> Record:
        by_speaker: dict[str, ErrorCounts] = {}
        confusions: Counter[tuple[str | None, str | None]] = Counter()
        pooled = {}
        for decode, texts in zip(self.decodes, self.references, strict=True):
            hypotheses = read_kaldi_text(job.path(decode) / HYPOTHESES)
            for (id, speaker), text in zip(
                decode.speech.utterances.value, texts.value, strict=True
            ):
                pair = fold(text, self.scoring_map), fold(hypotheses[id], self.scoring_map)
                pooled[id] = tuple(pair[1])
                by_speaker[speaker] = by_speaker.get(speaker, ErrorCounts()) + count_errors(*pair)
                confusions.update(words for words in align_words(*pair) if words[0] != words[1])
        write_transcripts(job.folder / HYPOTHESES, pooled)
        speakers = {name: [one.errors, one.tokens] for name, one in sorted(by_speaker.items())}
        counts = sum(by_speaker.values(), ErrorCounts())
        return asdict(counts) | {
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
