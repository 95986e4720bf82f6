"""Speech as training sees it: fixed shards, mapped over in order."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from operator import iadd
from typing import Protocol, Self, TypeVar

import numpy as np

from asrfx.acoustic.hmms import HmmSet
from asrfx.arrays import F32, F64, I32, I64
from asrfx.features.pipeline import Pipeline
from asrfx.search.alignment import Alignment, Texts
from asrfx.search.forward_backward import Occupancy

BOTTLENECK = "bottleneck"  # an attachment: what the pipeline's network makes of the shard


class _Additive(Protocol):
    def __iadd__(self, other: Self, /) -> Self: ...


Result = TypeVar("Result")
Sum = TypeVar("Sum", bound=_Additive)


def total(parts: Iterable[Sum]) -> Sum:
    """Add statistics as they arrive, into the first."""
    return reduce(iadd, parts)


@dataclass(frozen=True, eq=False)
class Batch:
    """The utterances of one shard."""

    ids: tuple[str, ...]
    texts: Texts  # empty tuples where a task must not see the reference
    speakers: I32  # (n_utterances,), numbered through the whole split
    statics: F32  # (n_frames, static_dim), normalised
    offsets: I64  # (n_utterances + 1,)
    # What earlier stages stored for this shard, such as its alignment or its lattices.
    attachments: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    speaker_transforms: F64 | None = None  # (n_speakers, dim, dim + 1), the bias last

    @property
    def alignment(self) -> Alignment:
        return Alignment(**self.attachments["alignment"])

    def aligned(self, hmms: HmmSet) -> Occupancy:
        """Return the densities along the alignment, which counts no transitions."""
        alignment, no_counts = self.alignment, np.zeros_like(hmms.topology.transitions)
        return Occupancy(alignment.posteriors(hmms.tying), no_counts, alignment.log_likelihoods)

    def frames(self, pipeline: Pipeline) -> F32:
        return self.finish(pipeline(self.statics, self.offsets), pipeline)

    def finish(self, projected: F32, pipeline: Pipeline) -> F32:
        frames = self.adapt(projected)
        if not pipeline.tandem:
            return frames
        stored = self.attachments.get(BOTTLENECK)
        return pipeline.tandem(frames, self.offsets, stored["values"] if stored else None)

    def adapt(self, frames: F32) -> F32:
        if self.speaker_transforms is None:
            return frames
        adapted = np.empty_like(frames)
        for speaker, span in self.speaker_spans():
            transform = self.speaker_transforms[speaker].astype(np.float32)
            adapted[span] = frames[span] @ transform[:, :-1].T + transform[:, -1]
        return adapted

    def speaker_runs(self) -> Iterator[tuple[int, slice]]:
        """Yield each run of one speaker's utterances."""
        changes = np.flatnonzero(np.diff(self.speakers, prepend=-1, append=-1))
        for first, end in pairwise(changes):
            yield int(self.speakers[first]), slice(first, end)

    def speaker_spans(self) -> Iterator[tuple[int, slice]]:
        """Likewise, as a slice of the frames."""
        for speaker, run in self.speaker_runs():
            yield speaker, slice(self.offsets[run.start], self.offsets[run.stop])

    def failures(self, log_likelihoods: F64) -> list[str]:
        return [self.ids[i] for i in np.flatnonzero(np.isneginf(log_likelihoods))]


class Shards(Protocol):
    """A task may run in another process, so it must be picklable and must change nothing."""

    @property
    def speakers(self) -> Sequence[I32]:
        """Of each shard's utterances."""

    def map(self, task: Callable[[Batch], Result]) -> Iterator[Result]:
        """Yield each shard's result in shard order, so that sums never depend on the workers."""

    def sum(self, task: Callable[[Batch], Sum]) -> Sum:
        """Add the shards' results, in an order that the data alone decides."""

    def adapted(self, speaker_transforms: F64 | None) -> "Shards":
        """Return the same speech under these transforms."""

    def sample(self, n_frames: int, turn: int) -> tuple["Shards", int]:
        """Return every k-th shard, and k, so as to keep `n_frames`. Turns take different ones."""


@dataclass(frozen=True)
class InMemory:
    """Shards that are already loaded."""

    batches: Sequence[Batch]

    @property
    def speakers(self) -> Sequence[I32]:
        return [batch.speakers for batch in self.batches]

    def map(self, task: Callable[[Batch], Result]) -> Iterator[Result]:
        return map(task, self.batches)

    def sum(self, task: Callable[[Batch], Sum]) -> Sum:
        return total(self.map(task))

    def adapted(self, speaker_transforms: F64 | None) -> "InMemory":
        return InMemory([replace(b, speaker_transforms=speaker_transforms) for b in self.batches])

    def sample(self, n_frames: int, turn: int) -> tuple["InMemory", int]:
        return self, 1
