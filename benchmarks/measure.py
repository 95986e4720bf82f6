"""Whole-process measurements, and the tasks that they are made on."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ASRFX = (sys.executable, "-m", "asrfx")
RECIPES = {"an4": "an4_baseline", "phones": "speechocean_phones", "fsdd": "fsdd_baseline"}
CORPORA = {"an4": "an4", "phones": "speechocean762", "fsdd": "fsdd"}
RELEASE = "fcecd54"


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    peak_gb: float = 0.0  # resident, mapped files included; 0 for a step inside a run
    output: str = ""
    log: str = ""  # standard error

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.wall + other.wall, self.cpu + other.cpu, max(self.peak_gb, other.peak_gb))


@dataclass(frozen=True)
class Timing:
    """A row of docs/performance.md."""

    work: str
    own: Cost
    others: dict[str, Cost] = field(default_factory=dict)  # that do the same work
    note: str = ""

    def record(self) -> dict:
        own = {key: round(getattr(self.own, key), 3) for key in ("wall", "cpu", "peak_gb")}
        others = {name: round(cost.wall, 3) for name, cost in self.others.items()}
        return {"work": self.work, **own, "others": others, "note": self.note}

    def print(self) -> None:
        """For `timings_of`, from a script that needs a process of its own."""
        print(json.dumps(self.record()), flush=True)


class Missing(Exception):
    """A section needs an environment variable that is not set."""


def needed(variable: str) -> Path:
    if variable not in os.environ:
        raise Missing(variable)
    return Path(os.environ[variable]).resolve()


def measure(*command: object, **environment: str) -> Cost:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=log, env=os.environ | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - start, status
        output.seek(0)
        log.seek(0)
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{output.read()}{log.read()}")
        unit = 1 if sys.platform == "darwin" else 1024
        cpu, peak_gb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9
        return Cost(wall, cpu, peak_gb, output.read(), log.read())


def timings_of(script: str, *arguments: object) -> list[Timing]:
    output = measure(sys.executable, ROOT / "benchmarks" / script, *arguments).output
    return [
        Timing(
            row["work"],
            Cost(row["wall"], row["cpu"], row["peak_gb"]),
            {name: Cost(wall, 0.0) for name, wall in row["others"].items()},
            row["note"],
        )
        for row in map(json.loads, output.splitlines())
    ]


def peer_costs(log: Path, *command: object, **environment: str) -> dict[str, Cost]:
    """Run a peer's script, unless its `log` is there, and return the steps that it timed."""
    if not log.exists():
        done = measure("bash", *command, **environment)
        log.write_text(done.log + done.output)
    print(output := log.read_text(), end="", flush=True)
    timed = re.findall(r"TIME (\w+) wall (\S+) user (\S+) sys (\S+)", output)
    return {
        name: Cost(float(wall), float(user) + float(kernel)) for name, wall, user, kernel in timed
    }


def prepared(task: str, source: Path, work: Path) -> Path:
    """A task as the peers take it."""
    if not (folder := work / "task").exists():
        measure(sys.executable, needed("ASRFX_SHARED") / "peers/prepare.py", task, source, folder)
    return folder


def corpus_of(task: str) -> Path:
    """The folder that ASRFX_<NAME> names, or else the download."""
    from asrfx.corpora.obtain import obtain

    given = os.environ.get(f"ASRFX_{CORPORA[task].upper()}")
    return Path(
        given or obtain(CORPORA[task], Path(os.environ.get("ASRFX_DATA", "data")))
    ).resolve()


def run_recipe(
    task: str, exp: Path, *options: object, recipe: object = None, **environment: str
) -> Cost:
    where = ("--corpus", corpus_of(task), "--exp", exp)
    return measure(*ASRFX, "run", recipe or RECIPES[task], *where, *options, **environment)


def unpacked(commit: str, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    measure("git", "-C", ROOT, "archive", "-o", folder / "code.tar", commit)
    measure("tar", "-xf", folder / "code.tar", "-C", folder)
    return folder


def release(work: Path) -> dict[str, str]:
    """Unpack the release and compile its kernels. Return the environment in which it runs."""
    code = unpacked(RELEASE, work / "release")
    environment = {"PYTHONPATH": str(code), "PYTHONSAFEPATH": "1"}
    options = ("--only=lda_mllt", "--set=repeats=1")
    run_recipe("an4", code / "warm-up", *options, recipe="censrec3_plda", **environment)
    return environment


def results_of(exp: Path, recipe: str) -> dict:
    return json.loads((exp / recipe / "results.json").read_text())
