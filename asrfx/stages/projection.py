"""Class statistics, the projection estimated from them, and its Chernoff bounds."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from asrfx.acoustic.scorer import Posteriors
from asrfx.engine.stage import Content, Job, Record, Stage
from asrfx.errors import InputError
from asrfx.features.front_end import ExternalFrontEnd
from asrfx.features.pipeline import Pipeline
from asrfx.formats.arrays_file import Arrays, read_arrays, write_arrays
from asrfx.formats.model_file import pack_pipeline, unpack_pipeline
from asrfx.recipe.schema import ClassSettings, TransformSettings
from asrfx.stages.models import Align, ModelStage
from asrfx.stages.shards import Speech
from asrfx.training.classes import Classes, class_statistics
from asrfx.training.data import Batch
from asrfx.training.statistics import Moments
from asrfx.transforms.bounds import diagonal_bounds
from asrfx.transforms.registered import ProjectionPlugin
from asrfx.transforms.statistics import ClassStatistics
from asrfx.transforms.whitening import SMOOTHING, smooth

_STATISTICS, _PIPELINE = "statistics.npz", "pipeline.npz"
_FIT_KEYS = {"m", "covariance", "numerator", "smoothing", "mllt", "summary", "s"}
_MOST_BYTES = 2**30  # of statistics, for features that may be of any width


@dataclass(frozen=True, eq=False)
class Label(Stage):
    """Stores each frame's classes, so that they can label features of any front end."""

    name = "statistics"

    alignment: Align
    classes: ClassSettings

    def run(self, job: Job) -> Record:
        model, shards = self.alignment.open(job)
        classes = Classes(model, self.classes.classes, self.classes.silence_weight)
        list(shards.attached("alignment", self.alignment).store(partial(_label, classes)))
        write_arrays(job.folder / "classes.npz", {}, classes.count)
        return {"classes": classes.count}

    def count(self, job: Job) -> int:
        return int(read_arrays(job.path(self) / "classes.npz")[1])


def _label(classes: Classes, batch: Batch) -> tuple[Arrays, None]:
    return classes.posteriors(batch)._asdict(), None


@dataclass(frozen=True, eq=False)
class Statistics(Stage):
    name = "statistics"

    labels: Label
    speech: Speech
    splice: int | None
    per_class: bool
    reduction: "Projected | None" = None  # that the input goes through first

    def source(self, job: Job) -> Pipeline:
        if self.reduction:
            return self.reduction.pipeline(job)
        return Pipeline(self.speech.features.front_end, self.splice)

    def run(self, job: Job) -> Record:
        source, n_classes = self.source(job), self.labels.count(job)
        size = 8 * n_classes * source.dim**2 * self.per_class
        if size > _MOST_BYTES and isinstance(source.front_end, ExternalFrontEnd):
            most = math.isqrt(_MOST_BYTES // 8 // n_classes)
            raise InputError(
                f"{n_classes} class covariances of {source.dim} dimensions would take "
                f"{size / 1e9:.1f} GB, and their estimation several times that.\n  Set "
                f"transform.reduce_to to {most} or less, or transform.classes to phones or states."
            )
        shards = self.speech.open(job).attached("classes", self.labels)
        statistics = class_statistics(source, shards, n_classes, self.per_class)
        write_arrays(job.folder / _STATISTICS, statistics.to_arrays())
        return {"classes": len(statistics.occupied), "dim": statistics.dim}

    def load(self, job: Job) -> ClassStatistics:
        return ClassStatistics.from_arrays(read_arrays(job.path(self) / _STATISTICS)[0])


@dataclass(frozen=True, eq=False)
class Projected(Stage):
    """A stage whose output is a feature pipeline."""

    name = "transform"

    def pipeline(self, job: Job) -> Pipeline:
        return unpack_pipeline(*read_arrays(job.path(self) / _PIPELINE))

    def save(self, job: Job, pipeline: Pipeline) -> None:
        write_arrays(job.folder / _PIPELINE, *pack_pipeline(pipeline))


@dataclass(frozen=True, eq=False)
class Transform(Projected):
    statistics: Statistics
    transform: TransformSettings
    method: Content[ProjectionPlugin]

    def run(self, job: Job) -> Record:
        keys, method = self.transform, self.method.value
        own = keys.model_dump(include=_FIT_KEYS, exclude_none=True)
        own |= {"max_iterations": keys.iterations} if keys.iterations else {}
        options = {} if method.takes_keys else method.options(keys.options)
        projection = method.fit(self.statistics.load(job), keys.dim, options, own, job.map_here)
        self.save(job, self.statistics.source(job).then(projection.matrix))
        return projection.record


@dataclass(frozen=True, eq=False)
class Bounds(Stage):
    """Sakai's (37) to (39) in a system's feature space, on each condition's training speech."""

    name = "bounds"

    labels: Label
    speech: Speech
    space: Projected | ModelStage | None
    conditions: Content[dict[str, str]]  # of each utterance
    s: float

    def run(self, job: Job) -> Record:
        pipeline, n_classes = pipeline_of(self.space, self.speech, job), self.labels.count(job)
        names = sorted(set(self.conditions.value.values()))
        numbers = {id: names.index(name) for id, name in self.conditions.value.items()}
        shards = self.speech.open(job).attached("classes", self.labels)
        task = partial(_class_moments, pipeline, numbers, n_classes, len(names))
        tables = np.split(shards.sum(task).table, len(names))
        record = {}
        for name, table in zip(names, tables, strict=True):
            moments = Moments(table[table[:, 0] > 0], pipeline.dim)
            priors, variances = moments.counts / moments.counts.sum(), moments.variances()
            pooled = priors @ variances
            smooth(variances, moments.counts, pooled, SMOOTHING)
            means = moments.means() / np.sqrt(pooled)
            record[name] = diagonal_bounds(priors, means, variances / pooled, self.s)._asdict()
        return record


def _class_moments(
    pipeline: Pipeline, conditions: dict[str, int], n_classes: int, n_conditions: int, batch: Batch
) -> Moments:
    labels = Posteriors(**batch.attachments["classes"])
    of_frame = np.repeat(
        np.array([conditions[id] for id in batch.ids], np.int32), np.diff(batch.offsets)
    )
    labels = labels._replace(targets=labels.targets + n_classes * of_frame[labels.frames])
    return Moments.gather(batch.frames(pipeline), labels, n_classes * n_conditions)


def pipeline_of(space: Projected | ModelStage | None, speech: Speech, job: Job) -> Pipeline:
    """Return that stage's pipeline or, without one, the front end's own statics and deltas."""
    if isinstance(space, ModelStage):
        return space.load(job).model.pipeline
    return space.pipeline(job) if space else Pipeline(speech.features.front_end)
