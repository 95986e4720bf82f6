"""Running a recipe from end to end."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from asrfx.engine.cluster import Cluster
from asrfx.engine.executors import Executor, Threads, available_cores
from asrfx.engine.folders import claim_folder, read_json, write_json
from asrfx.engine.progress import Console
from asrfx.engine.runner import Runner
from asrfx.engine.store import STAGES, Store
from asrfx.errors import InputError
from asrfx.experiment.corpus import locate_corpus, prepare_corpus
from asrfx.experiment.plan import Plan
from asrfx.experiment.results import RESULTS, describe_run, publish_systems
from asrfx.experiment.task import Task
from asrfx.recipe.cluster_file import find_scheduler
from asrfx.recipe.loading import load_recipe
from asrfx.report.write import write_report
from asrfx.stages.flow import check_stage_name, up_to


def run(
    recipe: str | PathLike[str],
    *,
    corpus: str | PathLike[str] | None = None,
    exp: str | PathLike[str] = "exp",
    only: Sequence[str] = (),
    overrides: Sequence[str] = (),
    stage: str | None = None,
    stop_stage: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    quiet: bool = False,
) -> dict[str, Any]:
    """Run a recipe, as `asrfx run` does, and return what it writes to `results.json`.

    `recipe` is a shipped name or a YAML file. `overrides` holds `KEY=VALUE` strings, as for
    `--set`. A dry run or a stopped one returns no systems and leaves `results.json` alone.
    """
    check_stage_name(stage)
    check_stage_name(stop_stage)
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}.\n  Give 1 or more.")
    only, overrides = ([x] if isinstance(x, str) else x for x in (only, overrides))
    console, jobs = Console(quiet), jobs or available_cores()
    loaded = load_recipe(recipe if isinstance(recipe, str) else Path(recipe), overrides)
    loaded.select(only)
    store, folder = Store(Path(exp)), Path(exp) / loaded.name

    with ExitStack() as stack:
        if not dry_run:
            claim_folder(folder)
            stack.enter_context(store.in_use())
        stack.enter_context(threadpool_limits(1))  # shards are the parallelism
        threads = stack.enter_context(closing(Threads(jobs)))
        source = locate_corpus(loaded, Path(corpus) if corpus else None, jobs, console)
        prepared = prepare_corpus(source, loaded.settings, console)
        if loaded.small and prepared.hours < loaded.settings.small_below_hours:
            small = loaded.small.settings
            if any(getattr(small, k) != getattr(loaded.settings, k) for k in ("corpus", "hmm")):
                prepared = prepare_corpus(source, small, console)
            prepared = prepared.with_note(
                f"With under {loaded.settings.small_below_hours:g} hours of training speech, "
                "the recipe's smaller models are used."
            )
            loaded = loaded.small
        first = prepared.folds[0]
        kind = "SYNTHETIC speech" if first.synthetic else "speech"
        console.say(
            f"{loaded.name} on {first.name}: {prepared.hours:.2f} hours of training {kind}."
        )
        for note in prepared.notes:
            console.say(note)

        digests = partial(store.input_digests, map=threads.map, save=not dry_run)
        tasks = [Task(fold, prepared.sample_rate, digests) for fold in prepared.folds]
        plan = Plan(loaded.settings, tasks, loaded.select(only))
        steps = up_to(plan.steps, stop_stage)
        history = read_json(folder / STAGES).get("stages", {})
        runner = Runner(store, console, {k: v["settings"] for k, v in history.items()}, stage)
        if dry_run:
            return describe_run(loaded, prepared, runner.dry_run(steps))
        latest = {s.title: {"key": s.stage.key, "settings": s.stage.settings} for s in steps}
        partial_run = bool(only or stop_stage)  # then the other stages are still wanted
        write_json(
            folder / STAGES, {"format": 1, "stages": (history if partial_run else {}) | latest}
        )
        executor: Executor = threads
        if scheduler:
            cluster = Cluster(find_scheduler(scheduler), folder / "cluster-logs", console)
            executor = stack.enter_context(closing(cluster))
        outcomes = runner.run(steps, executor, threads, jobs)

        results = describe_run(loaded, prepared, outcomes)
        for warning in results["warnings"]:
            console.say(f"warning: {warning}")
        if stop_stage in (None, "score"):
            results["systems"] = publish_systems(loaded, plan, outcomes, store, folder)
            write_json(folder / RESULTS, results)
            write_report(results, folder)
        return results
