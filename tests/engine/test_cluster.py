"""A real scheduler and real worker processes, all on loopback."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from tones import hypotheses, models

from asrfx import run
from asrfx.engine.progress import Progress
from asrfx.errors import InputError
from asrfx.plugins.registry import load_file

PLUGIN = """
import asrfx, numpy, os

@asrfx.front_end("pids")
def pids(samples, sample_rate):
    return numpy.full((100 * len(samples) // sample_rate, 4), os.getpid())
"""


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_killed(
    finished, tmp_path, monkeypatch
):
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host=127.0.0.1"]
        worker += ["--nthreads=1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(worker, cwd=tmp_path) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            calm = run(finished.recipe, exp=tmp_path / "calm", scheduler=address, quiet=True)
            assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

            (tmp_path / "own").mkdir()  # not the workers' folder
            (tmp_path / "own" / "pids.py").write_text(PLUGIN)
            load_file(tmp_path / "own" / "pids.py")
            options = {"exp": tmp_path / "own/exp", "scheduler": address, "stop_stage": "features"}
            run(finished.recipe, overrides="features.kind=pids", only="mono", quiet=True, **options)
            made = [np.fromfile(path, "<f4") for path in tmp_path.glob("own/exp/**/frames.f32")]
            assert made and set(np.concatenate(made)) <= {process.pid for process in workers}

            def kill_mid_pass(progress, done, total):
                if progress.status == "pass 3/6" and done == 1:
                    workers[0].kill()

            monkeypatch.setattr(Progress, "show", kill_mid_pass)
            rough = run(finished.recipe, exp=tmp_path / "rough", scheduler=address, quiet=True)
            assert workers[0].wait(10) == -signal.SIGKILL
        finally:
            for process in workers:
                process.kill()
                process.wait()
    for results, exp in ((calm, tmp_path / "calm"), (rough, tmp_path / "rough")):
        assert hypotheses(results, exp) == hypotheses(finished.results, finished.exp)
        assert models(results, exp) == models(finished.results, finished.exp)


def test_a_cluster_file_starts_workers_through_the_batch_system(finished, tmp_path, monkeypatch):
    # A stand-in for Slurm, which runs each job here and numbers it by its process group.
    scripts = {
        "sbatch": 'setsid bash -c "$(cat "$1")" >/dev/null 2>&1 </dev/null &\n'
        f'echo $! >> "{tmp_path}/jobs"; echo "Submitted batch job $!"',
        "scancel": 'kill -- "-$1"',
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (file := tmp_path / "ours.yaml").write_text(
        "include: clusters/slurm\ninterface: lo\njobs: 1\ncores: 1\n"
    )
    try:
        results = run(finished.recipe, exp=tmp_path / "exp", only=["mono"], scheduler=str(file))
    finally:
        jobs = Path(tmp_path / "jobs").read_text().split()
        for job in jobs:
            with suppress(ProcessLookupError):
                os.killpg(int(job), signal.SIGKILL)
    assert len(jobs) == 1
    expected = hypotheses(finished.results, finished.exp)["mono"]
    assert hypotheses(results, tmp_path / "exp") == {"mono": expected}


def test_no_port_is_opened_unless_configured_and_a_dead_scheduler_is_named(project, monkeypatch):
    with pytest.raises(InputError, match="interface is not set"):
        project.run(scheduler="slurm")
    with pytest.raises(InputError, match="neither an address nor a file"):
        project.run(scheduler="slrum")
    monkeypatch.setattr("asrfx.engine.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as unused, pytest.raises(InputError, match="scheduler is running"):
        unused.bind(("127.0.0.1", 0))
        project.run(scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
