"""Does Saon's projection lower its bound on speakers that it was not fitted to?

`python benchmarks/held_out_bound.py CORPUS [EXP]` prints the Bhattacharyya bound of two
projections of `librispeech_bayes`, in its first repeat. Classes follow LDA's alignment, which
favours LDA. A small sample lowers every bound, so the control is as many training frames.
"""

import sys

import asrfx
from asrfx.transforms import BhattacharyyaProjection

SYSTEMS = ["lda", "bhattacharyya"]


def main(corpus: str, exp: str = "exp") -> None:
    results = asrfx.run(
        "librispeech_bayes", corpus=corpus, exp=exp, only=SYSTEMS, overrides=["repeats=1"]
    )
    dev = results.frames("lda", splice=9, split="dev")
    train = results.frames("lda", splice=9, max_frames=len(dev.x))
    for split, (x, labels) in {"training": train, "development": dev}.items():
        for name in SYSTEMS:
            matrix = results.model(name).matrix
            # With nothing left to project away, the start of a fit is the bound of these frames.
            fit = BhattacharyyaProjection(len(matrix), max_iterations=1).fit(x @ matrix.T, labels)
            print(f"{split}, {len(x):,} frames: {name} {fit.record_['bound_at_start']:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
