"""The classes that a projection separates, and their statistics (Schafföner et al. 2003)."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from asrfx.acoustic.model import AcousticModel
from asrfx.acoustic.scorer import Posteriors
from asrfx.acoustic.tying import Tying
from asrfx.features.pipeline import Pipeline
from asrfx.training.data import Batch, Shards
from asrfx.transforms.statistics import ClassStatistics, ShardStatistics, gather

ClassKind = Literal["phones", "states", "tied_states", "components", "soft_components"]
_SMALLEST_SHARE = 1e-3  # of a frame, for a soft component


@dataclass(frozen=True, eq=False)
class Classes:
    """Classes read off an alignment by `model`. `sp` counts as silence."""

    model: AcousticModel
    kind: ClassKind
    silence_weight: float = 1.0

    @property
    def count(self) -> int:
        hmms = self.model.hmms
        if self.kind == "phones":
            return len(hmms.topology.phones)
        if self.kind == "states":
            return Tying.monophones(hmms.topology).n_pdfs
        return hmms.mixtures.n_pdfs if self.kind == "tied_states" else hmms.mixtures.n_gaussians

    def posteriors(self, batch: Batch) -> Posteriors:
        hmms, alignment = self.model.hmms, batch.alignment
        topology, phones = hmms.topology, alignment.per_frame(alignment.phones)
        silent = (phones == topology.silence) | (phones == topology.pause)
        weights = np.where(silent, self.silence_weight, 1.0).astype(np.float32)
        if self.kind == "phones":
            return Posteriors(alignment.frames, np.where(silent, topology.silence, phones), weights)
        tying = Tying.monophones(topology) if self.kind == "states" else hmms.tying
        states = alignment.posteriors(tying)._replace(weights=weights)
        if self.kind in ("states", "tied_states"):
            return states
        # Schafföner (16) and (17), on the model's own features whatever the statistics are of.
        scorer = hmms.mixtures.scorer
        expanded = scorer.expand(batch.frames(self.model.pipeline))
        threshold = 1.0 if self.kind == "components" else _SMALLEST_SHARE
        return scorer.component_posteriors(expanded, states, threshold=threshold)[0]


def class_statistics(
    source: Pipeline, shards: Shards, n_classes: int, per_class: bool
) -> ClassStatistics:
    """Gather the statistics of `source`'s frames in one pass, under the attached classes."""
    statistics = ClassStatistics.zeros(n_classes, source.dim, per_class)
    for part in shards.map(partial(_gather, source, n_classes, per_class)):
        statistics += part
    return statistics


def _gather(source: Pipeline, n_classes: int, per_class: bool, batch: Batch) -> ShardStatistics:
    labels = Posteriors(**batch.attachments["classes"])
    return gather(source(batch.statics, batch.offsets), *labels, n_classes, per_class)
