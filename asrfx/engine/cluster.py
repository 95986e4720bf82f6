"""Shards on a Dask cluster, over a file system that all machines share."""

import asyncio
import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, InvalidStateError, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from asrfx import __version__
from asrfx.engine.batch import Batch, BatchJobs, ClusterError
from asrfx.engine.executors import Item, Result, in_order
from asrfx.engine.progress import Console
from asrfx.engine.stage import Cancelled
from asrfx.errors import InputError

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 60  # after which a scheduler counts as dead
_WATCH_SECONDS = 0.5
_NO_WORKER_SECONDS = 600  # then a run stops or, if its jobs are queued, says that it still waits
_CLOSE_SECONDS = 0.5


class Cluster:
    """`scheduler` is the address of a running one, or the jobs to start one with.

    Dask waits for ever for a worker, so a thread watches the cluster and ends every wait when
    there is no hope of one.
    """

    def __init__(self, scheduler: str | BatchJobs, logs: Path, console: Console) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask.\n  Install asrfx with the extra [cluster]."
            ) from error
        self._say, self._logs = console.say, logs
        self._batch: Batch | None = None
        self._dask = ExitStack()
        self._joined: Future[None] = Future()  # done when the first worker has
        self._ended: Future[None] = Future()  # holds the exception that ends every wait
        self._awaited: set[Future[Any]] = set()
        self._progressed = False  # whether a shard has come back since the watcher last looked
        self._threads = 0
        try:
            self._address = (
                scheduler if isinstance(scheduler, str) else self._start(scheduler, logs)
            )
            try:
                self._client = Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler {self._address}: {error}.\n  Check that the scheduler is running."
                ) from error
            self._dask.callback(self._client.close)
            threading.Thread(target=self._watch, name="asrfx-cluster", daemon=True).start()
            self._await(self._joined)
        except BaseException:
            self.close()
            raise

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        import cloudpickle  # Dask's. It sends a plugin whole, which workers could not import.

        # The task, with its model, travels once. As a task's result, and not scattered data, it
        # is made again if the worker that holds it dies. Bytes keep Dask from looking inside.
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # "large graph"
            shared = self._submit(_receive, cloudpickle.dumps(task), __version__)
        shards = (_Shard(self._submit(_call, shared, pickle.dumps(i)), self._fetch) for i in items)
        return in_order(shards, 2 * max(self._threads, 2))

    def close(self) -> None:
        """End every wait and cancel the jobs, at once. Any thread may call this, and again."""
        self._end(Cancelled())
        if self._batch:
            self._batch.close()
        # Dask takes leave of each worker, and of a dead scheduler, at length.
        closing = threading.Thread(target=_close_quietly, args=(self._dask.pop_all(),), daemon=True)
        closing.start()
        closing.join(_CLOSE_SECONDS)

    def _start(self, keys: BatchJobs, logs: Path) -> str:
        """Start a scheduler in this process, submit the jobs, and return its address."""
        from distributed import Scheduler, SpecCluster

        options = {
            "interface": keys.interface,
            "dashboard": False,
            "dashboard_address": "127.0.0.1:0",
            "allowed_failures": keys.jobs + 2,  # at the walltime a shard may see every job end
        }
        try:
            spec = {"cls": Scheduler, "options": options}
            self._own = SpecCluster(scheduler=spec, silence_logs=logging.CRITICAL)
            self._dask.callback(self._own.close)
            self._batch = Batch(keys, self._own.scheduler_address, logs, self._say)
            self._batch.fill()
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"{keys.file}: {error}.\n  Check the file, and that jobs can be submitted."
            ) from error
        return str(self._own.scheduler_address)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self._client.submit(function, *arguments, pure=False)
        except Exception:
            if self._client.status == "running":
                raise
        self._end(self._lost())
        return self._ended.result()

    def _fetch(self, future: Any) -> Any:
        from distributed import KilledWorker

        async def fetch() -> Any:
            try:
                return await future
            except KilledWorker as error:
                where = f" Their logs are in {self._logs}." if self._batch else ""
                raise ClusterError(
                    f"one shard lost every worker that tried it.{where}\n"
                    "  Give the workers more memory or more time"
                ) from error
            except CancelledError:  # as every shard is when the connection breaks
                self._end(self._lost())

        if self._ended.done():
            self._ended.result()
        loop: Any = self._client.loop
        result = self._await(asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop))
        self._progressed = True
        return result

    def _await(self, future: Future[Any]) -> Any:
        self._awaited.add(future)
        try:
            wait([future, self._ended], return_when=FIRST_COMPLETED)
        finally:
            self._awaited.discard(future)
        return (self._ended if self._ended.done() else future).result()

    def _end(self, reason: Exception) -> None:
        with suppress(InvalidStateError):  # the first reason stands
            self._ended.set_exception(reason)

    def _lost(self) -> ClusterError:
        return ClusterError(f"the scheduler at {self._address} is gone, or does not answer")

    def _watch(self) -> None:
        alone_since = None
        try:
            while not self._ended.done():
                self._count_threads()
                progressed, self._progressed = self._progressed, False
                needed = progressed or bool(self._awaited)
                if self._batch:
                    workers = self._own.sync(_worker_names, self._own.scheduler)
                    self._batch.tend(workers, needed=needed, progressed=progressed)
                if self._threads and not self._joined.done():
                    self._joined.set_result(None)
                alone_since = (
                    self._while_alone(alone_since) if needed and not self._threads else None
                )
                wait([self._ended], _WATCH_SECONDS)
        except Exception as error:
            self._end(error)

    def _count_threads(self) -> None:
        try:
            self._threads = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        except (OSError, AttributeError) as error:  # a closed client's `scheduler` is None
            raise self._lost() from error

    def _while_alone(self, since: float | None) -> float:
        """Say that no worker is there, or give up. Return when the present wait began."""
        if since is None:
            limit = "" if self._batch else f" up to {_NO_WORKER_SECONDS / 60:g} minutes"
            left = "No worker is left. " * self._joined.done()
            self._say(f"{left}Waiting{limit} for a worker to join the cluster.")
        elif time.monotonic() - since < _NO_WORKER_SECONDS:
            return since
        elif self._batch:
            self._say("Still waiting for the batch system to start a worker.")
        else:
            raise ClusterError(
                f"the scheduler at {self._address} has no worker.\n"
                f"  Start some with `dask worker {self._address}`"
            )
        return time.monotonic()


@dataclass(frozen=True)
class _Shard:
    """A Dask future that never blocks on a cluster that is lost or closed."""

    future: Any
    fetch: Callable[[Any], Any]

    def result(self) -> Any:
        return self.fetch(self.future)

    def cancel(self) -> None:
        self.future.release()  # `cancel` would wait for the scheduler's answer


async def _worker_names(scheduler: Any) -> set[str]:
    return {worker.name for worker in scheduler.workers.values()}


def _close_quietly(stack: ExitStack) -> None:
    with suppress(OSError):
        stack.close()


def _receive(task: bytes, version: str) -> Any:
    if version != __version__:
        raise ClusterError(
            f"a worker has asrfx {__version__}, and this is {version}.\n  Install one on all"
        )
    return pickle.loads(task)  # a message from our own client, never a file


def _call(task: Callable[[Any], Result], item: bytes) -> Result:
    _hold_blas_to_one_thread()
    return task(pickle.loads(item))


@cache
def _hold_blas_to_one_thread() -> None:
    threadpool_limits(1)
