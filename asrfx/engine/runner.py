"""Running stages: each after its inputs, reused when the store has it, several at once."""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

from asrfx.engine.digests import data_digest
from asrfx.engine.executors import Executor
from asrfx.engine.progress import Console, Progress
from asrfx.engine.stage import Cancelled, Job, Record, Stage
from asrfx.engine.store import Store
from asrfx.errors import InputError, listing

_MAX_STAGES_AT_ONCE = 4  # enough to fill the gaps in each other's work, and bounded in memory


@dataclass(frozen=True)
class Step:
    """A stage, under the name of the first system that needs it."""

    stage: Stage
    system: str | None = None
    part: str = ""  # a split or a fold

    @property
    def title(self) -> str:
        return " ".join(filter(None, (self.stage.name, self.system, self.part)))


@dataclass(frozen=True)
class Outcome:
    step: Step
    reason: str | None  # why it ran, or None if it was reused
    manifest: Record  # empty in a dry run, for a stage that would run

    @property
    def record(self) -> Record:
        return self.manifest["record"]  # type: ignore[no-any-return]


@dataclass
class Runner:
    store: Store
    console: Console
    previous: Mapping[str, Any]  # the settings under each title in the recipe's last run
    force_from: str | None = None
    _forced: set[str] = field(default_factory=set)
    _stopping: threading.Event = field(default_factory=threading.Event)

    def dry_run(self, steps: Sequence[Step]) -> list[Outcome]:
        self._mark_forced(steps)
        return [self._look_up(step) for step in steps]

    def run(
        self, steps: Sequence[Step], executor: Executor, threads: Executor, jobs: int
    ) -> list[Outcome]:
        """`steps` lists each stage after its inputs."""
        self._mark_forced(steps)
        outcomes: dict[str, Outcome] = {}
        waiting = list(steps)
        running: set[Future[Outcome]] = set()
        width = min(jobs, _MAX_STAGES_AT_ONCE)
        with ThreadPoolExecutor(width, "asrfx-stage") as drivers:
            try:
                while waiting or running:
                    ready = [s for s in waiting if all(i.key in outcomes for i in s.stage.inputs)]
                    for step in ready[: width - len(running)]:
                        waiting.remove(step)
                        running.add(drivers.submit(self._obtain, step, executor, threads))
                    done, running = wait(running, return_when=FIRST_COMPLETED)
                    for outcome in (future.result() for future in done):
                        outcomes[outcome.step.stage.key] = outcome
            except BaseException:
                self._stopping.set()
                raise
        if reused := [o.step.title for o in outcomes.values() if o.reason is None]:
            self.console.say(f"Reused {len(reused)} of {len(steps)} stages: {listing(reused)}.")
        return [outcomes[step.stage.key] for step in steps]

    def _mark_forced(self, steps: Sequence[Step]) -> None:
        for stage in (step.stage for step in steps):
            if stage.name == self.force_from or any(i.key in self._forced for i in stage.inputs):
                self._forced.add(stage.key)

    def _look_up(self, step: Step) -> Outcome:
        key = step.stage.key
        if key in self._forced:
            return Outcome(step, f"--stage {self.force_from}", {})
        if manifest := self.store.manifest(key):
            return Outcome(step, None, manifest)
        if self.store.folder(key).exists():
            return Outcome(step, "its stored output was damaged", {})
        before = self.previous.get(step.title, step.stage.settings)
        changed = list(_differences(before, step.stage.settings))
        return Outcome(step, f"changed: {listing(changed, 4)}" if changed else "new", {})

    def _obtain(self, step: Step, executor: Executor, threads: Executor) -> Outcome:
        if (outcome := self._look_up(step)).reason is None:
            return outcome
        stage, progress = step.stage, Progress(self.console, step.title)

        def waiting() -> None:
            if self._stopping.is_set():
                raise Cancelled
            progress.status = "(another run is making it)"
            progress.show(0, 1)

        try:
            with self.store.lock(stage.key, waiting):
                if (outcome := self._look_up(step)).reason is None:
                    return outcome
                progress.status = ""
                folder = self.store.begin(stage.key, resume=stage.key not in self._forced)
                job = Job(folder, self.store, executor, threads, progress, self._stopping)
                started, busy = time.perf_counter(), time.thread_time()
                record = stage.run(job)
                details = {
                    "settings": stage.settings,
                    "seconds": round(time.perf_counter() - started, 3),
                    "cpu_seconds": round(time.thread_time() - busy + job.worker_seconds, 3),
                    "record": record,
                }
                manifest = self.store.finish(stage.key, details)
        except InputError as error:
            raise InputError(f"{step.title}: {error}") from error
        finally:
            progress.close()
        self.console.say(f"{step.title}: {manifest['seconds']:.1f} s ({outcome.reason})")
        return Outcome(step, outcome.reason, manifest)


def _differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in new | old:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}" if path else key)
    elif data_digest(old) != data_digest(new):
        yield path
