"""The E-step of maximum-likelihood training: one pass over the speech."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from asrfx.acoustic.model import AcousticModel
from asrfx.arrays import F64
from asrfx.errors import InputError, listing
from asrfx.search.alignment import Alignment, TranscriptGraphs, align
from asrfx.search.forward_backward import forward_backward
from asrfx.training.data import Batch, Shards
from asrfx.training.statistics import Moments


@dataclass(eq=False)
class Expectations:
    gaussians: Moments
    transitions: F64  # counts, shaped like the topology's transitions
    log_likelihood: float
    failed: list[str]  # the utterances that no path fits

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
    model: AcousticModel, shards: Shards, embedded: Embedded | None, *, full: bool = False
) -> Expectations:
    """Sum over the transcripts' graphs or, without `embedded`, along the attached alignment."""
    result = next(parts := shards.map(partial(_expect, model, embedded, full)))
    for part in parts:
        result.gaussians += part.gaussians
        result.transitions += part.transitions
        result.log_likelihood += part.log_likelihood
        result.failed += part.failed
    if not result.n_frames:
        raise InputError(
            f"no training utterance fits its transcript: {listing(result.failed)}.\n"
            "  Check that the transcripts belong to the audio, with `asrfx validate`."
        )
    return result


def _expect(
    model: AcousticModel, embedded: Embedded | None, full: bool, batch: Batch
) -> Expectations:
    hmms, frames = model.hmms, batch.frames(model.pipeline)
    scorer = hmms.mixtures.scorer
    expanded = scorer.expand(frames)
    if embedded is None:
        alignment = batch.alignment
        states, log_likelihoods = alignment.posteriors(hmms.tying), alignment.log_likelihoods
        transitions = np.zeros_like(hmms.topology.transitions)
    else:
        graph = embedded.graphs(batch.texts)
        found = forward_backward(
            graph, hmms, expanded, batch.offsets, beam=embedded.beam, viterbi=embedded.viterbi
        )
        states = found.states._replace(targets=graph.pdfs[found.states.targets])
        transitions, log_likelihoods = found.transitions, found.log_likelihoods
    components, scores = scorer.component_posteriors(expanded, states)
    scored = scores if embedded is None else log_likelihoods[np.isfinite(log_likelihoods)]
    return Expectations(
        Moments.gather(frames, components, hmms.mixtures.n_gaussians, full),
        transitions,
        float(scored.sum(dtype=np.float64)),
        batch.failures(log_likelihoods),
    )


def align_batch(
    model: AcousticModel, graphs: TranscriptGraphs, beam: float, batch: Batch
) -> Alignment:
    expanded = model.hmms.mixtures.scorer.expand(batch.frames(model.pipeline))
    return align(graphs(batch.texts), model.hmms, expanded, batch.offsets, beam=beam)
