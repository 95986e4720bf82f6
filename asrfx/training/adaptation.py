"""Speaker adaptation, in training and in two-pass recognition."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from asrfx.acoustic.mixtures import Mixtures
from asrfx.acoustic.model import AcousticModel
from asrfx.acoustic.scorer import Posteriors
from asrfx.arrays import F32, F64
from asrfx.search.alignment import TranscriptGraphs
from asrfx.search.decoder import Decoder, SearchSettings
from asrfx.search.recogniser import Recogniser
from asrfx.training import fmllr, maximisation
from asrfx.training.data import Batch, Shards, Sum, total
from asrfx.training.expectation import Embedded, state_posteriors
from asrfx.training.fmllr import FmllrStatistics
from asrfx.training.statistics import Moments

_ROUNDS = 2  # of recognising and estimating, before the final recognition
_BEAM = 150.0
_FIRST_PASS_BEAM = 0.8  # of the final one
_SPEAKERS_AT_ONCE = 64


@dataclass(frozen=True)
class _Recognising:
    """Takes the place of the transcripts at test time."""

    decoder: Decoder
    settings: SearchSettings


def adapt(
    model: Recogniser, shards: Shards, *, supervised: bool = False, decoder: Decoder | None = None
) -> Shards:
    """Return the speech as an adaptive model expects it; for any other model, unchanged.

    The transcripts are used only if `supervised`. Otherwise the model's own hypotheses are, and
    giving its `decoder` saves building another.
    """
    acoustic = model.acoustic.adaptation_target()
    if acoustic.unadapted is None:
        return shards
    (embedded, settings), transforms = adapting_pass(model), None
    decoder = None if supervised else decoder or model.decoder()
    for listener in (acoustic.first_pass(), *[acoustic] * (_ROUNDS - 1)):
        heard_by = listener.hmms.mixtures
        recognising = _Recognising(decoder.with_mixtures(heard_by), settings) if decoder else None
        transforms = estimate_transforms(
            acoustic, shards, transforms, embedded, listener, recognising
        )
    return shards.adapted(transforms)


def adapting_pass(model: Recogniser) -> tuple[Embedded, SearchSettings]:
    """Return how to align the words that a transform is fitted to, and how to recognise them."""
    hmms, search = model.acoustic.hmms, model.adapting_search or model.search
    graphs = TranscriptGraphs(model.lexicon, hmms.topology, hmms.tying, bounded=model.bounded)
    return Embedded(graphs, _BEAM), replace(search, beam=_FIRST_PASS_BEAM * search.beam)


def whole_speakers(
    parts: Iterable[list[tuple[int, Sum]]], shards: Shards, at_once: int
) -> Iterator[dict[int, Sum]]:
    """Add up each shard's statistics by speaker, and yield some speakers at a time.

    A speaker goes once no later shard holds more of their speech, which bounds memory.
    """
    last_shard = {s: n for n, speakers in enumerate(shards.speakers) for s in speakers.tolist()}
    waiting: dict[int, Sum] = {}
    for n, part in enumerate(parts):
        for speaker, statistics in part:
            if speaker in waiting:
                statistics = total([waiting[speaker], statistics])
            waiting[speaker] = statistics
        whole = [speaker for speaker in waiting if last_shard[speaker] <= n]
        if len(whole) >= at_once or n + 1 == len(shards.speakers):
            yield {speaker: waiting.pop(speaker) for speaker in whole}


def estimate_transforms(
    model: AcousticModel,
    shards: Shards,
    start: F64 | None,
    embedded: Embedded | None,
    listener: AcousticModel | None = None,
    recognising: _Recognising | None = None,
) -> F64:
    """Return each speaker's fMLLR transform towards `model`, improving on `start`.

    Posteriors come from `listener` (by default the model), on frames adapted by `start`. Silence
    is left out. Full and MLT covariances are taken as diagonal for the update.
    """
    mixtures = model.hmms.mixtures
    gaussians = mixtures.means, mixtures.marginal_variances()
    prior = FmllrStatistics.expected(mixtures.weights, *gaussians)
    n_speakers = 1 + max(int(speakers.max()) for speakers in shards.speakers)
    transforms = fmllr.identity(n_speakers, mixtures.dim) if start is None else start.copy()
    task = partial(_speaker_statistics, listener or model, *gaussians, embedded, recognising)
    for whole in whole_speakers(shards.adapted(start).map(task), shards, _SPEAKERS_AT_ONCE):
        smoothed = [statistics.smoothed(prior) for statistics in whole.values()]
        transforms[list(whole)] = fmllr.solve(smoothed, transforms[list(whole)])
    return transforms


def _speaker_statistics(
    listener: AcousticModel,
    means: F64,
    variances: F64,
    embedded: Embedded | None,
    recognising: _Recognising | None,
    batch: Batch,
) -> list[tuple[int, FmllrStatistics]]:
    raw = listener.pipeline(batch.statics, batch.offsets)
    frames = batch.adapt(raw)
    if recognising:  # before anything reads the transcripts
        found = recognising.decoder.decode(frames, batch.offsets, recognising.settings)
        batch = replace(batch, texts=tuple(hypothesis.words for hypothesis in found))
    components = component_posteriors(listener, embedded, batch, frames, speech_only=True)
    precisions, targets, counts = fmllr.frame_targets(components, len(raw), means, variances)
    return [
        (
            speaker,
            FmllrStatistics.gather(raw[at], precisions[at], targets[at], float(counts[at].sum())),
        )
        for speaker, at in batch.speaker_spans()
    ]


def component_posteriors(
    model: AcousticModel, embedded: Embedded | None, batch: Batch, frames: F32, speech_only: bool
) -> Posteriors:
    hmms = model.hmms
    expanded = hmms.mixtures.scorer.expand(frames)
    states = state_posteriors(hmms, embedded, batch, expanded).states
    if speech_only:
        silent = np.isin(hmms.tying.hmm_phones, [hmms.topology.silence, hmms.topology.pause])
        spoken = ~np.isin(states.targets, hmms.tying.hmm_pdfs[silent])
        states = states.select(spoken)
    return hmms.mixtures.scorer.component_posteriors(expanded, states)[0]


def rotate_transforms(transforms: F64, matrix: F64) -> F64:
    """Return the transforms that do the same after the space has been multiplied by `matrix`."""
    rotated = matrix @ transforms
    rotated[:, :, :-1] = rotated[:, :, :-1] @ np.linalg.inv(matrix)
    return rotated


def first_pass_mixtures(
    model: AcousticModel, shards: Shards, embedded: Embedded, floor_share: float
) -> Mixtures:
    """Re-estimate each Gaussian on the unadapted frames, with the adapted frames' posteriors."""
    moments = shards.sum(partial(_unadapted_moments, model, embedded))
    floor = maximisation.variance_floor(moments, floor_share)
    return maximisation.update_diagonal(model.hmms.mixtures, moments, floor)


def _unadapted_moments(model: AcousticModel, embedded: Embedded, batch: Batch) -> Moments:
    raw = model.pipeline(batch.statics, batch.offsets)
    components = component_posteriors(model, embedded, batch, batch.adapt(raw), speech_only=False)
    return Moments.gather(raw, components, model.hmms.mixtures.n_gaussians)
