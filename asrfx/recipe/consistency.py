"""The faults of a recipe that lie between its keys."""

from collections.abc import Iterator, Sequence

from asrfx.errors import InputError, nearest
from asrfx.formats.yaml_file import Keys
from asrfx.recipe.report_keys import check as check_report
from asrfx.recipe.schema import FeatureSettings, Recipe, SystemSettings, TrainSettings

Faults = Iterator[tuple[Keys, str]]

_RESERVED = ("results.json", "stages.json", "report", "report.html", "cluster-logs", "run.log")
_ANY_RATE = 48_000  # the corpus's is not known yet


def inconsistencies(recipe: Recipe) -> Faults:
    resolved: dict[str, tuple[FeatureSettings, TrainSettings]] = {}
    for name, system in recipe.systems.items():
        at = ("systems", name)
        if name.casefold() in _RESERVED:
            yield at, "a run uses that name for its own files.\n  Rename the system."
        if system.parent is not None and system.parent not in resolved:
            yield (
                (*at, "from"),
                _no_system(system.parent, list(resolved), " stands before this one"),
            )
        elif system.parent is None and system.needs_parent:
            remedy = "Add `from:` with the name of a system to align the speech with."
            yield at, f"a system with no parent starts flat, with monophones.\n  {remedy}"
        parent = resolved.get(system.parent or "")
        resolved[name] = features, train = recipe.resolve(system, parent)
        yield from _training_faults(at, system, train)
        yield from _feature_faults(at, system, features, parent[0] if parent else features)
    yield from check_report(recipe.report, list(resolved))
    if recipe.bounds and recipe.bounds.parent not in resolved:
        yield ("bounds", "from"), _no_system(recipe.bounds.parent, list(resolved), " exists")


def _no_system(name: str, known: Sequence[str], where: str) -> str:
    hint = f"Did you mean '{nearest(name, known)}'?" if known else "Remove the key."
    return f"no system '{name}'{where}.\n  {hint}"


def _training_faults(at: Keys, system: SystemSettings, train: TrainSettings) -> Faults:
    if (system.discriminative or system.mce) and train.covariance in ("shared", "full", "mlt"):
        found = f"discriminative training cannot take {train.covariance} covariances."
        yield at, f"{found}\n  Start from a diagonal or MLLT system."
    if system.mce and train.adaptive:
        yield (
            (*at, "mce"),
            "MCE cannot take a speaker-adaptive system.\n  Start from one that is not.",
        )


def _feature_faults(
    at: Keys, system: SystemSettings, features: FeatureSettings, parents: FeatureSettings
) -> Faults:
    where = (*at, "features") if system.features else ("features",)
    try:
        front_end = features.front_end(_ANY_RATE)
    except InputError as error:
        if system.features or not system.parent:
            yield where, str(error)
        return
    timing = ("window_ms", "shift_ms", "sample_rate", "engine")
    if changed := [key for key in timing if getattr(features, key) != getattr(parents, key)]:
        remedy = f"Keep its {' and '.join(changed)}, or remove `from`."
        yield where, f"the frames would not match those of '{system.parent}'.\n  {remedy}"
    if system.filterbank_transform and system.transform:
        yield at, "both transform and filterbank_transform are set.\n  Keep one."
    if system.filterbank_transform and (fault := system.filterbank_transform.fault(front_end)):
        yield (*at, "filterbank_transform"), fault
    if transform := system.transform:
        spliced = transform.input == "splice"
        available = transform.splice * front_end.static_dim if spliced else front_end.dim
        if transform.dim > available:
            found = f"{transform.dim} is more than the {available} dimensions of its input."
            yield (*at, "transform", "dim"), f"{found}\n  Lower it, or splice more frames."
