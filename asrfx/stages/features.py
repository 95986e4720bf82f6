"""Static features of one split, in one array on disk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from asrfx.arrays import F32, F64, I64, offsets_of
from asrfx.corpora.corpus import Audio, StoredFeatures
from asrfx.engine.stage import Content, Job, Record, Stage
from asrfx.errors import InputError
from asrfx.features.front_end import FrontEnd
from asrfx.features.normalise import moments
from asrfx.features.static import joined_static_features, static_features
from asrfx.formats.arrays_file import write_arrays
from asrfx.stages.warping import Warps

FRAMES = "frames.f32"  # (n_frames, static_dim), little-endian, not normalised
INDEX = "index.npz"
_CHUNK = 64  # utterances
_BATCH_SAMPLES = 2**20


@dataclass(frozen=True, eq=False)
class Features(Stage):
    name = "features"

    audio: Content[tuple[Audio, ...]]
    front_end: FrontEnd
    warps: Warps | None = None

    def run(self, job: Job) -> Record:
        warps = self.warps.load(job).tolist() if self.warps else [1.0] * len(self.audio.value)
        audio = list(zip(self.audio.value, warps, strict=True))
        chunks = [
            (job.folder / f"chunk-{i}", audio[i : i + _CHUNK]) for i in range(0, len(audio), _CHUNK)
        ]
        lengths, sums = [], []
        with (job.folder / FRAMES).open("wb") as out:
            results = job.map(partial(_extract, self.front_end), chunks)
            for (path, _), (chunk_lengths, chunk_moments) in zip(chunks, results, strict=True):
                out.write(path.read_bytes())
                path.unlink()
                lengths.append(chunk_lengths)
                sums.append(chunk_moments)
        offsets = offsets_of(np.concatenate(lengths))
        write_arrays(job.folder / INDEX, {"offsets": offsets, "moments": np.concatenate(sums)})
        return {"utterances": len(audio), "frames": int(offsets[-1])}


def statics_of(audio: Audio, front_end: FrontEnd, warp: float = 1.0) -> F32:
    if not isinstance(audio, StoredFeatures):
        return static_features(audio.load(front_end.sample_rate), front_end, warp)
    frames = audio.load_features()
    if frames.shape[1] != front_end.static_dim:
        raise InputError(
            f"{audio} has {frames.shape[1]} values a frame, and the front end describes "
            f"{front_end.static_dim}.\n  Set features.cepstra and features.energy to match."
        )
    return frames


def _extract(
    front_end: FrontEnd, chunk: tuple[Path, Sequence[tuple[Audio, float]]]
) -> tuple[I64, F64]:
    """Workers write their own frames, so that only moments travel."""
    path, audio = chunk
    frames, lengths = map(np.concatenate, zip(*_batches(audio, front_end), strict=True))
    path.write_bytes(frames.astype("<f4", copy=False).data)
    return lengths, moments(frames, offsets_of(lengths))


def _batches(
    audio: Sequence[tuple[Audio, float]], front_end: FrontEnd
) -> Iterator[tuple[F32, I64]]:
    """Yield the frames and lengths of a few utterances at a time."""
    if isinstance(audio[0][0], StoredFeatures):  # a corpus never mixes these with audio
        stored = [statics_of(one, front_end) for one, _ in audio]
        yield np.concatenate(stored), np.array([len(frames) for frames in stored])
        return
    for warp, group in groupby(audio, key=itemgetter(1)):
        recordings: list[F32] = []
        for one, _ in group:
            if sum(map(len, recordings)) >= _BATCH_SAMPLES:
                yield joined_static_features(recordings, front_end, warp)
                recordings = []
            recordings.append(one.load(front_end.sample_rate))
        yield joined_static_features(recordings, front_end, warp)
