"""Lattices of the training speech, and MMI or MPE training on them."""

from dataclasses import dataclass, replace

import numpy as np

from asrfx.acoustic.maximisation import variance_floor
from asrfx.acoustic.model import AcousticModel
from asrfx.engine.stage import Content, Job, Record, Stage
from asrfx.errors import InputError
from asrfx.lm.grammar import Grammar
from asrfx.recipe.schema import DiscriminativeSettings
from asrfx.search.alignment import TranscriptGraphs
from asrfx.search.decoder import Decoder
from asrfx.stages.refining import Measure, Refined, Update
from asrfx.stages.scale import Search
from asrfx.training import ebw
from asrfx.training.criteria import Criterion
from asrfx.training.lattice_statistics import gather
from asrfx.training.lattices import LatticeMaker

_LATTICE_SHARE = 0.85  # at most, of the search's beam: a lattice holds only what that kept
_MOST_MIXTURES = 16  # past this a coarse copy finds the paths, which training scores anew anyway
_DAMPING = 4.0  # times tau: a step goes at most a fifth of the way back to the ML estimate
_TOLERATED_FALL = 0.02  # of the best criterion so far, before training counts as diverging


@dataclass(frozen=True, eq=False)
class Lattices(Stage):
    """Stores each shard's lattices, for `StoredShards.attached("lattices", stage)`."""

    name = "lattices"
    version = 4

    search: Search
    grammar: Content[Grammar]
    beam: float  # in grammar weights

    def run(self, job: Job) -> Record:
        (model, shards), search = self.search.model.open(job), self.search.settings(job)
        beam = self.beam * search.grammar_weight
        search = replace(search, beam=max(search.beam, beam / _LATTICE_SHARE))
        search = replace(search, exit_share=max(search.exit_share, beam / search.beam))
        if (mixtures := model.hmms.mixtures).n_gaussians > _MOST_MIXTURES * mixtures.n_pdfs:
            model = model.with_mixtures(mixtures.coarse)
        hmms, lexicon = model.hmms, self.search.model.data.lexicon.value
        decoder = Decoder(hmms, lexicon, self.grammar.value)
        graphs = TranscriptGraphs(lexicon, hmms.topology, hmms.tying)
        parts = list(shards.store(LatticeMaker(model, decoder, graphs, search, beam)))
        notes = {key: [name for part in parts for name in part[key]] for key in parts[0]}
        self.search.model.data.check_failures(notes["failed"] + notes["no_lattice"])
        return notes | {"repaired": len(notes["repaired"])}


@dataclass(frozen=True, eq=False)
class Discriminative(Refined):
    version = 8
    step_name, rounds = "update", 1
    remedy = "Raise discriminative.e or discriminative.tau for smaller steps."

    lattices: Lattices
    keys: DiscriminativeSettings
    variance_floor: float  # as in training the model that it starts from
    smoothing: float  # likewise

    def prepare(self, job: Job) -> tuple[int, Measure, Record]:
        keys, search = self.keys, self.lattices.search.settings(job)
        shards = self.start.model.open(job)[1].attached("lattices", self.lattices)
        scale = keys.acoustic_scale or 1 / search.grammar_weight
        criterion = Criterion(
            keys.criterion, scale, search.insertion_penalty, keys.boost, keys.drop_frames
        )
        # MMI mends most errors in one step, and mended errors hold nothing against the ML prior.
        damping = _DAMPING * keys.tau * ((keys.criterion, keys.prior) == ("mmi", "ml"))
        length = ebw.Step(keys.e, keys.tau, keys.prior, damping, self.smoothing)

        def measure(index: int, model: AcousticModel) -> tuple[Record, Update]:
            found = gather(model, criterion, shards, updating=index < keys.iterations)
            if not found.size:
                raise InputError("no training utterance has a lattice.\n  Widen decode.beam.")

            def update() -> AcousticModel:
                floor = variance_floor(found.reference, self.variance_floor)
                with np.errstate(all="ignore"):
                    new = ebw.update(model.hmms.mixtures, found, length, floor)
                if not np.isfinite(new.weights + new.means.T + new.marginal_variances().T).all():
                    raise FloatingPointError
                return model.with_mixtures(new)

            inexact = {"inexact": found.n_inexact, "inexact_share": found.inexact_size / found.size}
            return {"criterion": found.criterion} | inexact, update

        return keys.iterations, measure, {}

    def diverged(self, criterion: float, earlier: list[float]) -> str | None:
        best = max(earlier)
        sound = criterion >= best - _TOLERATED_FALL * abs(best) - 1e-4
        return None if sound else f"took the criterion from {best:.4g} to {criterion:.4g}"
