"""From a system's recipe keys to the stages that make it."""

from dataclasses import dataclass, fields, replace
from typing import TypeVar

from asrfx.engine.runner import Step
from asrfx.engine.stage import Stage
from asrfx.experiment.task import Task
from asrfx.recipe.mce_keys import MceSettings
from asrfx.recipe.schema import (
    ClassSettings,
    DiscriminativeSettings,
    FeatureSettings,
    Recipe,
    SystemSettings,
    TrainSettings,
)
from asrfx.search.decoder import SearchSettings
from asrfx.stages.discriminative import Discriminative, Lattices
from asrfx.stages.filterbank import plan_filterbank
from asrfx.stages.likelihood import Continued, FlatStart, FromAlignment, InNewSpace
from asrfx.stages.mce import plan_mce
from asrfx.stages.models import Align, ModelStage, TrainingSet
from asrfx.stages.projection import Bounds, Label, Projected, Statistics, Transform
from asrfx.stages.recognition import Recognition, Tune
from asrfx.stages.shards import Speech
from asrfx.training.likelihood import Schedule
from asrfx.transforms.projections import needs_class_covariances

AnyStage = TypeVar("AnyStage", bound=Stage)

# Where tuning starts, by what the corpus's tokens are. Chosen on development speakers.
_SEARCH_DEFAULTS = {
    "word": SearchSettings(12.0, -20.0, beam=220.0),
    "phone": SearchSettings(10.0, 2.0, beam=80.0, exit_share=0.55),
}
_ALIGNED_SHARE = 0.5  # of the passes of a system that starts from an alignment
_LATTICE_SHARE = 0.85  # at most, of the search's beam: a lattice holds only what that kept


@dataclass(frozen=True)
class System:
    """A system's last model, and what its children inherit."""

    name: str
    model: ModelStage
    features: FeatureSettings
    speeds: tuple[float, ...] | None
    train: TrainSettings
    projection: Projected | None
    space: Projected | ModelStage | None  # the projection, or the last model to change it


class Builder:
    """Builds systems on one fold of the corpus, and names their stages in `labels`."""

    def __init__(self, recipe: Recipe, task: Task, labels: dict[str, Step], fold: str) -> None:
        self._recipe, self.task, self._labels, self._fold = recipe, task, labels, fold
        self._systems: dict[str, System] = {}

    def label(self, stage: AnyStage, system: str | None, part: str = "") -> AnyStage:
        self._labels.setdefault(stage.key, Step(stage, system, f"{part} {self._fold}".strip()))
        return stage

    def speech(
        self, split: str, features: FeatureSettings, speeds: tuple[float, ...] | None = None
    ) -> Speech:
        speech = self.task.speech(split, features, speeds)
        self.label(speech.features, None, split)
        if warps := speech.features.warps:
            self.label(warps.model, None, "warp model")
            self.label(warps, None, f"{split} warps")
        return speech

    def system(self, name: str) -> System:
        if name not in self._systems:
            keys = self._recipe.systems[name]
            system = self._likelihood_system(name, keys)
            self.label(system.model, name)
            if keys.discriminative:
                system = replace(system, model=self._discriminative(system, keys.discriminative))
            self.label(system.model, name)
            if keys.mce:
                model = self.label(self._mce(system, keys.mce), name)
                system = replace(system, model=model, space=model)
            self._systems[name] = system
        return self._systems[name]

    def tuned(self, name: str) -> Tune:
        system = self.system(name)
        keys = self._recipe.systems[name].decode.over(self._recipe.decode)
        stage = Tune(system.model, self._recognition(system), keys.tune, keys.consensus)
        return self.label(stage, name)

    def bounds(self, name: str) -> Bounds | None:
        if (keys := self._recipe.bounds) is None:
            return None
        system = self.system(name)
        labels = self._classes(self.system(keys.parent), system.speeds, keys)
        speech, conditions = system.model.data.speech, self.task.conditions(system.speeds)
        return self.label(
            Bounds(labels, speech.unlabelled(), system.space, conditions, keys.s), name
        )

    def _training_set(
        self, features: FeatureSettings, speeds: tuple[float, ...] | None
    ) -> TrainingSet:
        speech = self.speech("train", features, speeds)
        return TrainingSet(speech, self.task.training_lexicon, self._recipe.corpus.max_skipped)

    def _likelihood_system(self, name: str, keys: SystemSettings) -> System:
        recipe = self._recipe
        parent = self.system(keys.parent) if keys.parent else None
        features, train = recipe.resolve(keys, (parent.features, parent.train) if parent else None)
        speeds = keys.speeds or (parent.speeds if parent else None)
        data = self._training_set(features, speeds)

        projection, space = None, None
        if parent and features.model_dump() == parent.features.model_dump():
            projection, space = parent.projection, parent.space
        model: ModelStage
        if parent is None:
            model = FlatStart(data, _schedule(train, 0), self.task.units, recipe.hmm)
        elif keys.starts_afresh:
            if new := self._projection(keys, parent, data.speech.unlabelled(), speeds):
                projection = space = new
            aligned = train.aligned_passes or max(1, round(_ALIGNED_SHARE * train.passes))
            kind = InNewSpace if space else FromAlignment
            alignment = self._alignment(parent, speeds)
            model = kind(data, _schedule(train, aligned), alignment, keys.tree, space)
        elif keys.train:
            model = Continued(data, _schedule(train, 0), parent.model)
        else:
            return replace(parent, name=name)
        space = model if train.covariance == "mllt" else space
        return System(name, model, features, speeds, train, projection, space)

    def _projection(
        self, keys: SystemSettings, parent: System, speech: Speech, speeds: tuple[float, ...] | None
    ) -> Projected | None:
        if transform := keys.transform:
            splice = transform.splice if transform.input == "splice" else None
            per_class = needs_class_covariances(transform.method, transform.mllt)
            labels = self._classes(parent, speeds, transform)
            return Transform(Statistics(labels, speech, splice, per_class), transform)
        if keys.filterbank_transform:
            labels = self._classes(parent, speeds, ClassSettings())
            return plan_filterbank(labels, speech, keys.filterbank_transform)
        return None

    def _alignment(self, aligner: System, speeds: tuple[float, ...] | None) -> Align:
        other = None if speeds == aligner.speeds else self._training_set(aligner.features, speeds)
        return self.label(Align(aligner.model, other), aligner.name)

    def _classes(
        self, aligner: System, speeds: tuple[float, ...] | None, keys: ClassSettings
    ) -> Label:
        classes = ClassSettings(classes=keys.classes, silence_weight=keys.silence_weight)
        return self.label(
            Label(self._alignment(aligner, speeds), classes), aligner.name, keys.classes
        )

    def _discriminative(self, system: System, keys: DiscriminativeSettings) -> ModelStage:
        recognition = self._recognition(system)
        search = recognition.search
        beam = keys.lattice_beam * search.grammar_weight
        search = replace(search, beam=max(search.beam, beam / _LATTICE_SHARE))
        search = replace(search, exit_share=max(search.exit_share, beam / search.beam))
        lattices = Lattices(system.model, self.task.weak_grammar(keys.grammar), search, beam)
        return Discriminative(system.model.data, lattices, keys, recognition)

    def _mce(self, system: System, keys: MceSettings) -> ModelStage:
        recognition = self._recognition(system)
        grammar = self.task.weak_grammar("unigram", strings=not recognition.grammar.value.isolated)
        return plan_mce(system.model, keys, grammar, recognition, system.projection)

    def _recognition(self, system: System) -> Recognition:
        task, keys = self.task, self._recipe.systems[system.name].decode.over(self._recipe.decode)
        given = keys.model_dump(exclude={"grammar", "tune", "consensus"}, exclude_none=True)
        return Recognition(
            task.lexicon,
            task.grammar(keys.grammar),
            replace(_SEARCH_DEFAULTS[task.corpus.unit], **given),
            self.speech("dev", system.features),
            task.corpus.scoring_map,
        )


def _schedule(train: TrainSettings, aligned_passes: int) -> Schedule:
    shared = {f.name: getattr(train, f.name) for f in fields(Schedule) if f.name != "viterbi"}
    shared["aligned_passes"] = aligned_passes
    return Schedule(**shared, viterbi=train.algorithm == "viterbi")
