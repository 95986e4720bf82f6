"""The stages of a whole run. Stages with equal keys are one, which is how work is shared."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from asrfx.engine.runner import Step
from asrfx.engine.stage import Stage
from asrfx.experiment.systems import Builder, System
from asrfx.experiment.task import Task
from asrfx.recipe.schema import Recipe
from asrfx.stages.projection import Bounds
from asrfx.stages.recognition import Decode, Score, Tune


@dataclass(frozen=True)
class SystemPlan:
    """The stages that a system's results are read from. Lists have an entry for each fold."""

    name: str
    built: list[System]
    tuned: list[Tune]
    bounds: list[Bounds]
    scores: dict[str, Score]  # by test set, pooled over the folds


class Plan:
    def __init__(self, recipe: Recipe, tasks: Sequence[Task], names: Sequence[str]) -> None:
        self._labels: dict[str, Step] = {}
        folds = [
            Builder(recipe, task, self._labels, f"fold {n}" if len(tasks) > 1 else "")
            for n, task in enumerate(tasks, 1)
        ]
        self.systems = [self._system(name, folds) for name in names]
        self._steps: dict[str, Step] = {}
        self._titles: Counter[str] = Counter()
        for system in self.systems:
            for stage in (*system.bounds, *system.tuned, *system.scores.values()):
                self._visit(stage, Step(stage, system.name))

    @property
    def steps(self) -> list[Step]:
        """Every stage that is needed, after its inputs, each with a title of its own."""
        return list(self._steps.values())

    def _visit(self, stage: Stage, wanted_by: Step) -> None:
        if stage.key in self._steps:
            return
        step = self._labels.get(stage.key) or replace(wanted_by, stage=stage)
        for needed in stage.inputs:
            self._visit(needed, step)
        self._titles[step.title] += 1
        if (n := self._titles[step.title]) > 1:
            step = replace(step, part=f"{step.part} ({n})".strip())
        self._steps[stage.key] = step

    def _system(self, name: str, folds: Sequence[Builder]) -> SystemPlan:
        scores, corpora = {}, [fold.task.corpus for fold in folds]
        for test in dict.fromkeys(test for corpus in corpora for test in corpus.tests):
            decodes, references = [], []
            for fold in (fold for fold in folds if test in fold.task.corpus.tests):
                speech = fold.speech(test, fold.system(name).features)
                decodes.append(
                    fold.label(Decode(fold.tuned(name), speech.unlabelled()), name, test)
                )
                references += [speech.texts] if speech.texts else []
            scores[test] = score = Score(tuple(decodes), tuple(references), corpora[0].scoring_map)
            self._labels.setdefault(score.key, Step(score, name, test))
        return SystemPlan(
            name,
            [fold.system(name) for fold in folds],
            [fold.tuned(name) for fold in folds],
            [stage for fold in folds if (stage := fold.bounds(name))],
            scores,
        )
