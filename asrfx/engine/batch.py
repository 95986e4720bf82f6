"""Dask workers as jobs of a batch system: submitting, replacing and cancelling them.

dask-jobqueue writes the scripts. Its own clusters would not do: they only log a refused
submission, and never replace a job that has ended.
"""

import math
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from asrfx.errors import counted

_STATUS = {"slurm": ["squeue", "-h", "-j"], "sge": ["qstat", "-j"], "pbs": ["qstat"]}
_NO_SUCH_JOB = re.compile(r"invalid job id|do not exist|unknown job id|has finished", re.I)
_RESTART_SECONDS = 15.0  # in which a job may restart its own worker
_STATUS_SECONDS = 30.0  # between questions to the batch system
_COMMAND_SECONDS = 120.0
_CANCEL_SECONDS = 0.5
_TRIES = 3  # jobs for each one asked for, with no shard finished in between


class ClusterError(OSError):
    """No more shards can run. Unlike an `InputError`, this is no one system's fault."""


@dataclass(frozen=True)
class BatchJobs:
    """The workers to ask a batch system for."""

    file: Path  # where this was written, for messages
    kind: str
    interface: str
    jobs: int
    cores: int
    memory: str
    walltime: str
    queue: str | None
    directives: list[str]
    prologue: list[str]


def describe_job(keys: BatchJobs, scheduler: str, name: str, logs: Path) -> Any:
    """Return dask-jobqueue's `Job` for one worker, which asks for its cores and memory."""
    import dask_jobqueue

    def job(directives: list[str]) -> Any:
        return getattr(dask_jobqueue, f"{keys.kind.upper()}Cluster").job_cls(
            scheduler,
            name=name,
            cores=keys.cores,
            processes=1,  # threads share one copy of the model
            memory=keys.memory,
            walltime=keys.walltime,
            queue=keys.queue,
            interface=keys.interface,
            job_extra_directives=directives,
            job_script_prologue=keys.prologue,
            log_directory=os.fspath(logs),
            worker_extra_args=["--no-dashboard"],
        )

    plain = job(keys.directives)
    if keys.kind != "sge":
        return plain
    # Each site names these as it likes, so dask-jobqueue asks for neither. The user's names win.
    usual = []
    if keys.cores > 1 and not re.search(r"\s-pe\s", plain.job_header):
        usual.append(f"-pe smp {keys.cores}")
    if not re.search(r"\s-l\s.*(mem|ram|rss|h_data)\w*=", plain.job_header):
        usual.append(
            f"-l mem_free={math.ceil(plain.worker_memory / keys.cores / 2**20)}M"
        )  # a slot
    return job(usual + keys.directives)


@dataclass
class _Submitted:
    id: str
    cancel_command: str
    seen: float | None = None  # when its worker was last connected


class Batch:
    """One run's jobs. Only `close` may be called while another method runs."""

    def __init__(
        self, keys: BatchJobs, scheduler: str, logs: Path, say: Callable[[str], None]
    ) -> None:
        self._keys, self._scheduler, self._logs, self._say = keys, scheduler, logs, say
        self._jobs: dict[str, _Submitted] = {}  # by the worker's name
        self._names = (f"asrfx-{n}" for n in count())
        self._asked = time.monotonic()
        self._closed = False
        self._ended = 0  # jobs, since a shard was last finished

    def fill(self) -> None:
        """Submit jobs until there are as many as the file asks for."""
        while len(self._jobs) < self._keys.jobs and not self._closed:
            name = next(self._names)
            self._jobs[name] = _submit(describe_job(self._keys, self._scheduler, name, self._logs))
        if self._closed:  # meanwhile
            self.close()

    def tend(self, workers: Collection[str], *, needed: bool, progressed: bool) -> None:
        """Note which `workers` are connected and, if they are `needed`, replace ended jobs."""
        now = time.monotonic()
        for name in self._jobs.keys() & workers:
            self._jobs[name].seen = now
        if progressed:
            self._ended = 0
        if not needed:
            return
        ask = not workers and now - self._asked > _STATUS_SECONDS
        if ask:
            self._asked = now
        ended = [
            name
            for name, job in list(self._jobs.items())
            if (now - job.seen > _RESTART_SECONDS if job.seen else ask and self._is_gone(job))
        ]
        if not ended or self._closed:
            return
        _cancel([self._jobs.pop(name) for name in ended])
        self._ended += len(ended)
        if self._ended >= _TRIES * self._keys.jobs and not workers:
            raise ClusterError(
                f"{self._ended} jobs in a row ended before a worker finished a shard.\n"
                f"  Their logs are in {self._logs}.\n"
                f"  Check interface, prologue, memory and walltime in {self._keys.file}"
            )
        self._say(f"{counted(len(ended), 'worker job')} ended. Submitting as many again.")
        try:
            self.fill()
        except ClusterError as error:
            if not self._jobs:
                raise ClusterError(f"no worker is left, and {error}") from error
            self._say(f"Going on with fewer workers, as {error}.")

    def close(self) -> None:
        self._closed = True
        jobs, self._jobs = self._jobs, {}
        _cancel(list(jobs.values()))

    def _is_gone(self, job: _Submitted) -> bool:
        """Whether the batch system says so. One that does not answer may still hold the job."""
        try:
            done = _run([*_STATUS[self._keys.kind], job.id])
        except (OSError, subprocess.TimeoutExpired):
            return False
        if done.returncode:
            return bool(_NO_SUCH_JOB.search(done.stdout + done.stderr))
        return not done.stdout.strip()


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_COMMAND_SECONDS,
    )


def _submit(job: Any) -> _Submitted:
    with tempfile.NamedTemporaryFile("w", suffix=".sh") as script:
        script.write(job.job_script())
        script.flush()
        try:
            done = _run([job.submit_command, script.name])
        except (OSError, subprocess.TimeoutExpired) as error:
            raise ClusterError(f"{job.submit_command} could not be run: {error}") from error
    if done.returncode or not (number := re.search(job.job_id_regexp, done.stdout)):
        answer = " ".join((done.stderr + done.stdout).split()).rstrip(".") or "it gave no reason"
        raise ClusterError(f"{job.submit_command} refused the job: {answer}")
    return _Submitted(number["job_id"], job.cancel_command)


def _cancel(jobs: Collection[_Submitted]) -> None:
    """Slow commands are left to finish, in a session that a second Ctrl-C does not reach."""
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    commands = []
    for job in jobs:
        with suppress(OSError):  # a worker that finds no scheduler ends its job anyway
            command = [job.cancel_command, job.id]
            commands.append(subprocess.Popen(command, start_new_session=True, **silent))
    deadline = time.monotonic() + _CANCEL_SECONDS
    for process in commands:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(deadline - time.monotonic(), 0))
