"""FSDD the usual Python way: python_speech_features, and one hmmlearn GMM-HMM for each digit."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from hmmlearn.hmm import GMMHMM
from python_speech_features import delta, mfcc

STATES, MIXTURES, ITERATIONS, JOBS = 8, 2, 10, 2


def features(path: Path) -> np.ndarray:
    statics = mfcc(*soundfile.read(path, dtype="int16"))
    first = delta(statics, 2)
    return np.hstack([statics, first, delta(first, 2)])


def train(paths: list[Path]) -> GMMHMM:
    utterances = [features(path) for path in paths]
    model = GMMHMM(STATES, MIXTURES, n_iter=ITERATIONS, init_params="", random_state=0)
    model.startprob_ = np.eye(STATES)[0]
    model.transmat_ = 0.5 * (np.eye(STATES) + np.eye(STATES, k=1))
    model.transmat_[-1, -1] = 1.0
    # Each state starts from its own equal share of every utterance.
    shares = [
        np.vstack(parts)
        for parts in zip(*(np.array_split(u, STATES) for u in utterances), strict=True)
    ]
    offsets = np.linspace(-0.2, 0.2, MIXTURES)[:, None]
    model.means_ = np.array([share.mean(axis=0) + offsets * share.std(axis=0) for share in shares])
    model.covars_ = np.array([[share.var(axis=0)] * MIXTURES for share in shares])
    model.weights_ = np.full((STATES, MIXTURES), 1 / MIXTURES)
    return model.fit(np.vstack(utterances), list(map(len, utterances)))


def is_wrong(models: list[GMMHMM], path: Path) -> bool:
    frames = features(path)
    return str(np.argmax([model.score(frames) for model in models])) != path.name[0]


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).rglob("*.wav"))
    test = [path for path in files if int(path.stem.split("_")[-1]) < 5]
    digits = [sorted(p for p in set(files) - set(test) if p.name[0] == str(d)) for d in range(10)]
    with ProcessPoolExecutor(JOBS) as pool:
        trained = list(pool.map(train, digits))
        print(
            f"{sum(pool.map(partial(is_wrong, trained), test, chunksize=30))} of {len(test)} wrong"
        )
