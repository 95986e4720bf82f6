"""From a recipe's systems to stages. Stages with equal keys are one, which is how work is shared."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

from asrfx.experiment.recipe import LoadedRecipe
from asrfx.experiment.runner import Step
from asrfx.experiment.schema import (
    ClassSettings,
    DecodeSettings,
    FeatureSettings,
    SystemSettings,
    TrainSettings,
)
from asrfx.experiment.speech import Speech
from asrfx.experiment.stage import Content, Stage
from asrfx.experiment.stages.likelihood import Continued, FlatStart, FromAlignment, InNewSpace
from asrfx.experiment.stages.models import Align, ModelStage, TrainingSet
from asrfx.experiment.stages.projection import Bounds, Label, Projected, Statistics, Transform
from asrfx.experiment.stages.recognition import Decode, Recognition, Score, Tune
from asrfx.experiment.task import Task
from asrfx.search.decoder import SearchSettings
from asrfx.training.likelihood import Schedule
from asrfx.transforms.projections import needs_class_covariances

# The grammar weight that tuning starts from, and the beam, by what the corpus's tokens are.
_SEARCH_DEFAULTS = {"word": (14.0, 220.0), "phone": (7.0, 70.0)}
_ALIGNED_SHARE = 0.5  # of the passes of a system that starts from an alignment


@dataclass(frozen=True)
class _System:
    features: FeatureSettings
    size: TrainSettings  # what its children inherit: gaussians or mixtures
    projection: Projected | None
    space: Projected | ModelStage | None  # the projection, or the last model to change it
    model: ModelStage


@dataclass
class SystemPlan:
    """The stages that a system's results are read from, with one entry for each fold."""

    name: str
    models: list[ModelStage] = field(default_factory=list)
    projections: list[Projected | None] = field(default_factory=list)
    tuned: list[Tune] = field(default_factory=list)
    bounds: list[Bounds] = field(default_factory=list)
    scores: dict[str, Score] = field(default_factory=dict)  # by test set, pooled over the folds


class Plan:
    def __init__(self, recipe: LoadedRecipe, tasks: Sequence[Task], names: Sequence[str]) -> None:
        self._recipe, self._labels = recipe.settings, dict[str, Step]()
        folds = [
            _Fold(self, task, f"fold {n}" if len(tasks) > 1 else "")
            for n, task in enumerate(tasks, 1)
        ]
        self.systems = [self._system(name, folds) for name in names]
        self._steps: dict[str, Step] = {}
        for system in self.systems:
            for stage in (*system.bounds, *system.tuned, *system.scores.values()):
                self._visit(stage)

    @property
    def steps(self) -> list[Step]:
        """Every stage that is needed, after its inputs."""
        return list(self._steps.values())

    def label(self, stage: Stage, system: str | None, *parts: str) -> None:
        self._labels.setdefault(stage.key, Step(stage, system, " ".join(filter(None, parts))))

    def _visit(self, stage: Stage, within: Step | None = None) -> None:
        if stage.key not in self._steps:
            step = self._labels.get(stage.key) or Step(
                stage, *(within.system, within.part) if within else ()
            )
            for needed in stage.inputs:
                self._visit(needed, step)
            self._steps[stage.key] = step

    def _system(self, name: str, folds: Sequence["_Fold"]) -> SystemPlan:
        plan = SystemPlan(name)
        tests: dict[str, list[tuple[Decode, Speech]]] = {}
        for fold in folds:
            system, tuned = fold.system(name), fold.tuned(name)
            plan.models.append(system.model)
            plan.projections.append(system.projection)
            plan.tuned.append(tuned)
            plan.bounds += fold.bounds(name)
            for test in fold.task.corpus.tests:
                speech = fold.speech(test, system.features)
                decode = Decode(tuned, speech.unlabelled())
                self.label(decode, name, test, fold.part)
                tests.setdefault(test, []).append((decode, speech))
        for test, parts in tests.items():
            references = tuple(speech.texts for _, speech in parts if speech.texts)
            scoring_map = folds[0].task.corpus.scoring_map
            plan.scores[test] = Score(tuple(decode for decode, _ in parts), references, scoring_map)
            self.label(plan.scores[test], name, test)
        return plan


class _Fold:
    """Builds the stages of each system on one division of the corpus."""

    def __init__(self, plan: Plan, task: Task, part: str) -> None:
        self._plan, self._recipe, self.task, self.part = plan, plan._recipe, task, part
        self._systems: dict[str, _System] = {}

    def speech(self, split: str, features: FeatureSettings) -> Speech:
        speech = self.task.speech(split, features.front_end(self.task.sample_rate))
        self._plan.label(speech.features, None, split, self.part)
        return speech

    def system(self, name: str) -> _System:
        if name not in self._systems:
            self._systems[name] = system = self._build(self._recipe.systems[name])
            self._plan.label(system.model, name, self.part)
            self._plan.label(Align(system.model), name, self.part)
        return self._systems[name]

    def tuned(self, name: str) -> Tune:
        system, decode = (
            self.system(name),
            self._recipe.systems[name].decode.over(self._recipe.decode),
        )
        stage = Tune(system.model, self._recognition(system.features, decode), decode.tune)
        self._plan.label(stage, name, self.part)
        return stage

    def bounds(self, name: str) -> list[Bounds]:
        if (keys := self._recipe.bounds) is None:
            return []
        system = self.system(name)
        conditions = Content.of({u.id: u.condition for u in self.task.corpus.train})
        labels = self._labels(self.system(keys.parent), keys)
        stage = Bounds(labels, system.model.data.speech, system.space, conditions, keys.s)
        self._plan.label(stage, name, self.part)
        return [stage]

    def _build(self, keys: SystemSettings) -> _System:
        recipe, task = self._recipe, self.task
        parent = self.system(keys.parent) if keys.parent else None
        features = parent.features if parent else recipe.features
        features = keys.features.over(features) if keys.features else features
        speech = self.speech("train", features)
        data = TrainingSet(speech, task.training_lexicon, recipe.corpus.max_skipped)
        train = parent.size.over(recipe.train) if parent else recipe.train
        train = keys.train.over(train) if keys.train else train
        size = TrainSettings(gaussians=train.gaussians, mixtures=train.mixtures)

        projection, space = None, None
        if parent and not keys.features:
            projection, space = parent.projection, parent.space
        model: ModelStage
        if parent is None:
            model = FlatStart(data, _schedule(train, 0), task.units, recipe.hmm)
        elif keys.starts_afresh:
            if transform := keys.transform:
                splice = transform.splice if transform.input == "splice" else None
                per_class = needs_class_covariances(transform.method, transform.mllt)
                labels = self._labels(parent, transform)
                statistics = Statistics(labels, speech.unlabelled(), splice, per_class)
                projection = space = Transform(statistics, transform)
            aligned = train.aligned_passes or max(1, round(_ALIGNED_SHARE * train.passes))
            kind = InNewSpace if space else FromAlignment
            model = kind(data, _schedule(train, aligned), Align(parent.model), keys.tree, space)
        elif keys.train:
            model = Continued(data, _schedule(train, 0), parent.model)
        else:
            model = parent.model
        space = model if train.covariance == "mllt" else space
        return _System(features, size, projection, space, model)

    def _labels(self, system: _System, keys: ClassSettings) -> Label:
        classes = ClassSettings(classes=keys.classes, silence_weight=keys.silence_weight)
        labels = Label(Align(system.model), classes)
        aligner = next(name for name, built in self._systems.items() if built is system)
        self._plan.label(labels, aligner, keys.classes, self.part)
        return labels

    def _recognition(self, features: FeatureSettings, keys: DecodeSettings) -> Recognition:
        task = self.task
        weight, beam = _SEARCH_DEFAULTS[task.corpus.unit]
        search = SearchSettings(
            keys.grammar_weight or weight,
            keys.insertion_penalty,
            keys.beam or beam,
            keys.max_active,
        )
        dev = self.speech("dev", features)
        return Recognition(
            task.lexicon, task.grammar(keys.grammar), search, dev, task.corpus.scoring_map
        )


def _schedule(train: TrainSettings, aligned_passes: int) -> Schedule:
    shared = {f.name: getattr(train, f.name) for f in fields(Schedule) if f.name != "viterbi"}
    return Schedule(
        **shared | {"aligned_passes": aligned_passes}, viterbi=train.algorithm == "viterbi"
    )
