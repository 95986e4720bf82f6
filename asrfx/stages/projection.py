"""Class statistics, the projection estimated from them, and its Chernoff bounds."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from asrfx.acoustic.scorer import Posteriors
from asrfx.engine.stage import Content, Job, Record, Stage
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
from asrfx.transforms.projections import fit_projection
from asrfx.transforms.selection import choose_m
from asrfx.transforms.statistics import ClassStatistics
from asrfx.transforms.whitening import SMOOTHING, smooth

_STATISTICS, _PIPELINE = "statistics.npz", "pipeline.npz"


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

    @property
    def source(self) -> Pipeline:
        return Pipeline(self.speech.features.front_end, self.splice)

    def run(self, job: Job) -> Record:
        shards = self.speech.open(job).attached("classes", self.labels)
        statistics = class_statistics(self.source, shards, self.labels.count(job), self.per_class)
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

    def run(self, job: Job) -> Record:
        statistics, keys = self.statistics.load(job), self.transform
        options: dict[str, Any] = {
            "covariance": keys.covariance,
            "numerator": keys.numerator,
            "smoothing": keys.smoothing,
            "max_iterations": keys.iterations,
            "mllt": keys.mllt,
            "map": job.map_here,
        }
        options = {name: value for name, value in options.items() if value is not None}
        selection = {}
        if keys.m == "auto":
            projection, selection["candidates"] = choose_m(
                statistics, keys.dim, summary=keys.summary, s=keys.s, **options
            )
        else:
            projection = fit_projection(statistics, keys.method, keys.dim, m=keys.m, **options)
        self.save(job, self.statistics.source.then(projection.matrix))
        return projection.record | selection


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
