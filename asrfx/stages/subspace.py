"""Training a subspace mixture for a system's states, along that system's alignment."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from asrfx.acoustic.mixtures import Mixtures
from asrfx.acoustic.model import AcousticModel
from asrfx.acoustic.subspace import SELECTED, SubspaceMixtures, select
from asrfx.arrays import F32
from asrfx.engine.stage import Job, Record, Stage
from asrfx.errors import InputError
from asrfx.features.pipeline import Pipeline
from asrfx.formats.arrays_file import Arrays, read_arrays, write_arrays
from asrfx.formats.model_file import pack_mixtures, pack_subspace, unpack_mixtures, unpack_subspace
from asrfx.stages.models import Align, ModelStage
from asrfx.training import splitting, subspace_updates
from asrfx.training.background import full_background
from asrfx.training.data import Batch
from asrfx.training.subspace_statistics import SubspaceStatistics

_FILE = "mixtures.npz"
_BACKGROUND_FRAMES = 400  # for each Gaussian
_MOST_DIMENSIONS = 100
_MOST_STATISTICS = 2**26  # substates, times the larger of Gaussians and dimensions squared
_MIN_FRAMES = 50.0  # for each substate
_SETTLING = 3  # passes with no split, at either end
_STRIDE = 2  # neighbouring frames are much alike, so all passes but the last take them in turn


@dataclass(frozen=True, eq=False)
class Background(Stage):
    """Also stores the Gaussians that it selects for each frame of each shard."""

    name = "subspace"

    model: ModelStage
    gaussians: int
    seed: int

    def run(self, job: Job) -> Record:
        model, shards = self.model.open(job)
        if (dim := model.pipeline.dim) > _MOST_DIMENSIONS:
            raise InputError(
                f"subspace takes up to {_MOST_DIMENSIONS} dimensions, and the frames have {dim}.\n"
                "  Project the features first, as with transform: {method: lda}."
            )
        n_gaussians = min(self.gaussians, shards.n_frames // dim)
        if n_gaussians < SELECTED:
            raise InputError(
                f"subspace needs {SELECTED * dim} training frames, and there are {shards.n_frames}."
                "\n  Remove it, or train on more speech."
            )
        stride = max(1, shards.n_frames // (_BACKGROUND_FRAMES * n_gaussians))
        frames = np.concatenate(list(shards.map(partial(_sample, model.pipeline, stride))))
        background = full_background(frames, n_gaussians, self.seed)
        write_arrays(job.folder / _FILE, *pack_mixtures({"background": background}))
        record: Record = {"frames": sum(shards.store(partial(_select, model.pipeline, background)))}
        if n_gaussians < self.gaussians:
            found = f"{n_gaussians} of the {self.gaussians} shared Gaussians asked for"
            record["warnings"] = [f"the speech allows only {found}."]
        return record


def _sample(pipeline: Pipeline, stride: int, batch: Batch) -> F32:
    return batch.frames(pipeline)[::stride].copy()


def _select(pipeline: Pipeline, background: Mixtures, batch: Batch) -> tuple[Arrays, int]:
    selected = select(background, batch.frames(pipeline))
    return {"gaussians": selected.astype(np.uint16)}, len(selected)


@dataclass(frozen=True, eq=False)
class Subspace(Stage):
    name = "subspace"

    background: Background
    alignment: Align
    substates: int | None  # by default, three for each state
    passes: int

    def load(self, job: Job) -> SubspaceMixtures:
        return unpack_subspace(*read_arrays(job.path(self) / _FILE))

    def run(self, job: Job) -> Record:
        model, shards = self.alignment.open(job)
        shards = shards.attached("alignment", self.alignment).attached("selected", self.background)
        background = unpack_mixtures(*read_arrays(job.path(self.background) / _FILE))["background"]
        n_pdfs = model.hmms.mixtures.n_pdfs
        wanted = max(n_pdfs, min(self.substates or 3 * n_pdfs, int(shards.n_frames / _MIN_FRAMES)))
        most = _MOST_STATISTICS // max(background.n_gaussians, background.dim**2)
        if wanted > most:
            raise InputError(
                f"the statistics of {wanted} substates would fill the memory.\n"
                f"  Set subspace.substates, and tree.states, to {most} or fewer."
            )
        splits = range(_SETTLING, self.passes - _SETTLING, 2)
        sizes = dict(zip(splits, np.geomspace(n_pdfs, wanted, len(splits) + 1)[1:], strict=True))

        def step(index: int, old: SubspaceMixtures) -> tuple[SubspaceMixtures, Record]:
            stride = _STRIDE if index < self.passes - 1 else 1
            found = shards.sum(partial(_gather, model, old, stride, index % stride))
            new = subspace_updates.update(old, found, shared=index > 0)  # states are all alike in 0
            counts = np.add.reduceat(found.counts.sum(axis=1, dtype=np.float64), old.offsets[:-1])
            if index in sizes:
                shares = splitting.sizes_for_total(counts, round(sizes[index]), _MIN_FRAMES)
                rng = np.random.default_rng([self.background.seed, index])
                new = subspace_updates.split(new, shares, rng)
            likelihood = found.log_likelihood / counts.sum()
            return new, {"log_likelihood": likelihood, "substates": len(old.weights)}

        first = subspace_updates.first_subspace(background, n_pdfs)
        trained, passes = job.iterate(self.passes, first, step, pack_subspace, unpack_subspace)
        write_arrays(job.folder / _FILE, *pack_subspace(trained))
        return {"substates": len(trained.weights), "passes": passes}


def _gather(
    model: AcousticModel, subspace: SubspaceMixtures, stride: int, turn: int, batch: Batch
) -> SubspaceStatistics:
    states = batch.alignment.posteriors(model.hmms.tying).select(slice(turn, None, stride))
    states = states._replace(weights=states.weights * np.float32(stride))
    selected = batch.attachments["selected"]["gaussians"]
    return SubspaceStatistics.gather(subspace, batch.frames(model.pipeline), selected, states)
