"""Does the fall in Saon's bound carry over to speakers that the projection was not fitted to?

`python benchmarks/held_out_bound.py CORPUS [EXP]` uses the first repeat of `librispeech_bayes`.
The development speakers have too few frames a class to estimate the bound itself: a training
sample of their size hides its fall. So this counts what it bounds, the frames that one Gaussian
a class gets wrong.
"""

import sys

from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB

import asrfx

SYSTEMS = ["lda", "bhattacharyya"]
GAUSSIANS = {"full": QuadraticDiscriminantAnalysis(reg_param=1e-3), "diagonal": GaussianNB()}
TESTED = 30_000  # frames of each split


def main(corpus: str, exp: str = "exp") -> None:
    results = asrfx.run(
        "librispeech_bayes", corpus=corpus, exp=exp, only=SYSTEMS, overrides=["repeats=1"]
    )
    fit = next(row for row in results["systems"] if row["name"] == "bhattacharyya")["transform"]
    print(f"The bound falls from {fit['bound_at_start']:.2f} to {fit['bound']:.2f}.")
    splits = {}
    for split in ("train", "dev"):
        # The projections' inputs, in the classes of their parent.
        frames, classes = (results.frames(s, splice=9, split=split) for s in ("lda", "tri"))
        assert frames.utterances == classes.utterances
        splits[split] = frames.x, classes.labels
    for name in SYSTEMS:
        matrix = results.model(name).matrix.astype("f4")
        projected = {split: (x @ matrix.T, labels) for split, (x, labels) in splits.items()}
        for kind, gaussians in GAUSSIANS.items():
            gaussians.fit(*projected["train"])
            for split, (y, labels) in projected.items():
                some = slice(None, None, max(len(y) // TESTED, 1))
                wrong = 1 - gaussians.score(y[some], labels[some])
                print(f"{name}, {kind} Gaussians, {split}: {wrong:.1%} of frames wrong")


if __name__ == "__main__":
    main(*sys.argv[1:])
