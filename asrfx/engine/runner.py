"""Running stages: each after its inputs, reused when the store has it, several at once."""

import heapq
import queue
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

from asrfx.engine.cores import hold_this_thread
from asrfx.engine.digests import data_digest
from asrfx.engine.display import Display
from asrfx.engine.executors import Executor
from asrfx.engine.grounds import Grounds, doubt_about
from asrfx.engine.progress import Console, Progress
from asrfx.engine.stage import Cancelled, Job, Record, Stage
from asrfx.engine.store import FORMAT, Store
from asrfx.errors import InputError, listing
from asrfx.memory import release_memory
from asrfx.plugins.reads import reporting_to

_MAX_STAGES_AT_ONCE = 4  # enough to fill the gaps in each other's work, and bounded in memory
_REFRESH_SECONDS = 0.2
_GRACE_SECONDS = 1.0  # for stages to stop; one that is inside a long kernel is left behind


@dataclass(frozen=True)
class Step:
    """A stage, under the name of the first system that needs it."""

    stage: Stage
    system: str | None = None
    part: str = ""  # a split, a fold or a repeat
    seed: int = 0

    @property
    def title(self) -> str:
        return " ".join(filter(None, (self.stage.name, self.system, self.part)))


@dataclass(frozen=True)
class Outcome:
    step: Step
    reason: str | None  # why it ran, or None if it was reused
    manifest: Record  # empty for a stage that has yet to run

    @property
    def record(self) -> Record:
        return self.manifest["record"]  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Failure:
    """A stage that raised `error`, or that needed the `culprit` which did."""

    step: Step
    culprit: Step
    error: BaseException


@dataclass
class Runner:
    store: Store
    console: Console
    previous: Mapping[str, Any]  # the settings under each title in the recipe's last run
    force_from: str | None = None
    _forced: set[str] = field(default_factory=set)
    _seals: dict[str, str | None] = field(default_factory=dict)  # of the stages found or made
    _stopping: threading.Event = field(default_factory=threading.Event)

    def survey(self, steps: Sequence[Step]) -> list[Outcome]:
        """Return what the store has, and why each other stage must run. Inputs come first."""
        for stage in (step.stage for step in steps):
            if stage.name == self.force_from or any(i.key in self._forced for i in stage.inputs):
                self._forced.add(stage.key)
        return [self.look_up(step) for step in steps]

    def run(
        self, steps: Sequence[Step], executor: Executor, threads: Executor, jobs: int
    ) -> Generator[Outcome | Failure, None, None]:
        """Make the stages, earlier ones first, and yield each as it ends. Close it to stop.

        A stage's error costs only the stages that need it. An OSError, such as a full disk, would
        meet every stage, so it ends the run. Work goes on while the caller is busy.
        """
        width = min(jobs, _MAX_STAGES_AT_ONCE)
        agenda = _Agenda(steps)
        events: queue.SimpleQueue[Step | Outcome | Failure] = queue.SimpleQueue()
        running: dict[str, Progress] = {}

        def drive() -> None:
            hold_this_thread()
            while step := agenda.take():
                running[step.stage.key] = progress = Progress(None, step.title)
                events.put(step)
                try:
                    events.put(self._obtain(step, executor, threads, progress))
                    agenda.finish(step)
                except BaseException as error:
                    for lost in (step, *agenda.abandon(step)):
                        events.put(Failure(lost, step, error))
                del running[step.stage.key]

        drivers = [threading.Thread(target=drive, daemon=True) for _ in range(width)]
        with closing(Display(self.console, [step.stage for step in steps], width)) as display:
            try:
                for driver in drivers:
                    driver.start()
                for _ in steps:
                    yield self._next_end(events, running, display)
            finally:
                self._stopping.set()
                agenda.close()
                deadline = time.monotonic() + _GRACE_SECONDS
                for driver in filter(threading.Thread.is_alive, drivers):
                    driver.join(max(deadline - time.monotonic(), 0))

    def _next_end(
        self,
        events: "queue.SimpleQueue[Step | Outcome | Failure]",
        running: Mapping[str, Progress],
        display: Display,
    ) -> Outcome | Failure:
        while True:
            display.refresh(list(running.values()))
            with suppress(queue.Empty):
                event = events.get(timeout=_REFRESH_SECONDS)
                if not isinstance(event, Step):
                    break
                display.began(event.stage)
        if isinstance(event, Failure):
            if isinstance(event.error, OSError) or not isinstance(event.error, Exception):
                raise event.error
            display.ended(event.step.stage, None)
            self.console.log(f"{event.step.title}: failed at {event.culprit.title}: {event.error}")
        else:
            display.ended(event.step.stage, seconds := event.manifest["seconds"])
            how = f"{seconds:.1f} s ({event.reason})" if event.reason else "reused after all"
            self.console.log(f"{event.step.title}: {how}")
        return event

    def look_up(self, step: Step) -> Outcome:
        """Its inputs must have been looked up or made."""
        key = step.stage.key
        self._seals[key] = None
        if key in self._forced:
            return Outcome(step, f"--stage {self.force_from}", {})
        if manifest := self.store.manifest(key):
            if manifest["format"] != FORMAT:
                return Outcome(step, "another version of asrfx made it", {})
            if doubt := doubt_about(manifest, self._input_seals(step.stage)):
                return Outcome(step, doubt, {})
            self._seals[key] = manifest["seal"]
            return Outcome(step, None, manifest)
        if self.store.folder(key).exists():
            return Outcome(step, "its stored output was damaged", {})
        before = self.previous.get(step.title, step.stage.settings)
        changed = list(_differences(before, step.stage.settings))
        return Outcome(step, f"changed: {listing(changed, 4)}" if changed else "new", {})

    def _input_seals(self, stage: Stage) -> list[str | None]:
        return [self._seals[needed.key] for needed in stage.inputs]

    def _obtain(
        self, step: Step, executor: Executor, threads: Executor, progress: Progress
    ) -> Outcome:
        def waiting() -> None:
            if self._stopping.is_set():
                raise Cancelled
            progress.status = "(another run is making it)"

        stage = step.stage
        with self.store.lock(stage.key, waiting):
            if (outcome := self.look_up(step)).reason is None:
                return outcome
            progress.status = ""
            grounds, forced = Grounds(self._input_seals(stage), stage.files()), self._forced
            folder = self.store.begin(
                stage.key, lambda work: stage.key not in forced and grounds.resumes(work)
            )
            job = Job(folder, self.store, executor, threads, progress, self._stopping)
            job.on_reads = grounds.kept_in(folder)
            started, busy = time.perf_counter(), time.thread_time()
            with reporting_to(job.on_reads):
                record = stage.run(job)
            release_memory()  # or the next stage's large arrays would come on top of its holes
            if [self.store.seal(one.key) for one in stage.inputs] != self._input_seals(stage):
                shutil.rmtree(folder)
                raise InputError(
                    "another run replaced its input.\n  Run again when that has ended."
                )
            details = {
                "settings": stage.settings,
                "seconds": round(time.perf_counter() - started, 3),
                "cpu_seconds": round(time.thread_time() - busy + job.worker_seconds, 3),
                "record": record,
            }
            manifest = self.store.finish(stage.key, details | grounds.confirmed())
            self._seals[stage.key] = manifest["seal"]
            return Outcome(step, outcome.reason, manifest)


class _Agenda:
    """Hands out the earliest step whose inputs are made. Threads share it."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps, self._closed, self._changed = steps, False, threading.Condition()
        keys = {step.stage.key for step in steps}
        self._needs = {n: keys & {i.key for i in s.stage.inputs} for n, s in enumerate(steps)}
        self._users: dict[str, list[int]] = defaultdict(list)
        for n, needs in self._needs.items():
            for key in needs:
                self._users[key].append(n)
        self._ready = [n for n, needs in self._needs.items() if not needs]

    def take(self) -> Step | None:
        """Wait for a step, or return None once the agenda is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._ready or self._closed)
            return None if self._closed else self._steps[heapq.heappop(self._ready)]

    def finish(self, step: Step) -> None:
        with self._changed:
            for n in filter(self._needs.__contains__, self._users[step.stage.key]):
                self._needs[n].remove(step.stage.key)
                if not self._needs[n]:
                    heapq.heappush(self._ready, n)
            self._changed.notify_all()

    def abandon(self, step: Step) -> list[Step]:
        """Return the steps that can never run without this one, less those already given up."""
        lost = [step]
        with self._changed:
            for one in lost:
                users = self._users[one.stage.key]
                lost += [self._steps[n] for n in users if self._needs.pop(n, None)]
        return lost[1:]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()


def _differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in new | old:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}" if path else key)
    elif data_digest(old) != data_digest(new):
        yield path
