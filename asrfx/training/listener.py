"""Decoding shards, with the means moved towards each speaker where a model asks for that."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from asrfx.acoustic.model import AcousticModel
from asrfx.features.pipeline import Pipeline
from asrfx.search.decoder import Decoder, Hypothesis, SearchSettings
from asrfx.search.recogniser import Recogniser
from asrfx.training import map_mllr
from asrfx.training.adaptation import adapting_pass, component_posteriors, whole_speakers
from asrfx.training.data import Batch, Shards
from asrfx.training.expectation import Embedded
from asrfx.training.map_mllr import MeanTransforms
from asrfx.training.statistics import Moments

_CLASSES = 32
_MIN_FRAMES = 2000.0  # for a transform: with fewer it learns the hypotheses' errors


@dataclass(frozen=True)
class Listener:
    decoder: Decoder
    pipeline: Pipeline
    speakers: Mapping[int, MeanTransforms] = field(default_factory=dict)

    def decode(
        self, batch: Batch, settings: SearchSettings, lattice_beam: float | None = None
    ) -> Iterator[Hypothesis]:
        frames, decoder = batch.frames(self.pipeline), self.decoder
        if not self.speakers:
            yield from decoder.decode(frames, batch.offsets, settings, lattice_beam)
            return
        for speaker, run in batch.speaker_runs():
            mixtures = decoder.hmms.mixtures
            if moving := self.speakers.get(speaker):
                mixtures = replace(mixtures, means=moving(mixtures.means))
            offsets = batch.offsets[run.start : run.stop + 1]
            own = decoder.with_mixtures(mixtures, decoder.blend)
            yield from own.decode(frames, offsets, settings, lattice_beam)


def listener_for(model: Recogniser, decoder: Decoder, shards: Shards) -> Listener:
    """With `model.mllr`, recognise the speech once, and fit each speaker's MLLR to those words.

    `shards` already has any fMLLR transforms. A speaker with little speech keeps the model's means.
    """
    plain = Listener(decoder, model.acoustic.pipeline)
    if not model.mllr:
        return plain
    mixtures = model.acoustic.hmms.mixtures
    tree = map_mllr.regression_tree(mixtures, _CLASSES)
    parts = shards.map(partial(_speaker_moments, model.acoustic, plain, *adapting_pass(model)))
    speakers = {
        speaker: map_mllr.estimate_mllr(mixtures, moments, tree, _MIN_FRAMES)
        for whole in whole_speakers(parts, shards, at_once=1)
        for speaker, moments in whole.items()
        if moments.counts.sum() >= _MIN_FRAMES
    }
    return replace(plain, speakers=speakers)


def _speaker_moments(
    model: AcousticModel,
    listener: Listener,
    embedded: Embedded,
    settings: SearchSettings,
    batch: Batch,
) -> list[tuple[int, Moments]]:
    batch = replace(batch, texts=tuple(one.words for one in listener.decode(batch, settings)))
    frames, n_gaussians = batch.frames(model.pipeline), model.hmms.mixtures.n_gaussians
    found = component_posteriors(model, embedded, batch, frames, speech_only=False)
    spoken_by = np.repeat(batch.speakers, np.diff(batch.offsets))[found.frames]
    return [
        (speaker, Moments.gather(frames, found.select(spoken_by == speaker), n_gaussians))
        for speaker in np.unique(batch.speakers).tolist()
    ]
