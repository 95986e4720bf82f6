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
from asrfx.engine.folders import claim_folder
from asrfx.engine.progress import Console
from asrfx.engine.store import Store
from asrfx.experiment.corpus import locate_corpus, prepare_for
from asrfx.experiment.results import describe_run
from asrfx.experiment.task import Task
from asrfx.experiment.work import Finished, Request, Work
from asrfx.recipe.cluster_file import find_scheduler
from asrfx.recipe.loading import LoadedRecipe, load_recipe

LOG = "run.log"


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
    `--set`. With `only`, the result has those systems alone, though the file keeps the others. A
    dry run or a stopped one returns no systems and leaves `results.json` alone. If a system fails,
    the others are finished and written before the error is raised.
    """
    only, overrides = ([x] if isinstance(x, str) else x for x in (only, overrides))
    console = Console(quiet)
    request = Request(Path(exp), only, stage, stop_stage, jobs, scheduler, dry_run)
    loaded = load_recipe(recipe if isinstance(recipe, str) else Path(recipe), overrides)
    finished = execute(loaded, Path(corpus) if corpus else None, request, console)
    for warning in finished.results["warnings"]:
        console.say(f"warning: {warning}")
    if finished.error:
        raise finished.error
    return finished.results | finished.requested


def execute(
    recipe: LoadedRecipe, corpus: Path | None, request: Request, console: Console
) -> Finished:
    recipe.select(request.only)
    store, folder = Store(request.exp), request.exp / recipe.name
    jobs = request.jobs or available_cores()
    with ExitStack() as stack:
        if not request.dry_run:
            claim_folder(folder)
            stack.enter_context(store.in_use())
            stack.enter_context(console.logging_to(folder / LOG))
        stack.enter_context(threadpool_limits(1))  # shards are the parallelism
        threads = stack.enter_context(closing(Threads(jobs)))
        for note in recipe.notes:
            console.say(note)
        recipe, prepared = prepare_for(
            recipe, locate_corpus(recipe, corpus, jobs, console), console
        )
        digests = partial(store.input_digests, map=threads.map, save=not request.dry_run)
        tasks = [Task(fold, prepared.sample_rate, digests) for fold in prepared.folds]
        work = Work(recipe, prepared, tasks, request, store, console)
        if request.dry_run:
            return Finished(describe_run(recipe, prepared, work.surveyed), {})
        work.note_stages()
        executor: Executor = threads
        if request.scheduler:
            cluster = Cluster(find_scheduler(request.scheduler), folder / "cluster-logs", console)
            executor = stack.enter_context(closing(cluster))
        return work.finish(executor, threads, jobs)
