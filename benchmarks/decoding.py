"""Search on one core, with a trained model and the phone task's development speech.

python benchmarks/decoding.py kernels MODEL    rates of the inner loops
python benchmarks/decoding.py NAME MODEL       decoding time against real time
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import Cost, Timing, corpus_of
from threadpoolctl import threadpool_limits

from asrfx.acoustic.gaussian_sums import GaussianSums
from asrfx.arrays import offsets_of
from asrfx.corpora.layouts import read_corpus
from asrfx.features.chain import Utterances
from asrfx.features.normalise import apply_normalisers, moments, normalisers
from asrfx.features.static import static_features
from asrfx.formats.model_file import read_model
from asrfx.search.alignment import TranscriptGraphs
from asrfx.search.forward_backward import forward_backward
from asrfx.search.recogniser import Recogniser


def speech(model: Recogniser) -> tuple[np.ndarray, np.ndarray, list[tuple[str, ...]]]:
    utterances, chain = read_corpus(corpus_of("phones")).dev[:60], model.acoustic.chain
    statics = [static_features(u.audio.load(16000), chain.front_end) for u in utterances]
    frames, offsets = np.concatenate(statics), offsets_of(map(len, statics))
    speakers = np.unique([u.speaker for u in utterances], return_inverse=True)[1].astype(np.int32)
    shift, scale = normalisers(moments(frames, offsets), speakers, chain.front_end)
    normalised = apply_normalisers(frames, offsets, shift, scale)
    return chain(normalised, Utterances(offsets)), offsets, [u.words for u in utterances]


def best_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def kernels(model: Recogniser) -> None:
    hmms, (frames, offsets, texts) = model.acoustic.hmms, speech(model)
    scorer, n_gaussians = hmms.mixtures.scorer, hmms.mixtures.n_gaussians
    expanded = scorer.expand(frames)
    graph = TranscriptGraphs(model.lexicon, hmms.topology, hmms.tying)(texts)
    found = forward_backward(graph, hmms, expanded, offsets, beam=70).states
    states = found._replace(targets=graph.pdfs[found.targets])
    square, width = np.ones((1500, 1500), np.float32), expanded.shape[1]
    peak = 2 * len(square) ** 3 / best_time(lambda: square @ square)
    n_scored = np.diff(hmms.mixtures.offsets)[states.targets].sum()
    work = {  # each with its multiply-adds, where they can be counted
        f"Scoring all {n_gaussians:,} Gaussians": (
            lambda: scorer.log_likelihoods(expanded),
            len(frames) * n_gaussians * width,
        ),
        "Component posteriors and accumulation": (
            lambda: GaussianSums.gather(scorer, expanded, states),
            2 * n_scored * width,
        ),
        "Forward-backward": (lambda: forward_backward(graph, hmms, expanded, offsets, beam=70), 0),
    }
    for name, (task, products) in work.items():
        seconds = best_time(task)
        note = f"{1e6 * seconds / len(frames):.2f} µs a frame"
        note += f": {2 * products / seconds / peak:.0%} of BLAS's matrix product" * bool(products)
        Timing(name, Cost(seconds, seconds), note=note).print()


def decode(name: str, model: Recogniser) -> None:
    (frames, offsets, _), decoder = speech(model), model.decoder()
    seconds = best_time(lambda: list(decoder.decode(frames, offsets, model.search)))
    note = f"{100 * seconds / len(frames):.4f} times real time"
    Timing(f"Decoding phones with {name}", Cost(seconds, seconds), note=note).print()


if __name__ == "__main__":
    action, model = sys.argv[1], read_model(Path(sys.argv[2]))
    with threadpool_limits(1):
        kernels(model) if action == "kernels" else decode(action, model)
