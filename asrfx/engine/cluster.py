"""Shards on a Dask cluster, over a file system that all machines share."""

import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from asrfx import __version__
from asrfx.engine.executors import Item, Result, in_order
from asrfx.engine.progress import Console
from asrfx.errors import InputError

_CONNECT_SECONDS = 10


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


class Cluster:
    """`scheduler` is the address of a running one, or the jobs to start one with."""

    def __init__(self, scheduler: str | BatchJobs, logs: Path, console: Console) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask.\n  Install asrfx with the extra [cluster]."
            ) from error
        with ExitStack() as stack:
            target = scheduler
            if isinstance(scheduler, BatchJobs):
                target = stack.enter_context(_start(scheduler, logs))
            try:
                client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler {scheduler}: {error}.\n  Check that the scheduler is running."
                ) from error
            stack.callback(client.close)
            if not client.nthreads():
                console.say("Waiting for a worker to join the cluster.")
                client.wait_for_workers(1)
            self._client, self._stack = client, stack.pop_all()

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        # The task, with its model, travels once. As a task's result, and not scattered data, it
        # is made again if the worker that holds it dies. Bytes keep Dask from looking inside.
        submit = partial(self._client.submit, pure=False)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # "large graph"
            shared = submit(_receive, pickle.dumps(task), __version__)
        ahead = 2 * max(sum(self._client.nthreads().values()), 2)
        return in_order((submit(_call, shared, pickle.dumps(item)) for item in items), ahead)

    def close(self) -> None:
        self._stack.close()


def _start(keys: BatchJobs, logs: Path) -> Any:
    import dask_jobqueue

    kind = getattr(dask_jobqueue, f"{keys.kind.upper()}Cluster")
    try:
        return kind(
            n_workers=keys.jobs,
            cores=keys.cores,
            processes=1,  # threads share one copy of the model
            memory=keys.memory,
            walltime=keys.walltime,
            queue=keys.queue,
            interface=keys.interface,
            job_extra_directives=keys.directives,
            job_script_prologue=keys.prologue,
            log_directory=os.fspath(logs),
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard"],
        )
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{keys.file}: {error}.\n  Check the file, and that jobs can be submitted."
        ) from error


def _receive(task: bytes, version: str) -> Any:
    if version != __version__:
        raise InputError(
            f"a worker has asrfx {__version__}, and this is {version}.\n  Install one on all."
        )
    return pickle.loads(task)  # a message from our own client, never a file


def _call(task: Callable[[Any], Result], item: bytes) -> Result:
    _hold_blas_to_one_thread()
    return task(pickle.loads(item))


@cache
def _hold_blas_to_one_thread() -> None:
    threadpool_limits(1)
