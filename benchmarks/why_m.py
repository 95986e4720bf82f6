"""Draw docs/why_m.svg: three sets of synthetic classes, each best served by another m.

    python benchmarks/why_m.py [OUT]

The idea is that of Figure 1 of Sakai et al. (2008). The classes are ours, and were picked to
favour one m each: they show what can happen, and not how often it does.
"""

import sys
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

from asrfx.arrays import F64, I64
from asrfx.transforms import PowerLDA

Gaussian = tuple[tuple[float, float], float, float, float]  # mean, long and short SD, degrees

SETS: dict[str, list[Gaussian]] = {
    "A": [((3, 3), 1.5, 0.3, 150), ((2, -2), 3, 0.2, 45), ((-1, 2), 3, 0.2, 165)],
    "B": [((-3, -2), 1, 0.2, 30), ((2, 1), 1, 0.5, 45), ((3, -2), 2, 1, 15)],
    "C": [((-1, 3), 1, 0.3, 90), ((3, -1), 1.5, 0.2, 30), ((-1, -3), 1, 0.3, 0)],
}
ORDERS = {-1: "m = −1", 1: "m = 1 (LDA)", 10: "m = 10"}
COLOURS = ("#0072b2", "#d55e00", "#009e73")
DASHES = {-1: "--", 1: "-", 10: ":"}
POINTS, SHOWN, REACH = 20_000, 80, 7.0


def sample(classes: list[Gaussian], generator: np.random.Generator) -> tuple[F64, I64]:
    points = []
    for mean, long, short, degrees in classes:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        axes = np.array([[long * cos, long * sin], [-short * sin, short * cos]])
        points.append(mean + generator.standard_normal((POINTS, 2)) @ axes)
    return np.concatenate(points), np.repeat(np.arange(len(classes)), POINTS)


def draw() -> Figure:
    figure, generator = Figure((9, 6), layout="constrained"), np.random.default_rng(0)
    panels = figure.subplots(len(SETS), 1 + len(ORDERS), width_ratios=[1, *[1.2] * len(ORDERS)])
    for (name, classes), (plane, *lines) in zip(SETS.items(), panels, strict=True):
        (x, y), (new_x, new_y) = sample(classes, generator), sample(classes, generator)
        for k, colour in enumerate(COLOURS):
            plane.plot(*x[y == k][:SHOWN].T, ".", color=colour, markersize=2)
        plane.set(xlim=(-REACH, REACH), ylim=(-REACH, REACH), xticks=[], yticks=[], aspect=1)
        plane.set_title(f"Set {name}")
        errors = []
        for (m, label), axes in zip(ORDERS.items(), lines, strict=True):
            projection = PowerLDA(1, m=m).fit(x, y)
            z = projection.transform(new_x)
            classifier = QuadraticDiscriminantAnalysis().fit(projection.transform(x), y)
            errors.append(1 - classifier.score(z, new_y))
            direction = np.diff(projection.transform([[0, 0], [1, 0], [0, 0], [0, 1]])[:, 0])[::2]
            plane.axline((0, 0), direction, color="#444444", lw=0.9, ls=DASHES[m], label=label)
            edges = np.linspace(*np.quantile(z, [0.001, 0.999]), 50)
            for k, colour in enumerate(COLOURS):
                heights = np.histogram(z[new_y == k], edges)[0]
                axes.stairs(heights, edges, fill=True, color=colour, alpha=0.55)
            axes.set(title=f"{label}: {errors[-1]:.1%} wrong", xticks=[], yticks=[])
            axes.spines[["left", "top", "right"]].set_visible(False)
        lines[np.argmin(errors)].title.set_fontweight("bold")
        print(f"set {name}:", ", ".join(f"{error:.1%}" for error in errors))
    directions = panels[0, 0].get_legend_handles_labels()
    figure.legend(*directions, loc="outside lower left", ncols=len(ORDERS), frameon=False)
    figure.suptitle("SYNTHETIC Gaussian classes, projected onto one dimension by power LDA")
    return figure


if __name__ == "__main__":
    out = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/why_m.svg"
    style = {"font.size": 9, "axes.titlesize": 9, "svg.fonttype": "none", "svg.hashsalt": "m"}
    with matplotlib.rc_context(style):
        draw().savefig(out, metadata={"Date": None, "Creator": None})
