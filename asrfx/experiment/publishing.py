"""A recipe's folder: results.json, the models and hypotheses that it points to, and the report."""

import filecmp
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

from asrfx.engine.folders import read_json, replacing, write_json
from asrfx.engine.runner import Outcome
from asrfx.engine.stage import Record, Stage
from asrfx.engine.store import Store
from asrfx.errors import listing
from asrfx.experiment.plan import Training
from asrfx.recipe.loading import LoadedRecipe
from asrfx.report.write import write_report
from asrfx.scoring.intervals import mean_interval
from asrfx.stages.recognition import HYPOTHESES, MODEL, REFERENCES, SPEAKERS

RESULTS = "results.json"

_OF_EACH_REPEAT = (
    "errors", "tokens", "wer", "substitutions", "deletions", "insertions", "sentences",
    "sentence_errors", "speakers", "speaker_sentences", "blocks", "block_sentences",
)  # fmt: skip


class Publisher:
    def __init__(self, recipe: LoadedRecipe, store: Store, folder: Path) -> None:
        self._recipe, self._store, self._folder = recipe, store, folder
        earlier = read_json(folder / RESULTS)
        lists = (earlier.get(key) for key in ("outdated", "systems"))
        self._earlier: dict[tuple[str, str], Record] = {
            (row["name"], str(row.get("test_set"))): row
            for rows in lists
            if isinstance(rows, list)
            for row in rows
            if isinstance(row, dict) and str(row.get("name")) in recipe.settings.systems
        }

    @property
    def earlier_systems(self) -> set[str]:
        """Those of the recipe that an earlier run gave a row."""
        return {name for name, _ in self._earlier}

    def publish(
        self, results: Record, trainings: Sequence[Training], made: Mapping[str, Outcome]
    ) -> Record:
        """Return `results` with a row for each system that has a finished repeat, and write it."""
        by_name: dict[str, list[Training]] = {}
        for training in trainings:
            if all(goal.key in made for goal in training.goals):
                by_name.setdefault(training.name, []).append(training)
        rows = [
            self._row(by_name[name], test, made)
            for name in self._recipe.settings.systems
            if name in by_name
            for test in by_name[name][0].scores
        ]
        results = results | {"systems": rows}
        # A row of other settings must not stand in this table, but its figures are not lost.
        if outdated := [row for (name, _), row in self._earlier.items() if name not in by_name]:
            names = listing(list(dict.fromkeys(row["name"] for row in outdated)))
            warning = (
                f"{names}: last run with other settings, speech or stages, so left out of the "
                f"tables until run again. The old figures are under `outdated` in {RESULTS}."
            )
            results |= {"outdated": outdated, "warnings": [*results["warnings"], warning]}
        if rows:
            write_json(self._folder / RESULTS, results)
            write_report(results, self._folder)
        return results

    def _row(self, trainings: list[Training], test: str, made: Mapping[str, Outcome]) -> Record:
        """The keys outside `repeats` describe the first repeat, and a model its first fold."""
        first, recipe = trainings[0], self._recipe
        name, system, score = first.name, first.built[0], first.scores[test]
        repeats = [self._repeat(one, test, made) for one in trainings]
        units = [one.get("blocks") or one["speakers"].values() for one in repeats]
        errors = [[wrong for wrong, _ in counts] for counts in units]
        tokens = [total for _, total in units[0]]
        swept = recipe.swept[name]
        label = recipe.settings.systems[name].label or recipe.origins[name]
        bounds = made[first.bounds[0].key].record if first.bounds else {}
        return {
            "name": name,
            "test_set": test,
            **made[score.key].record,
            "mean_wer": fmean(one["wer"] for one in repeats),
            "mean_ci95": list(mean_interval(errors, tokens)),
            "hypotheses": repeats[0]["hypotheses"],
            "references": self._copy(score, REFERENCES, f"{name}/{test}.ref"),
            "utt2spk": self._copy(score, SPEAKERS, f"{name}/{test}.utt2spk"),
            "bounds": bounds.get(test, bounds.get("")),
            "label": ", ".join([label, *(f"{key} = {value}" for key, value in swept.items())]),
            "sweep": swept,
            "model": repeats[0]["model"],
            "training": made[system.model.key].record,
            "transform": made[system.projection.key].record if system.projection else None,
            "search": made[first.tuned[0].key].record,
            "repeats": repeats,
        }

    def _repeat(self, training: Training, test: str, made: Mapping[str, Outcome]) -> Record:
        folder, score, tuned = training.name, training.scores[test], training.tuned[0]
        if training.seed != self._recipe.settings.seed:
            folder += f"/seed-{training.seed}"
        projection = training.built[0].projection
        return {
            "seed": training.seed,
            **{
                key: value
                for key, value in made[score.key].record.items()
                if key in _OF_EACH_REPEAT
            },
            "hypotheses": self._copy(score, HYPOTHESES, f"{folder}/{test}.hyp"),
            "model": self._copy(tuned, MODEL, f"{folder}/{MODEL}"),
            "dev": made[tuned.key].record.get("dev", {}),
            "chosen": made[projection.key].record.get("chosen") if projection else None,
        }

    def _copy(self, stage: Stage, source: str, name: str) -> str:
        stored, target = self._store.folder(stage.key) / source, self._folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        if not (target.is_file() and filecmp.cmp(stored, target, shallow=False)):
            with replacing(target) as temporary:
                shutil.copyfile(stored, temporary)
        return name
