"""The E-step of maximum-likelihood training: one pass over the speech."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from asrfx.acoustic.hmms import HmmSet
from asrfx.acoustic.model import AcousticModel
from asrfx.arrays import F32, F64
from asrfx.errors import InputError, listing
from asrfx.search.alignment import Alignment, TranscriptGraphs, align
from asrfx.search.forward_backward import Occupancy, forward_backward
from asrfx.training.data import Batch, Shards
from asrfx.training.gaussian_sums import GaussianSums
from asrfx.training.reuse import Kept
from asrfx.training.statistics import Moments


@dataclass(eq=False)
class Expectations:
    sums: GaussianSums
    transitions: F64  # counts, shaped like the topology's transitions
    log_likelihood: float
    failed: list[str]  # the utterances that no path fits

    def __iadd__(self, other: "Expectations") -> Self:
        self.sums += other.sums
        self.transitions += other.transitions
        self.log_likelihood += other.log_likelihood
        self.failed += other.failed
        return self

    @cached_property
    def gaussians(self) -> Moments:
        return self.sums.moments()

    @property
    def n_frames(self) -> float:
        return float(self.gaussians.counts.sum())


@dataclass(frozen=True)
class Embedded:
    """Where an embedded pass gets its posteriors."""

    graphs: TranscriptGraphs
    beam: float
    viterbi: bool = False


def expect(
    model: AcousticModel,
    shards: Shards,
    embedded: Embedded | None,
    *,
    full: bool = False,
    kept: Kept | None = None,
) -> Expectations:
    """Sum over the transcripts' graphs or, without `embedded`, along the attached alignment."""
    result = shards.sum(partial(_expect, model, embedded, full, kept))
    if not result.n_frames:
        raise InputError(
            f"no training utterance fits its transcript: {listing(result.failed)}.\n"
            "  Check that the transcripts belong to the audio, with `asrfx validate`."
        )
    return result


def state_posteriors(
    hmms: HmmSet, embedded: Embedded | None, batch: Batch, expanded: F32
) -> Occupancy:
    """Return the occupancy of the densities, which `states` names in place of graph states."""
    if embedded is None:
        return batch.aligned(hmms)
    graph = embedded.graphs(batch.texts)
    found = forward_backward(
        graph, hmms, expanded, batch.offsets, beam=embedded.beam, viterbi=embedded.viterbi
    )
    return replace(found, states=found.states._replace(targets=graph.pdfs[found.states.targets]))


def _expect(
    model: AcousticModel,
    embedded: Embedded | None,
    full: bool,
    kept: Kept | None,
    batch: Batch,
) -> Expectations:
    hmms, scorer = model.hmms, model.hmms.mixtures.scorer
    expanded = scorer.expand((kept.frames if kept else Batch.frames)(batch, model.pipeline))
    if kept and not embedded:
        found = kept.aligned(batch, hmms)
    else:
        found = state_posteriors(hmms, embedded, batch, expanded)
    sums, scores = GaussianSums.gather(scorer, expanded, found.states, full)
    whole = found.log_likelihoods[np.isfinite(found.log_likelihoods)]
    return Expectations(
        sums,
        found.transitions,
        float((whole if embedded else scores).sum(dtype=np.float64)),
        batch.failures(found.log_likelihoods),
    )


def align_batch(
    model: AcousticModel, graphs: TranscriptGraphs, beam: float, batch: Batch
) -> Alignment:
    expanded = model.hmms.mixtures.scorer.expand(batch.frames(model.pipeline))
    return align(graphs(batch.texts), model.hmms, expanded, batch.offsets, beam=beam)
