"""Clusters that fail. Shell scripts stand in for the batch system, and all is on loopback."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from distributed import LocalCluster, Worker

from asrfx import InputError
from asrfx.engine import batch, cluster
from asrfx.engine.batch import ClusterError, describe_job
from asrfx.engine.cluster import Cluster
from asrfx.engine.stage import Cancelled
from asrfx.recipe.cluster_file import find_scheduler

# A job runs here, and its number is its process group.
START = 'setsid bash -c "$(cat "$1")" >/dev/null 2>&1 </dev/null &\necho $! | tee -a started'
QUEUE = "echo x >> queued; wc -l < queued"
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def site(tmp_path, monkeypatch):
    def install(**commands):
        for name, text in commands.items():
            (tmp_path / name).write_text(f'#!/bin/bash\ncd "{tmp_path}"\n{text}\n')
            (tmp_path / name).chmod(0o755)

    def jobs(kind="slurm", keys="jobs: 1\ncores: 1"):
        (tmp_path / "ours.yaml").write_text(f"include: clusters/{kind}\ninterface: lo\n{keys}\n")
        return find_scheduler(str(tmp_path / "ours.yaml"))

    def listed(name):
        return (tmp_path / name).read_text().split() if (tmp_path / name).exists() else []

    def connect(scheduler):
        return closing(Cluster(scheduler, tmp_path / "logs", SimpleNamespace(say=said.append)))

    said = []
    install(**dict.fromkeys(("scancel", "qdel"), 'echo "$1" >> cancelled'))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(cluster, "_WATCH_SECONDS", 0.05)
    monkeypatch.setattr(batch, "_RESTART_SECONDS", 0.1)
    monkeypatch.setattr(batch, "_CANCEL_SECONDS", 30)
    yield SimpleNamespace(install=install, jobs=jobs, listed=listed, connect=connect, said=said)
    for job in listed("started"):
        with suppress(ProcessLookupError):
            os.killpg(int(job), signal.SIGKILL)


@pytest.mark.parametrize(
    ("kind", "keys", "wanted"),
    [
        ("slurm", "", ["--cpus-per-task=4", "--mem=8G"]),
        ("pbs", "", ["-l select=1:ncpus=4:mem=7630MB"]),
        ("sge", "", ["-pe smp 4", "-l mem_free=1908M"]),  # 8e9 bytes over four slots
        ("sge", "cores: 1", ["-l mem_free=7630M"]),
        ("sge", "directives: [-pe omp 4, -l h_vmem=3G]", ["-pe omp 4", "-l h_vmem=3G"]),
    ],
)
def test_a_job_asks_once_for_its_cores_and_memory(kind, keys, wanted, site, tmp_path):
    job = describe_job(site.jobs(kind, keys), "tcp://127.0.0.1:1", "name", tmp_path / "logs")
    lines = re.findall(r"^#[A-Z$]+ (.*)", job.job_script(), re.MULTILINE)
    assert [x for x in lines if re.search("^-pe|cpus|mem", x) and "/" not in x] == wanted


def test_an_ended_job_is_replaced_until_the_batch_system_refuses(site):
    site.install(sbatch=START)
    with site.connect(site.jobs()) as workers:
        results = workers.map(abs, range(-20, 0))
        assert next(results) == 20
        os.killpg(int(site.listed("started")[0]), signal.SIGTERM)
        assert list(results) == list(range(19, 0, -1))
        while len(site.listed("started")) < 2:  # the job may have outlasted those shards
            assert list(workers.map(abs, [-1])) == [1]
        assert list(workers.map(abs, [-1])) == [1]
        assert "1 worker job ended. Submitting as many again." in site.said

        site.install(sbatch="echo 'the account is spent' >&2; exit 1")
        os.killpg(int(site.listed("started")[1]), signal.SIGKILL)
        with pytest.raises(ClusterError, match=r"no worker is left.*the account is spent"):
            list(workers.map(abs, [-1]))
    assert site.listed("cancelled") == site.listed("started")


@pytest.mark.parametrize(
    ("kind", "answer"),
    [
        ("slurm", "true"),
        ("slurm", "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1"),
        ("sge", "echo 'Following jobs do not exist:' >&2; exit 1"),
        ("pbs", "echo 'qstat: Unknown Job Id 1.server' >&2; exit 153"),
    ],
)
def test_jobs_that_end_before_their_workers_join_stop_the_run(kind, answer, site, monkeypatch):
    monkeypatch.setattr(batch, "_STATUS_SECONDS", 0)
    site.install(sbatch=QUEUE, qsub=QUEUE, squeue=answer, qstat=answer)
    with pytest.raises(ClusterError, match=r"(?s)3 jobs in a row.*logs.*ours\.yaml"):
        site.connect(site.jobs(kind))


@pytest.mark.parametrize("answer", ["echo 1 PD", "echo 'Socket timed out' >&2; exit 1"])
def test_queued_jobs_are_waited_for_and_ctrl_c_cancels_them(answer, site, monkeypatch):
    monkeypatch.setattr(batch, "_STATUS_SECONDS", 0)
    monkeypatch.setattr(cluster, "_NO_WORKER_SECONDS", 0.3)
    site.install(sbatch=QUEUE, squeue=answer)

    def interrupt(message):
        if "Still waiting" in message and not site.said:
            site.said.append(message)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    jobs = site.jobs(keys="jobs: 3")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Cluster(jobs, jobs.file.parent / "logs", SimpleNamespace(say=interrupt))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert sorted(site.listed("cancelled")) == ["1", "2", "3"]


def test_a_refused_submission_is_quoted_and_the_earlier_jobs_are_cancelled(site):
    site.install(sbatch=f"[ -e queued ] && echo 'over the job limit' >&2 && exit 1\n{QUEUE}")
    with pytest.raises(InputError, match=r"ours\.yaml: sbatch refused the job: over the job limit"):
        site.connect(site.jobs(keys="jobs: 2"))
    assert site.listed("cancelled") == ["1"]


def test_a_given_scheduler_without_workers_stops_the_run(site, monkeypatch):
    monkeypatch.setattr(cluster, "_NO_WORKER_SECONDS", 0.3)
    options = {"processes": False, "protocol": "tcp://", "worker_class": Worker} | LOOPBACK
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as given:
        with site.connect(given.scheduler_address) as workers:
            given.sync(given.workers[0].close)
            with pytest.raises(ClusterError, match="has no worker"):
                list(workers.map(abs, [-1]))
        assert site.said[-1].startswith("No worker is left")
        with pytest.raises(ClusterError, match="has no worker"):
            site.connect(given.scheduler_address)


@pytest.mark.parametrize("fate", ["killed", "frozen", "closed"])
def test_waiting_for_a_shard_ends_with_the_cluster(fate, site, monkeypatch):
    script = (
        "import time, distributed as d\n"
        f"c = d.LocalCluster(n_workers=1, processes=False, protocol='tcp://', **{LOOPBACK})\n"
        "print(c.scheduler_address, flush=True); time.sleep(120)"
    )
    given = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True)
    try:
        with ThreadPoolExecutor(1) as stage, site.connect(given.stdout.readline().strip()) as far:
            waiting = stage.submit(list, far.map(time.sleep, [100, 100]))
            if fate == "closed":
                far.close()
            else:
                monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 1)
                time.sleep(0.3)
                given.send_signal(signal.SIGKILL if fate == "killed" else signal.SIGSTOP)
            error = waiting.exception(timeout=70)
            assert isinstance(error, Cancelled if fate == "closed" else ClusterError)
            with pytest.raises(type(error)):
                list(far.map(abs, [-1]))
    finally:
        given.kill()
        given.communicate()
