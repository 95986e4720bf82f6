"""Lattices of the training speech, and MMI or MPE training on them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.mixtures import Mixtures
from asrfx.engine.stage import Content, Job, Record, Stage
from asrfx.errors import InputError
from asrfx.formats.arrays_file import Arrays
from asrfx.formats.model_file import Packed, pack_mixtures, unpack_mixtures
from asrfx.recipe.schema import DiscriminativeSettings
from asrfx.search.alignment import TranscriptGraphs
from asrfx.search.decoder import Decoder, SearchSettings
from asrfx.search.grammar import Grammar
from asrfx.stages.models import ModelStage
from asrfx.stages.recognition import Recognition
from asrfx.training import ebw
from asrfx.training.adaptation import adapt
from asrfx.training.criteria import Criterion
from asrfx.training.lattice_statistics import gather
from asrfx.training.lattices import LatticeMaker
from asrfx.training.listener import Listener
from asrfx.training.maximisation import variance_floor
from asrfx.training.tuning import best_pass, tune

_DAMPING = 4.0  # times tau: a step goes at most a fifth of the way back to the ML estimate
_TOLERATED_FALL = 0.02  # of the best criterion so far, before training counts as diverging


@dataclass(frozen=True, eq=False)
class Lattices(Stage):
    """Stores each shard's lattices, for `StoredShards.attached("lattices", stage)`."""

    name = "lattices"
    version = 3

    model: ModelStage
    grammar: Content[Grammar]
    search: SearchSettings
    beam: float

    def run(self, job: Job) -> Record:
        model, shards = self.model.open(job)
        hmms, lexicon = model.hmms, self.model.data.lexicon.value
        decoder = Decoder(hmms, lexicon, self.grammar.value)
        graphs = TranscriptGraphs(lexicon, hmms.topology, hmms.tying)
        parts = list(shards.store(LatticeMaker(model, decoder, graphs, self.search, self.beam)))
        notes = {key: [name for part in parts for name in part[key]] for key in parts[0]}
        self.model.data.check_failures(notes["failed"] + notes["no_lattice"])
        return notes | {"repaired": len(notes["repaired"])}


class _State(NamedTuple):
    current: Mixtures
    best: Mixtures  # on the development speech
    measured: list[Record]  # of each sound model so far

    def pack(self) -> Packed:
        arrays, header = pack_mixtures({"current": self.current, "best": self.best})
        return arrays, header | {"measured": self.measured}

    @classmethod
    def unpack(cls, arrays: Arrays, header: Record) -> "_State":
        return cls(**unpack_mixtures(arrays, header), measured=header["measured"])


@dataclass(frozen=True, eq=False)
class Discriminative(ModelStage):
    """Pass i measures the model after i updates, and all but the last then update it."""

    name = "discriminative"
    version = 6

    lattices: Lattices
    keys: DiscriminativeSettings
    recognition: Recognition
    variance_floor: float  # as in training the model that it starts from
    smoothing: float  # likewise

    def run(self, job: Job) -> Record:
        keys, task, search = self.keys, self.recognition, self.lattices.search
        trained = self.lattices.model.load(job)
        start, shards = self.lattices.model.open(job)
        shards = shards.attached("lattices", self.lattices)
        scale = keys.acoustic_scale or 1 / search.grammar_weight
        criterion = Criterion(
            keys.criterion, scale, search.insertion_penalty, keys.boost, keys.drop_frames
        )
        # MMI mends most errors in one step, and mended errors hold nothing against the ML prior.
        damping = _DAMPING * keys.tau * ((keys.criterion, keys.prior) == ("mmi", "ml"))
        length = ebw.Step(keys.e, keys.tau, keys.prior, damping, self.smoothing)
        recogniser = task.recogniser(start)
        decoder = recogniser.decoder()
        dev = adapt(recogniser, task.development(job), decoder=decoder)

        def step(index: int, state: _State) -> tuple[_State, Record]:
            model, earlier = start.with_mixtures(state.current), state.measured
            updating = index < keys.iterations
            statistics = gather(model, criterion, shards, updating=updating)
            record: Record = {"criterion": statistics.criterion, "inexact": statistics.n_inexact}
            if not statistics.size:
                raise InputError("no training utterance has a lattice.\n  Widen decode.beam.")
            record["inexact_share"] = statistics.inexact_size / statistics.size
            now = statistics.criterion
            before = max((one["criterion"] for one in earlier), default=now)
            if not now >= before - _TOLERATED_FALL * abs(before) - 1e-4:
                return state, {"stop": f"took the criterion from {before:.4g} to {now:.4g}"}
            tuned = SearchSettings(**earlier[-1]["search"]) if earlier else task.search
            candidate = replace(recogniser, acoustic=model, search=tuned)
            # Later models start from their predecessor's weights, so one round is enough.
            rounds, known = (1, None) if earlier else (2, task.searches(self.lattices.model, job))
            listener = Listener(decoder.with_mixtures(state.current), start.pipeline)
            conditions = task.conditions.value
            tuned, errors = tune(candidate, dev, task.scoring, rounds, conditions, listener, known)
            record |= errors | {"search": vars(tuned)}
            if best_pass([*earlier, record]) == index:
                state = state._replace(best=state.current)
            state = state._replace(measured=[*earlier, record])
            if not updating:
                return state, {}
            floor = variance_floor(statistics.reference, self.variance_floor)
            with np.errstate(all="ignore"):
                new = ebw.update(state.current, statistics, length, floor)
            if not np.isfinite(new.weights + new.means.T + new.marginal_variances().T).all():
                return state, {"stop": "gave parameters that are not finite"}
            return state._replace(current=new), {}

        first = _State(start.hmms.mixtures, start.hmms.mixtures, [])
        state, passes = job.iterate(keys.iterations + 1, first, step, _State.pack, _State.unpack)
        measured = state.measured
        kept = best_pass(measured)
        warnings = []
        if reason := passes[-1].get("stop"):
            warnings.append(
                f"stopped, as update {len(measured)} {reason}. The model after {kept} updates is "
                "kept. Raise discriminative.e or discriminative.tau for smaller steps."
            )
        elif kept == 0:
            warnings.append("no update helped the development speakers, so the model is unchanged.")
        sizes = self.save(job, trained._replace(model=start.with_discriminative(state.best)))
        return sizes | {"passes": measured, "kept": kept, "warnings": warnings}
