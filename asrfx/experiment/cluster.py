"""Shards on a Dask cluster, over a file system that all machines share."""

import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

from pydantic import Field
from threadpoolctl import threadpool_limits

from asrfx import __version__
from asrfx.errors import InputError
from asrfx.experiment.executors import Item, Result, in_order
from asrfx.experiment.progress import Console
from asrfx.experiment.recipe import validated
from asrfx.experiment.settings import Settings
from asrfx.experiment.sources import SHIPPED, read_with_includes

_CONNECT_SECONDS = 10


class ClusterSettings(Settings):
    kind: Literal["slurm", "sge", "pbs"]
    interface: str | None = None  # the network on which workers reach this machine
    jobs: int = Field(10, ge=1)
    cores: int = Field(4, ge=1)  # for each job
    memory: str = "8GB"
    walltime: str = "04:00:00"
    queue: str | None = None
    directives: list[str] = Field(default_factory=list)
    prologue: list[str] = Field(default_factory=list)


class Cluster:
    """`scheduler` is the address of a running one, or a file that says how to start one."""

    def __init__(self, scheduler: str, logs: Path, console: Console) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask.\n  Install asrfx with the extra [cluster]."
            ) from error
        files = (Path(scheduler), SHIPPED / "conf" / "clusters" / f"{scheduler}.yaml")
        file = next((path for path in files if path.is_file()), None)
        if file is None and ":" not in scheduler:
            raise InputError(
                f"--scheduler {scheduler} is neither an address nor a file.\n"
                "  Give tcp://HOST:PORT, or a cluster file like those in conf/clusters."
            )
        with ExitStack() as stack:
            target = stack.enter_context(_start(file, logs)) if file else scheduler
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


def _start(file: Path, logs: Path) -> Any:
    import dask_jobqueue

    document = read_with_includes(file)
    keys = validated(ClusterSettings, document.data, document.places)
    if keys.interface is None:
        raise InputError(
            f"{file}: interface is not set, and asrfx opens no port unless told where.\n"
            "  In a copy of the file, name the cluster's private network, such as ib0 or eth1."
        )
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
            f"{file}: {error}.\n  Check the file, and that jobs can be submitted."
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
