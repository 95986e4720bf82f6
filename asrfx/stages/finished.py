"""Starting from a finished model: taking it in, and adapting it to new speech."""

from dataclasses import dataclass, replace
from typing import cast

from asrfx.engine.stage import Content, Job, Record
from asrfx.recipe.schema import AdaptSettings
from asrfx.search.alignment import TranscriptGraphs
from asrfx.search.recogniser import Recogniser
from asrfx.stages.models import ModelStage, Trained
from asrfx.stages.shards import StoredShards
from asrfx.training import map_mllr
from asrfx.training.adaptation import adapt
from asrfx.training.expectation import Embedded, expect

_BEAM = 150.0  # wide, as the model does not yet fit the speech


@dataclass(frozen=True, eq=False)
class Loaded(ModelStage):
    """A model from a file, as if a system had trained it on `data`."""

    name = "bootstrap"

    model: Content[Recogniser]
    warnings: tuple[str, ...]

    def run(self, job: Job) -> Record:
        given, speech = self.model.value, self.data.speech
        pipeline = replace(given.acoustic.pipeline, front_end=speech.features.front_end)
        acoustic = replace(given.acoustic, pipeline=pipeline)
        model = replace(given, acoustic=acoustic, lexicon=self.data.lexicon.value)
        shards = cast(StoredShards, adapt(model, speech.open(job), supervised=True))
        record = self.save(job, Trained(acoustic, shards.speaker_transforms))
        return record | {"passes": [], "warnings": list(self.warnings)}


@dataclass(frozen=True, eq=False)
class Adapted(ModelStage):
    """One model for all of `data`, whose transcripts are known."""

    name = "retrain"

    parent: ModelStage
    keys: AdaptSettings

    def run(self, job: Job) -> Record:
        start, shards, keys = self.parent.load(job), self.data.speech.open(job), self.keys
        hmms, prior = start.model.hmms, start.model.hmms.mixtures
        graphs = TranscriptGraphs(self.data.lexicon.value, hmms.topology, hmms.tying)
        tree = map_mllr.regression_tree(prior, keys.classes) if keys.method == "mllr" else None

        def step(index: int, state: Trained) -> tuple[Trained, Record]:
            found = expect(state.model, shards, Embedded(graphs, _BEAM))
            record: Record = {
                "log_likelihood": found.log_likelihood / found.n_frames,
                "frames": round(found.n_frames),
                "gaussians": prior.n_gaussians,
                "failed": found.failed,
            }
            if tree:
                new, record["transforms"] = map_mllr.update_mllr(
                    prior, found.gaussians, tree, keys.min_frames, keys.variances
                )
            else:
                new = map_mllr.update_map(prior, found.gaussians, keys.tau, keys.variances)
            return Trained(state.model.with_mixtures(new)), record

        trained, passes = job.iterate(keys.passes, start, step, Trained.pack, Trained.unpack)
        failed = [one.pop("failed") for one in passes][-1]
        self.data.check_failures(failed)
        return self.save(job, trained) | {"failed": failed, "passes": passes}
