"""Nothing is lost: kills, Ctrl-C, a full disk and rival runs all end in the same results."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from tones import hypotheses, models

from asrfx import run
from asrfx.engine import stage
from asrfx.training.likelihood import LikelihoodTrainer


def assert_same_as_unbroken(finished, exp):
    results = json.loads((exp / "tones/results.json").read_text())
    assert hypotheses(results, exp) == hypotheses(finished.results, finished.exp)
    assert models(results, exp) == models(finished.results, finished.exp)


def start(finished, exp):
    arguments = [sys.executable, "-m", "asrfx", "run", finished.recipe, "--exp", exp, "--verbose"]
    return subprocess.Popen(
        arguments,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job ignores Ctrl-C, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def signal_after_lines(process, n_lines, delay, number):
    """Each finished stage prints a line, so this lands mid-run however slow the machine is."""
    for _ in range(n_lines):
        process.stderr.readline()
    time.sleep(delay)
    process.send_signal(number)
    return process.communicate()[1]


def test_twenty_kills_at_random_moments_resume_to_the_same_results(finished, tmp_path):
    rng, kills, rounds = np.random.default_rng(0), 0, 0
    while kills < 20:
        process = start(finished, exp := tmp_path / str(rounds))
        signal_after_lines(process, rng.integers(1, 7), rng.uniform(0, 0.1), signal.SIGKILL)
        assert process.returncode in (0, -signal.SIGKILL)
        kills += process.returncode != 0
        if kills == 20 or (exp / "tones/results.json").exists():
            run(finished.recipe, exp=exp, quiet=True)
            assert_same_as_unbroken(finished, exp)
            rounds += 1


def test_ctrl_c_stops_without_a_traceback_and_resumes(finished, tmp_path):
    process = start(finished, tmp_path)
    assert "Traceback" not in signal_after_lines(process, 3, 0.0, signal.SIGINT)
    assert process.returncode != 0
    run(finished.recipe, exp=tmp_path, quiet=True)
    assert_same_as_unbroken(finished, tmp_path)


def test_ctrl_c_does_not_wait_for_a_shard_that_never_ends(finished, tmp_path):
    script = (
        "import threading, asrfx.cli.main as cli, asrfx.stages.recognition as stages\n"
        "stages._decode = lambda *_: (print('stuck', flush=True), threading.Event().wait())\n"
        "cli.main()"
    )
    process = subprocess.Popen(
        [sys.executable, "-c", script, "run", finished.recipe, "--exp", tmp_path, "--only", "mono"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert process.stdout.readline().startswith("stuck")
        process.send_signal(signal.SIGINT)
        assert "Finished work is kept" in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode == 130


@pytest.mark.parametrize("task", ["training.tuning._errors", "stages.recognition._decode"])
def test_tuning_and_decoding_resume_at_the_shard_where_they_stopped(project, monkeypatch, task):
    module, name = f"asrfx.{task}".rsplit(".", 1)
    real, shards, fails_at = getattr(sys.modules[module], name), [], 3

    def counted(*arguments):
        shards.append(arguments[-1].ids)
        if len(shards) == fails_at:
            raise OSError("the power failed")
        return real(*arguments)

    def run_sat(**options):
        keys = "systems.sat={from: tri, train: {adaptive: true, passes: 2}}"
        results = project.run(keys, only=["sat"], jobs=1, **options)
        return hypotheses(results, project.exp), models(results, project.exp)

    monkeypatch.setattr(sys.modules[module], name, counted)
    with pytest.raises(OSError, match="power"):
        run_sat()
    before, shards, fails_at = shards, [], None
    resumed = run_sat()
    after, shards = shards, []
    assert resumed == run_sat(stage="tune")
    assert before[:2] + after == shards


def test_a_full_disk_costs_at_most_one_pass(finished, tmp_path, monkeypatch):
    passes, run_pass, write = [], LikelihoodTrainer.run_pass, stage.write_arrays

    def counted(self, index, *arguments):
        passes.append(index)
        return run_pass(self, index, *arguments)

    def fills_up(path, *arguments):
        write(path, *arguments)
        if len(passes) == 4:
            os.truncate(path, 100)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(LikelihoodTrainer, "run_pass", counted)
    monkeypatch.setattr(stage, "write_arrays", fills_up)
    with pytest.raises(OSError, match="No space"):
        run(finished.recipe, exp=tmp_path, quiet=True)
    run(finished.recipe, exp=tmp_path, quiet=True)
    assert passes[:7] == [0, 1, 2, 3, 3, 4, 5]
    assert_same_as_unbroken(finished, tmp_path)


def test_two_runs_share_one_folder_and_make_each_stage_once(finished, tmp_path):
    rivals = [start(finished, tmp_path) for _ in range(2)]
    logs = "".join(process.communicate()[1] for process in rivals)
    assert [process.returncode for process in rivals] == [0, 0], logs
    assert logs.count(" s (new)") == len(finished.results["stages"])
    assert_same_as_unbroken(finished, tmp_path)
