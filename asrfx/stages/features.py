"""Static features of one split, in one array on disk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from operator import itemgetter

import numpy as np

from asrfx.arrays import F32, F64, I64, offsets_of
from asrfx.corpora.corpus import Audio, StoredFeatures
from asrfx.engine.journal import BlockJournal
from asrfx.engine.stage import Content, Job, Record, Stage
from asrfx.engine.store import CHECKPOINT
from asrfx.errors import InputError
from asrfx.features.front_end import ExternalFrontEnd, FrontEnd
from asrfx.features.normalise import moments
from asrfx.features.registered import FrontEndPlugin, plugin_of
from asrfx.features.static import joined_static_features, static_features
from asrfx.formats.arrays_file import write_arrays
from asrfx.stages.warping import Warps

FRAMES = "frames.f32"  # (n_frames, static_dim), little-endian, not normalised
INDEX = "index.npz"
_CHUNK, _PLUGIN_CHUNK = 64, 8  # utterances; a plugin may be slow
_BATCH_SAMPLES = 2**20  # whose bands fit the cache


@dataclass(frozen=True, eq=False)
class Features(Stage):
    """A stopped stage goes on after the last chunk of utterances that it wrote."""

    name = "features"

    audio: Content[tuple[Audio, ...]]
    front_end: FrontEnd
    warps: Warps | None = None

    def run(self, job: Job) -> Record:
        warps = self.warps.load(job).tolist() if self.warps else [1.0] * len(self.audio.value)
        audio = list(zip(self.audio.value, warps, strict=True))
        plugin = plugin_of(self.front_end)  # here, since a cluster's workers have not loaded it
        size = _PLUGIN_CHUNK if plugin else _CHUNK
        chunks = [audio[i : i + size] for i in range(0, len(audio), size)]
        journal, lengths, sums = BlockJournal(job.folder / CHECKPOINT), [], []
        for block, kept_lengths in journal.replay():
            frames = np.frombuffer(block, "<f4").reshape(-1, self.front_end.static_dim)
            lengths.append(np.array(kept_lengths, np.int64))
            sums.append(moments(frames, offsets_of(lengths[-1])))
        extract = partial(_extract, self.front_end, plugin)
        for frames, chunk_lengths, chunk_moments in job.map(extract, chunks[len(lengths) :]):
            journal.add(frames.astype("<f4", copy=False).ravel().data, chunk_lengths.tolist())
            lengths.append(chunk_lengths)
            sums.append(chunk_moments)
        offsets = offsets_of(np.concatenate(lengths))
        write_arrays(job.folder / INDEX, {"offsets": offsets, "moments": np.concatenate(sums)})
        journal.data.rename(job.folder / FRAMES)
        return {"utterances": len(audio), "frames": int(offsets[-1])}


def statics_of(
    audio: Audio, front_end: FrontEnd, warp: float = 1.0, plugin: FrontEndPlugin | None = None
) -> F32:
    if isinstance(audio, StoredFeatures):
        frames = audio.load_features()
        if len(frames) and frames.shape[1] != front_end.static_dim:
            raise InputError(
                f"{audio} has {frames.shape[1]} values a frame, and the model takes "
                f"{front_end.static_dim}.\n  Give it features like those that it was trained on."
            )
        return frames.reshape(-1, front_end.static_dim)
    if not isinstance(front_end, ExternalFrontEnd):
        return static_features(audio.load(front_end.sample_rate), front_end, warp)
    if not (plugin := plugin or plugin_of(front_end)):
        raise InputError(
            f"{audio} is audio, but the model was trained on ready-made features and cannot know "
            "how they were made.\n  Make them in the same way, and give it those."
        )
    samples = audio.load(front_end.sample_rate)
    try:
        return plugin.statics(samples, front_end)
    except InputError as error:
        raise InputError(f"{audio}: {error}") from error


def _extract(
    front_end: FrontEnd, plugin: FrontEndPlugin | None, audio: Sequence[tuple[Audio, float]]
) -> tuple[F32, I64, F64]:
    frames, lengths = map(np.concatenate, zip(*_batches(audio, front_end, plugin), strict=True))
    return frames, lengths, moments(frames, offsets_of(lengths))


def _batches(
    audio: Sequence[tuple[Audio, float]], front_end: FrontEnd, plugin: FrontEndPlugin | None
) -> Iterator[tuple[F32, I64]]:
    """Yield the frames and lengths of a few utterances at a time."""
    if isinstance(front_end, ExternalFrontEnd):
        for frames in (statics_of(one, front_end, plugin=plugin) for one, _ in audio):
            yield frames, np.array([len(frames)])
        return
    for warp, group in groupby(audio, key=itemgetter(1)):
        recordings = (one.load(front_end.sample_rate) for one, _ in group)
        for first in recordings:
            yield joined_static_features(_batch(chain([first], recordings)), front_end, warp)


def _batch(recordings: Iterator[F32]) -> Iterator[F32]:
    n_samples = 0
    while n_samples < _BATCH_SAMPLES and (samples := next(recordings, None)) is not None:
        n_samples += len(samples)
        yield samples
