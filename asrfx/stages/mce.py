"""N-best lists of the training speech, and minimum classification error training on them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.model import AcousticModel
from asrfx.engine.stage import Cancelled, Content, Job, Record, Stage
from asrfx.errors import InputError
from asrfx.formats.arrays_file import Arrays
from asrfx.formats.model_file import Packed, pack_acoustic, unpack_acoustic
from asrfx.recipe.mce_keys import MceSettings
from asrfx.search.alignment import TranscriptGraphs
from asrfx.search.decoder import Decoder, SearchSettings
from asrfx.search.grammar import Grammar
from asrfx.stages.filterbank import FilterbankTransform
from asrfx.stages.models import ModelStage, Trained
from asrfx.stages.projection import Projected
from asrfx.stages.recognition import Recognition
from asrfx.training.mce_descent import Descent, Schedule
from asrfx.training.mce_lists import Lister, examples, groups
from asrfx.training.tuning import Scoring, best_pass, tune
from asrfx.transforms.blocks import Block, holds, whole

_TOLERATED_RISE = 1.05  # of the first criterion, before training counts as diverging


def plan_mce(
    parent: ModelStage,
    keys: MceSettings,
    grammar: Content[Grammar],
    recognition: Recognition,
    projection: Projected | None,
) -> ModelStage:
    lists = Competitors(parent, grammar, recognition.search, recognition.scoring, keys.n_best)
    structure = projection if isinstance(projection, FilterbankTransform) else None
    return Mce(parent.data, lists, keys, recognition, structure)


@dataclass(frozen=True, eq=False)
class Competitors(Stage):
    """Stores each shard's N-best lists, for `StoredShards.attached("competitors", stage)`."""

    name = "lattices"
    version = 3

    model: ModelStage
    grammar: Content[Grammar]
    search: SearchSettings
    scoring: Scoring
    n_best: int

    def lister(self, model: AcousticModel) -> Lister:
        hmms, lexicon = model.hmms, self.model.data.lexicon.value
        graphs = TranscriptGraphs(lexicon, hmms.topology, hmms.tying)
        decoder = Decoder(hmms, lexicon, self.grammar.value)
        return Lister(model, decoder, graphs, self.search, self.scoring)

    def run(self, job: Job) -> Record:
        model, shards = self.model.open(job)
        lister = self.lister(model)
        parts = list(shards.store(partial(lister.competitors, self.n_best)))
        notes = {key: [name for part in parts for name in part[key]] for key in parts[0]}
        self.model.data.check_failures(notes["failed"])
        if sum(map(len, notes.values())) == len(self.model.data.speech.utterances.value):
            raise InputError(
                "no training utterance has a competing word string, so mce has nothing to learn."
                "\n  Check that the transcripts have several words, or widen decode.beam."
            )
        return notes


class _State(NamedTuple):
    current: AcousticModel
    best: AcousticModel  # on the development speech
    passes: list[Record]

    def pack(self) -> Packed:
        packed = [pack_acoustic(model) for model in (self.current, self.best)]
        arrays = {f"{i}_{k}": array for i in (0, 1) for k, array in packed[i][0].items()}
        return arrays, {"models": [header for _, header in packed], "passes": self.passes}

    @classmethod
    def unpack(cls, arrays: Arrays, header: Record) -> "_State":
        current, best = (
            unpack_acoustic({k[2:]: a for k, a in arrays.items() if k[0] == str(i)}, one)
            for i, one in enumerate(header["models"])
        )
        return cls(current, best, header["passes"])


@dataclass(frozen=True, eq=False)
class Mce(ModelStage):
    """Pass i measures the model after i epochs, so pass 0 is the parent's."""

    name = "discriminative"
    version = 3

    lists: Competitors
    keys: MceSettings
    recognition: Recognition
    structure: FilterbankTransform | None

    def run(self, job: Job) -> Record:
        keys, task, search = self.keys, self.recognition, self.lists.search
        start, shards = self.lists.model.open(job)
        lister, dev = self.lists.lister(start), task.development(job)
        word_scores = {
            word: search.grammar_weight * score + search.insertion_penalty
            for word, score in self.lists.grammar.value.unigram_scores().items()
        }
        parts = shards.attached("competitors", self.lists).map(
            partial(examples, lister.decoder.vocabulary)
        )
        dealt = list(groups(parts, word_scores, keys.batch, keys.seed))
        schedule = Schedule(
            keys.epochs,
            keys.model_step * (keys.update != "transform"),
            keys.transform_step * (keys.update != "models"),
            keys.eta or 1 / search.grammar_weight,
            keys.gamma,
            keys.seed,
        )
        descent = Descent(start, lister.graphs, dealt, self._blocks(start), schedule)

        def step(index: int, state: _State) -> tuple[_State, Record]:
            model, earlier = state.current, state.passes
            try:
                for done, update in enumerate(descent.epoch(index - 1) if index else (), 1):
                    if job.stopping.is_set():
                        raise Cancelled
                    model = update(model)
                    job.progress.show(done, len(dealt))
            except FloatingPointError:
                return state, {"stop": "gave parameters that are not finite"}
            losses = np.concatenate(list(job.map_here(partial(descent.losses, model), dealt)))
            criterion = float(losses.mean())
            if earlier and not criterion <= _TOLERATED_RISE * (first := earlier[0]["criterion"]):
                return state, {"stop": f"took the loss to {criterion:.3g}, from {first:.3g}"}
            errors, tokens = np.sum(list(shards.map(self.lists.lister(model).errors)), 0)
            tuned = SearchSettings(**earlier[-1]["search"]) if earlier else task.search
            recogniser = replace(task.recogniser(model), search=tuned)
            tuned, record = tune(recogniser, dev, task.scoring)
            record |= {"criterion": criterion, "search": vars(tuned)}
            record |= {"training_errors": int(errors), "training_tokens": int(tokens)}
            passes = [*earlier, record]
            return _State(model, model if best_pass(passes) == index else state.best, passes), {}

        state, ends = job.iterate(
            keys.epochs + 1, _State(start, start, []), step, _State.pack, _State.unpack
        )
        kept, warnings = best_pass(state.passes), []
        if reason := ends[-1].get("stop"):
            warnings.append(
                f"stopped, as epoch {len(state.passes)} {reason}. The model after {kept} epochs is "
                "kept. Lower mce.model_step or mce.transform_step."
            )
        elif kept == 0:
            warnings.append("no epoch helped the development speakers, so the model is unchanged.")
        record = {"passes": state.passes, "kept": kept, "warnings": warnings}
        record |= {"eta": schedule.eta, "gamma": descent.gamma}
        return self.save(job, Trained(state.best)) | record

    def _blocks(self, model: AcousticModel) -> list[Block]:
        if self.keys.update == "models":
            return []
        pipeline = model.pipeline
        # MLLT after a filterbank transform has mixed its blocks, and leaves the matrix free.
        blocks = self.structure.blocks if self.structure else None
        if blocks and pipeline.matrix is not None and holds(pipeline.matrix, blocks):
            return blocks
        return whole((pipeline.dim, pipeline.context_dim))
