"""Forced alignment of any utterances with a stored model."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from asrfx.acoustic.lexicon import PAUSE, SILENCE, Lexicon
from asrfx.acoustic.topology import Topology
from asrfx.corpora.corpus import Utterance
from asrfx.errors import listing
from asrfx.formats.segments import Segment
from asrfx.search import alignment
from asrfx.search.forward_backward import WIDEST_BEAM
from asrfx.search.phone_graph import NO_WORD
from asrfx.search.recogniser import Recogniser
from asrfx.tools.batches import Work, blocks
from asrfx.training.adaptation import adapt
from asrfx.training.data import Batch

_SECONDS_PER_STATE = 0.4  # a three-state phone may last 1.2 s
_SILENCE_SECONDS = 10.0
_HURRIED_SHARE = 0.6  # of the phones at their least duration
_OUTLYING = 4.0  # robust standard deviations under the median
_ENOUGH = 10  # scores, to know what is usual


@dataclass(frozen=True)
class Alignment:
    """Times are in seconds. A score is the mean acoustic log-likelihood of a segment's frames."""

    words: tuple[Segment, ...]  # without the pauses between them
    phones: tuple[Segment, ...]  # with `sil` and `sp`, so that they cover every frame


def pronounce(words: Iterable[str], model: Recogniser, spare: Lexicon) -> Lexicon:
    """Look the words up in the model, then without case, then in `spare`. Some may be missing."""
    lexicon, phones = model.lexicon, model.acoustic.hmms.topology.index
    found = {word: lexicon.get(word, ()) for word in sorted(set(words))}
    if not all(found.values()):
        folded = {word.casefold(): ways for word, ways in lexicon.items()}
        units = {phone.casefold(): phone for phone in phones} | {phone: phone for phone in phones}
        for word in [word for word, ways in found.items() if not ways]:
            respelt = (
                tuple(units.get(phone) or units.get(phone.casefold(), "") for phone in way)
                for way in spare.get(word, ())
            )
            found[word] = folded.get(word.casefold()) or tuple(filter(all, respelt))
    return {word: ways for word, ways in found.items() if ways}


def unknown_words(utterances: Iterable[Utterance], lexicon: Lexicon) -> list[str]:
    counts = Counter(word for u in utterances for word in u.words if word not in lexicon)
    return [f"{word!r} x{count}" for word, count in counts.most_common()]


def align(
    model: Recogniser, lexicon: Lexicon, utterances: Sequence[Utterance], work: Work
) -> Iterator[tuple[str, Alignment]]:
    """Yield each utterance's id and alignment, unless it goes to `work.failed`."""
    for u in utterances:
        if not u.words:
            work.failed[u.id] = "the transcript is empty."
        elif missing := [repr(word) for word in dict.fromkeys(u.words) if word not in lexicon]:
            work.failed[u.id] = f"the model has no pronunciation for {listing(missing)}."
    usable = [u for u in utterances if u.id not in work.failed]
    model, hmms = replace(model, lexicon=lexicon), model.acoustic.hmms
    graphs = alignment.TranscriptGraphs(lexicon, hmms.topology, hmms.tying, bounded=model.bounded)
    for block in blocks(usable, model.acoustic.pipeline.front_end, work, model.warp_model):
        for found in adapt(model, block, supervised=True).map(partial(_align, model, graphs)):
            for name, outcome in found.items():
                if isinstance(outcome, str):
                    work.failed[name] = outcome
                else:
                    yield name, outcome


def _align(
    model: Recogniser, graphs: alignment.TranscriptGraphs, batch: Batch
) -> dict[str, Alignment | str]:
    hmms, front_end = model.acoustic.hmms, model.acoustic.pipeline.front_end
    scorer, seconds = hmms.mixtures.scorer, front_end.shift_samples / front_end.sample_rate
    expanded = scorer.expand(batch.frames(model.acoustic.pipeline))
    path = alignment.align(graphs(batch.texts), hmms, expanded, batch.offsets, beam=WIDEST_BEAM)
    scores = np.zeros(len(expanded) + 1)
    if len(path.frames):
        scores[path.frames + 1] = scorer.component_posteriors(
            expanded, path.posteriors(hmms.tying), threshold=1.0
        )[1]
    totals, starts = scores.cumsum().tolist(), path.starts.tolist()
    ends = (path.starts + path.lengths).tolist()
    names = [hmms.topology.phones[phone] for phone in path.phones]

    def segment(label: str, first: int, last: int, origin: int) -> Segment:
        start, end = starts[first], ends[last]
        times = (round((frame - origin) * seconds, 7) for frame in (start, end))
        return Segment(label, *times, score=(totals[end] - totals[start]) / (end - start))  # type: ignore[misc]

    found: dict[str, Alignment | str] = {}
    for u, (first, end) in enumerate(pairwise(np.searchsorted(path.starts, batch.offsets))):
        text, origin = batch.texts[u], int(batch.offsets[u])
        if first == end:
            n_frames = batch.offsets[u + 1] - origin
            found[batch.ids[u]] = _why_not(model, text, n_frames)
            continue
        heads = first + np.flatnonzero(path.words[first:end] != NO_WORD)
        words = []
        for word, (head, following) in zip(text, pairwise([*heads, end]), strict=True):
            spoken = (i for i in range(head, following) if names[i] not in (SILENCE, PAUSE))
            words.append(segment(word, head, max(spoken, default=head), origin))
        phones = (segment(names[i], i, i, origin) for i in range(first, end))
        found[batch.ids[u]] = Alignment(tuple(words), tuple(phones))
    return found


def _why_not(model: Recogniser, text: Sequence[str], n_frames: int) -> str:
    topology = model.acoustic.hmms.topology
    sizes = dict(zip(topology.phones, topology.n_states.tolist(), strict=True))
    n_states = sum(min(sum(sizes[p] for p in way) for way in model.lexicon[word]) for word in text)
    n_states += 2 * sizes[SILENCE] * model.bounded
    return (
        f"no path takes its {n_frames} frames through the transcript's {n_states} states. "
        "Check that audio and text belong together."
    )


def doubts(alignments: Mapping[str, Alignment], model: Recogniser) -> dict[str, list[str]]:
    """Return, by utterance, the signs that a transcript does not match its audio."""
    front_end, topology = model.acoustic.pipeline.front_end, model.acoustic.hmms.topology
    found = {
        name: list(_implausible(one.phones, topology, front_end.shift_ms / 1000))
        for name, one in alignments.items()
    }
    means = {name: _mean_score(one.phones) for name, one in alignments.items()}
    usual, floor = _usual(list(means.values()))
    word_floor = _usual([w.score or 0.0 for one in alignments.values() for w in one.words])[1]
    for name, one in alignments.items():
        if means[name] < floor:
            found[name].append(f"it scores {means[name]:.1f}, where {usual:.1f} is usual")
        for word in one.words:
            if (word.score or 0.0) < word_floor:
                found[name].append(f"{word.label} at {word.start:.2f} s scores {word.score:.1f}")
    return {name: signs for name, signs in found.items() if signs}


def _implausible(phones: Sequence[Segment], topology: Topology, frame: float) -> Iterator[str]:
    hurried = []
    for phone in phones:
        n_states, length = topology.n_states[topology.index[phone.label]], phone.end - phone.start
        silent = phone.label in (SILENCE, PAUSE)
        if length > (_SILENCE_SECONDS if silent else _SECONDS_PER_STATE * max(n_states, 3)):
            yield f"{phone.label} at {phone.start:.2f} s lasts {length:.1f} s"
        if not silent:
            hurried.append(length < (n_states + 0.5) * frame)
    if len(hurried) >= _ENOUGH and sum(hurried) > _HURRIED_SHARE * len(hurried):
        yield f"{sum(hurried)} of its {len(hurried)} phones are as short as they can be"


def _mean_score(phones: Sequence[Segment]) -> float:
    return sum((p.score or 0.0) * (p.end - p.start) for p in phones) / phones[-1].end


def _usual(scores: Sequence[float]) -> tuple[float, float]:
    """Return the median, and the score under which one is an outlier."""
    if len(scores) < _ENOUGH:
        return 0.0, -np.inf
    median = float(np.median(scores))
    deviation = 1.4826 * float(np.median(np.abs(np.subtract(scores, median))))  # σ, if Gaussian
    return median, median - _OUTLYING * max(deviation, 0.5)
