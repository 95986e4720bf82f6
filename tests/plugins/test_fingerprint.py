"""A function's digest changes with whatever could change its result, and with nothing else."""

import subprocess
import sys

import pytest

from asrfx.plugins.fingerprint import fingerprint

SOURCE = """
import functools, logging
import numpy as np
from scipy.linalg import eigh

LOG, RIDGE, TAPS, NAMES = logging.getLogger("mine"), 0.1, np.arange(3.0), {"a", "b", "c"}
UNUSED = 1

class Solver:
    floor = 1e-3
    def __init__(self, steps): self.steps = steps
    def solve(self, x): return x + 7

SOLVER = Solver(5)

@functools.cache
def helper(x):
    return x * 2 if x < 0 else helper(-x)

def other():
    return 11

def make(scale):
    def method(statistics, dim, power=3):
        LOG.info(NAMES)
        return [SOLVER.solve(helper(x)) * scale for x in TAPS] + eigh(RIDGE)
    return method

method = make(13)
"""


def digest(source):
    scope = {"__name__": "notebook"}
    exec(compile(source, "<cell>", "exec"), scope)
    return fingerprint(scope["method"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.1", "0.2"),
        ("arange(3.0)", "arange(4.0)"),
        ('"c"}', '"d"}'),
        ("1e-3", "1e-4"),
        ("x + 7", "x - 7"),
        ("Solver(5)", "Solver(6)"),
        ("x * 2", "x * 3"),
        ("power=3", "power=4"),
        ("make(13)", "make(14)"),
        ("* scale", "/ scale"),
        ("import eigh", "import eig as eigh"),
    ],
)
def test_what_a_function_draws_on_counts(old, new):
    assert old in SOURCE
    assert digest(SOURCE.replace(old, new)) != digest(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"), [("UNUSED = 1", "UNUSED = 2"), ("return 11", "return 12"), ("\n", "\n\n")]
)
def test_what_it_does_not_use_does_not(old, new):
    assert old in SOURCE
    assert digest(SOURCE.replace(old, new)) == digest(SOURCE)


def test_it_is_the_same_in_every_process_and_follows_a_module_beside_it(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        SOURCE.replace("eigh(RIDGE)", "beside.f()")
        + "import beside\nfrom asrfx.plugins.fingerprint import fingerprint\n"
        + "print(fingerprint(method))"
    )

    def printed(body):
        (tmp_path / "beside.py").write_text(f"def f(): return {body}")
        return subprocess.check_output([sys.executable, "-B", script], text=True)

    assert printed("1") == printed("1") != printed("2")
