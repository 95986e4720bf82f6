"""Maximum-likelihood training: from a flat start, from an alignment, or from another model."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from asrfx.acoustic.topology import Topology
from asrfx.acoustic.tying import Tying
from asrfx.adaptation.speakers import estimate_transforms
from asrfx.engine.stage import Job, Record, plain
from asrfx.errors import InputError, listing
from asrfx.features.chain import SpeakerAffine
from asrfx.recipe.schema import HmmSettings, TreeSettings
from asrfx.stages.models import Align, ChainStage, ModelStage, checkpointed
from asrfx.stages.shards import StoredShards
from asrfx.training import initial
from asrfx.training.likelihood import LikelihoodTrainer, Schedule, Trained


@dataclass(frozen=True, eq=False)
class Likelihood(ModelStage):
    version = 10

    schedule: Schedule

    @abstractmethod
    def start(self, job: Job, shards: StoredShards) -> tuple[Trained, Align | None]:
        """Return the first model, and the alignment that the first passes follow."""

    def run(self, job: Job) -> Record:
        shards = self.data.speech.open(job)
        start, alignment = self.start(job, shards)
        lexicon, flat = self.data.lexicon.value, isinstance(self, FlatStart)
        trainer = LikelihoodTrainer(start.model, lexicon, self.schedule, flat=flat)
        speech = shards.attached("alignment", alignment) if alignment else shards

        def step(index: int, state: Trained, _: object) -> tuple[Trained, Record]:
            return trainer.run_pass(index, state, speech)

        trained, passes = checkpointed(job, self.schedule.passes, start, step, trainer.following)
        last = {key: passes[-1][key] for key in ("failed", "unseen_phones")}
        self.data.check_failures(last["failed"])
        passes = [{key: one[key] for key in one if key not in last} for one in passes]
        return self.save(job, trained) | last | {"passes": passes}


@dataclass(frozen=True, eq=False)
class FlatStart(Likelihood):
    name = "bootstrap"

    units: tuple[str, ...]
    hmm: HmmSettings

    def start(self, job: Job, shards: StoredShards) -> tuple[Trained, None]:
        hmm = self.hmm
        topology = Topology.left_to_right(
            self.units, hmm.states, hmm.silence_states, bool(hmm.short_pause)
        )
        chain = self.data.speech.chain(job)
        model = initial.flat_start(chain, topology, Tying.monophones(topology), shards)
        return Trained(initial.nudged(model, self.schedule.seed)), None


@dataclass(frozen=True, eq=False)
class FromAlignment(Likelihood):
    """New Gaussians, under new trees or the aligning model's tying."""

    name = "bootstrap"

    alignment: Align
    tree: TreeSettings | None
    space: ChainStage | None  # whose chain to use; None is the front end's deltas

    def run(self, job: Job) -> Record:
        record = super().run(job)
        if self.tree and record["states"] < self.tree.states:
            found = f"{record['states']} of the {self.tree.states} tied states asked for"
            record["warnings"] = [f"at tree.min_frames, the speech allows only {found}."]
        return record

    def start(self, job: Job, shards: StoredShards) -> tuple[Trained, Align]:
        aligner, aligned = self.alignment.model.open(job)
        topology, tying, transforms = aligner.hmms.topology, aligner.hmms.tying, None
        chain = (self.space or self.data.speech).chain(job).less(SpeakerAffine)
        shards = shards.attached("alignment", self.alignment)
        if chain.find(SpeakerAffine):  # later steps have learnt from the parent's adapted frames
            transforms = aligned.speaker_transforms
        elif self.schedule.adaptive and plain(chain) == plain(aligner.chain.less(SpeakerAffine)):
            # So that even the trees see adapted speech.
            transforms = estimate_transforms(aligner, shards, aligned.speaker_transforms, None)
            chain = chain.then(SpeakerAffine())
        shards = shards.adapted(transforms)
        if self.tree:
            settings = _tree_settings(self.tree, topology)
            tying = initial.tie_triphones(chain, topology, shards, settings)
        model = initial.flat_start(chain, topology, tying, shards)
        return Trained(model, transforms), self.alignment


@dataclass(frozen=True, eq=False)
class InNewSpace(FromAlignment):
    name = "retrain"


@dataclass(frozen=True, eq=False)
class Continued(Likelihood):
    name = "retrain"

    parent: ModelStage

    def start(self, job: Job, shards: StoredShards) -> tuple[Trained, None]:
        return self.parent.load(job), None


def _tree_settings(tree: TreeSettings, topology: Topology) -> initial.TreeSettings:
    if not tree.questions:
        return initial.TreeSettings(tree.states, tree.min_frames, None, tree.word_positions)
    # A general set of questions may name phones that this corpus lacks, but not only those.
    named = [{phone.casefold() for phone in phones} for phones in tree.questions.values()]
    questions = np.array([[p.casefold() in members for p in topology.phones] for members in named])
    if not np.delete(questions, [topology.silence, topology.pause], axis=1).any():
        raise InputError(
            f"tree.questions names none of the phones {listing(topology.phones)}.\n"
            "  Write questions for these phones, or remove the key to derive them from the data."
        )
    return initial.TreeSettings(tree.states, tree.min_frames, questions, tree.word_positions)
