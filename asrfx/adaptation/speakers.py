"""Each speaker's fMLLR transform, in training and in two-pass recognition."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from asrfx.acoustic import maximisation
from asrfx.acoustic.hmms import HmmSet
from asrfx.acoustic.lexicon import Lexicon
from asrfx.acoustic.model import AcousticModel, Fmllr
from asrfx.acoustic.moments import Moments
from asrfx.adaptation import fmllr
from asrfx.adaptation.fmllr import FmllrStatistics
from asrfx.arrays import F32, F64
from asrfx.features.chain import Chain, SpeakerAffine
from asrfx.search.alignment import Texts, TranscriptGraphs
from asrfx.search.batch import AnyShards, Batch, Shards, Sum, total
from asrfx.search.decoder import Decoder, SearchSettings
from asrfx.search.embedded import Embedded, component_posteriors
from asrfx.search.recogniser import Recogniser

_ROUNDS = 2  # of recognising and estimating, before the final recognition
_BEAM = 150.0
_FIRST_PASS_BEAM = 0.8  # of the final one
_SPEAKERS_AT_ONCE = 64
_AMPLE = 6000  # frames of a speaker in one shard. Of more, with transcripts, only some are summed.
# Among many words a search is dear, and near misses fit a transform as well as the right words do.
_ROUGH_BEAM, _ROUGH_ACTIVE = 9.0, 1500  # grammar weights beyond the look-ahead's phone, and HMMs
_ROUGH_FRAMES = 3000  # of each speaker in a shard, for the first transform


@dataclass(frozen=True)
class _Recognising:
    """Takes the place of the transcripts at test time."""

    decoder: Decoder
    settings: SearchSettings

    def texts(self, batch: Batch, frames: F32, first: bool) -> Texts:
        """Return each utterance's words, or none for one that this round can do without."""
        texts: list[tuple[str, ...]] = []
        for _, run in batch.utterances.speaker_runs():
            enough = _ROUGH_FRAMES if first and self.decoder.large else run[-1] - run[0]
            n = int(np.searchsorted(run[:-1] - run[0], enough, "right"))
            texts += [one.words for one in self.decoder.decode(frames, run[: n + 1], self.settings)]
            texts += [()] * (len(run) - 1 - n)
        return tuple(texts)


def adapt(model: Recogniser, decoder: Decoder, shards: AnyShards) -> AnyShards:
    """Return the speech as an adaptive model expects it, going by the model's own hypotheses."""
    recognising = _Recognising(decoder, adapting_search(model, decoder))
    return adapt_to_text(model.acoustic, model.lexicon, shards, model.bounded, recognising)


def adapt_to_text(
    model: AcousticModel,
    lexicon: Lexicon,
    shards: AnyShards,
    bounded: bool = False,
    recognising: _Recognising | None = None,
) -> AnyShards:
    """Likewise, going by the transcripts. For a model with no fMLLR, the speech is unchanged."""
    if not model.fmllr:
        return shards
    target, transforms = model.adaptation_target(), None
    embedded = aligner_of(target.hmms, lexicon, bounded)
    for hmms in (model.first_pass().hmms, *[target.hmms] * (_ROUNDS - 1)):
        own = recognising and replace(recognising, decoder=recognising.decoder.with_hmms(hmms))
        transforms = estimate_transforms(target, shards, transforms, embedded, hmms, own)
    return shards.adapted(transforms)


def aligner_of(hmms: HmmSet, lexicon: Lexicon, bounded: bool) -> Embedded:
    """Return how to align the words that a transform is fitted to."""
    return Embedded(TranscriptGraphs(lexicon, hmms.topology, hmms.tying, bounded=bounded), _BEAM)


def adapting_search(model: Recogniser, decoder: Decoder) -> SearchSettings:
    search = model.adapting_search or model.search
    beam, active = _FIRST_PASS_BEAM * search.beam, search.max_active
    if decoder.large and search.grammar_weight >= 1:
        rough = (_ROUGH_BEAM + search.phone_cost) * search.grammar_weight
        beam, active = min(beam, rough), min(active, _ROUGH_ACTIVE)
    return replace(search, beam=beam, max_active=active)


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
    aligner: HmmSet | None = None,
    recognising: _Recognising | None = None,
) -> F64:
    """Return each speaker's fMLLR transform towards `model`, improving on `start`.

    Posteriors come from `aligner` (by default the model), on frames adapted by `start`. Silence
    is left out. Full and MLT covariances are taken as diagonal for the update.
    """
    mixtures = model.hmms.mixtures
    gaussians = mixtures.means, mixtures.marginal_variances()
    prior = FmllrStatistics.expected(mixtures.weights, *gaussians)
    n_speakers = 1 + max(int(speakers.max()) for speakers in shards.speakers)
    transforms = fmllr.identity(n_speakers, mixtures.dim) if start is None else start.copy()
    chain = model.chain.less(SpeakerAffine)
    task = partial(
        _speaker_statistics, chain, aligner or model.hmms, *gaussians, embedded, recognising
    )
    for whole in whole_speakers(shards.adapted(start).map(task), shards, _SPEAKERS_AT_ONCE):
        smoothed = [statistics.smoothed(prior) for statistics in whole.values()]
        transforms[list(whole)] = fmllr.solve(smoothed, transforms[list(whole)])
    return transforms


def _speaker_statistics(
    chain: Chain,
    aligner: HmmSet,
    means: F64,
    variances: F64,
    embedded: Embedded | None,
    recognising: _Recognising | None,
    batch: Batch,
) -> list[tuple[int, FmllrStatistics]]:
    raw = batch.frames(chain)
    frames = SpeakerAffine()(raw, batch.utterances)
    if recognising:  # before anything reads the transcripts
        first = batch.speaker_transforms is None
        batch = replace(batch, texts=recognising.texts(batch, frames, first))
    components = component_posteriors(aligner, embedded, batch, frames, speech_only=True)
    precisions, targets, counts = fmllr.frame_targets(components, len(raw), means, variances)
    spans = (
        (who, slice(run[0], run[-1], 1 if recognising else max((run[-1] - run[0]) // _AMPLE, 1)))
        for who, run in batch.utterances.speaker_runs()
    )
    return [
        (who, FmllrStatistics.gather(raw[at], precisions[at], targets[at], float(counts[at].sum())))
        for who, at in spans
    ]


def rotate_transforms(transforms: F64, matrix: F64) -> F64:
    """Return the transforms that do the same after the space has been multiplied by `matrix`."""
    rotated = matrix @ transforms
    rotated[:, :, :-1] = rotated[:, :, :-1] @ np.linalg.inv(matrix)
    return rotated


def with_fmllr(
    model: AcousticModel, shards: Shards, embedded: Embedded, floor_share: float
) -> AcousticModel:
    """Make a model of adapted frames ready for new speakers.

    For their first pass, each Gaussian is estimated on the unadapted frames, with the adapted
    frames' posteriors.
    """
    chain, hmms = model.chain.less(SpeakerAffine), model.hmms
    moments = shards.sum(partial(_unadapted_moments, chain, hmms, embedded))
    floor = maximisation.variance_floor(moments, floor_share)
    unadapted = maximisation.update_diagonal(hmms.mixtures, moments, floor)
    return AcousticModel(chain.then(Fmllr(hmms, unadapted)), hmms)


def _unadapted_moments(chain: Chain, hmms: HmmSet, embedded: Embedded, batch: Batch) -> Moments:
    raw = batch.frames(chain)
    frames = SpeakerAffine()(raw, batch.utterances)
    components = component_posteriors(hmms, embedded, batch, frames, speech_only=False)
    return Moments.gather(raw, components, hmms.mixtures.n_gaussians)
