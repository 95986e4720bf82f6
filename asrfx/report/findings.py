"""results.json, seen as systems on test sets, and the figures that are derived from it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from asrfx.arrays import F64
from asrfx.recipe.report_keys import Figures, ReportSettings
from asrfx.scoring.intervals import PairedResult, bootstrap_interval, holm, paired_test

Row = dict[str, Any]  # one system on one test set

LEVEL = 0.05
FEWEST_SPEAKERS = 6  # with fewer, no paired test can reach that level
BOUNDS = {"sum": "Sum", "maximum": "Maximum", "sum_of_maxima": "Sum of maxima"}


class Pair(NamedTuple):
    system: str
    other: str
    tests: tuple[str, ...]  # several are added up, speaker by speaker


class SelectionCost(NamedTuple):
    """Processor seconds spent on a set of candidate projections."""

    statistics: float
    projections: float
    training: float
    tuning: float
    bounds: float

    @property
    def by_recognition(self) -> float:
        return self.statistics + self.projections + self.training + self.tuning

    @property
    def by_bounds(self) -> float:
        return self.statistics + self.projections + self.bounds


class Findings:
    def __init__(self, results: dict[str, Any]) -> None:
        self.results, corpus = results, results["corpus"]
        self.settings = ReportSettings.model_validate(results["settings"].get("report") or {})
        self.rows: dict[tuple[str, str], Row] = {
            (row["name"], row["test_set"]): row for row in results["systems"]
        }
        # Any row of a system will do for what does not depend on the test set.
        self.systems: dict[str, Row] = {row["name"]: row for row in results["systems"]}
        self.tests = list(dict.fromkeys(test for _, test in self.rows))
        self.planned = [
            name
            for name, keys in results["settings"]["systems"].items()
            if keys.get("evaluate", True) or name in self.systems
        ]
        self.baseline = self.settings.baseline or next(iter(self.planned), "")
        self.synthetic: bool = corpus["synthetic"]
        self.corpus: str = corpus["name"] + " (SYNTHETIC speech)" * self.synthetic
        self._strings = self.settings.measure == "strings"
        self.unit: str = "string" if self._strings else corpus["unit"]
        self.measure = f"{self.unit.capitalize()} error"

    def label(self, system: str) -> str:
        return str(self.systems[system]["label"]) if system in self.systems else system

    def members(self, name: str) -> list[str]:
        """The system of that name, or else the systems of that sweep, whether run or not."""
        point = re.compile(re.escape(name) + r"_([a-z_]+(?:\.[a-z_]+)?)=")
        if name in self.planned:
            return [name]
        # By its name alone, `plda_mmi_m=1` might be the sweep `plda` over a key `mmi_m`.
        found = [(full, match[1]) for full in self.planned if (match := point.match(full))]
        keys = {key for row in self.systems.values() for key in row["sweep"]}
        return [full for full, key in found if key in keys] or [name]

    def origin(self, system: str) -> str:
        """The name under which a system was written in the recipe."""
        sweep = self.systems[system]["sweep"]
        return system.removesuffix("".join(f"_{key}={value}" for key, value in sweep.items()))

    def best_on_development(self, systems: Sequence[str]) -> str | None:
        """The first with the fewest errors there, or None if that is unknown for some."""
        errors = [self.systems[name]["search"].get("dev_errors") for name in systems]
        return None if None in errors else systems[errors.index(min(errors))]

    def by_speaker(self, system: str, test: str) -> dict[str, list[int]]:
        """Each speaker's errors and total, in the report's measure."""
        return dict(self.rows[system, test]["speaker_sentences" if self._strings else "speakers"])

    def counts(self, system: str, tests: Sequence[str]) -> F64:
        """(2, n_speakers): errors and totals, with the speakers in order of name."""
        errors, totals = Counter[str](), Counter[str]()
        for test in tests:
            for speaker, (wrong, total) in self.by_speaker(system, test).items():
                errors[speaker] += wrong
                totals[speaker] += total
        return np.array([[errors[s], totals[s]] for s in sorted(totals)], np.float64).T

    def error(self, system: str, *tests: str) -> float:
        errors, total = self.counts(system, tests).sum(axis=1)
        return float(100 * errors / max(total, 1))

    def interval(self, system: str, test: str) -> tuple[float, float]:
        if self._strings:
            return bootstrap_interval(*self.counts(system, [test]))
        low, high = self.rows[system, test]["ci95"]
        return low, high

    def compare(self, pairs: Sequence[Pair]) -> list[PairedResult]:
        """Test a family of differences. The p-values allow for its size."""
        found = [
            paired_test(self.counts(a, tests)[0], *self.counts(b, tests)) for a, b, tests in pairs
        ]
        adjusted = holm([one.p_value for one in found])
        return [replace(one, p_value=p) for one, p in zip(found, adjusted, strict=True)]

    def bounds(self, system: str, test: str) -> dict[str, float]:
        return dict(self.rows[system, test].get("bounds") or {})

    def directions_curve(self, system: str) -> list[list[float]]:
        """[directions, log-likelihood per frame], from the building of an MLT model's pool."""
        passes = self.systems[system]["training"].get("passes", [])
        return next((one["directions_curve"] for one in passes if "directions_curve" in one), [])

    @property
    def has_plots(self) -> bool:
        """False for a lone error rate with no curve behind it."""
        return len(self.rows) > 1 or any(
            row["transform"] or "kept" in row["training"] or self.directions_curve(name)
            for name, row in self.systems.items()
        )

    def printed(self, test: str) -> dict[str, Figures]:
        """The paper's figures for a test set: its namesake's, or all if none has that name."""
        figures = self.settings.paper.figures if self.settings.paper else {}
        return {test: figures[test]} if test in figures else figures

    def selection_cost(self, candidates: Sequence[str]) -> SelectionCost:
        def seconds(stage: str, *, shared: bool = False) -> float:
            return sum(
                one["cpu_seconds"]
                for one in self.results["stages"]
                if one["name"] == stage and (shared or one["system"] in candidates)
            )

        # Statistics are booked to the first system that needs them, which may be no candidate.
        own = map(seconds, ("transform", "retrain", "tune", "bounds"))
        return SelectionCost(seconds("statistics", shared=True), *own)
