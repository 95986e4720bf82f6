"""What `--scheduler` names: a running scheduler, or a file that says how to start one."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from asrfx.engine.batch import BatchJobs
from asrfx.errors import InputError
from asrfx.recipe.block import Settings
from asrfx.recipe.loading import validated
from asrfx.recipe.sources import SHIPPED, read_with_includes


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


def find_scheduler(scheduler: str) -> str | BatchJobs:
    files = (Path(scheduler), SHIPPED / "conf" / "clusters" / f"{scheduler}.yaml")
    file = next((path for path in files if path.is_file()), None)
    if file is None and ":" not in scheduler:
        raise InputError(
            f"--scheduler {scheduler} is neither an address nor a file.\n"
            "  Give tcp://HOST:PORT, or a cluster file like those in conf/clusters."
        )
    if file is None:
        return scheduler
    document = read_with_includes(file)
    keys = validated(ClusterSettings, document.data, document.places)
    if keys.interface is None:
        raise InputError(
            f"{file}: interface is not set, and asrfx opens no port unless told where.\n"
            "  In a copy of the file, name the cluster's private network, such as ib0 or eth1."
        )
    return BatchJobs(file, **dict(keys))
