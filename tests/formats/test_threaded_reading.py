"""Threads may read NumPy's files at once, though Python 3.11 cannot parse two headers at once."""

import ast
import gc
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from asrfx.formats.arrays_file import read_arrays, write_arrays
from asrfx.formats.matrices import read_any_matrix

MATRIX = np.asfortranarray(np.arange(6.0).reshape(2, 3))


@pytest.fixture
def restless():
    """Collect garbage at every chance, and let another thread in when that interrupts parsing."""

    def pause(*_):
        if sys._getframe().f_back.f_code is ast.parse.__code__:
            time.sleep(1e-4)

    thresholds = gc.get_threshold()
    gc.set_threshold(1, 10**9, 10**9)
    gc.callbacks.append(pause)
    yield
    gc.callbacks.remove(pause)
    gc.set_threshold(*thresholds)


def test_threads_read_at_once(tmp_path, restless):
    write_arrays(tmp_path / "a.npz", {"a": MATRIX})
    np.save(tmp_path / "a.npy", MATRIX)

    def read(depth, packed):  # the fault needs threads at different depths
        if depth:
            return read(depth - 1, packed)
        if packed:
            return read_arrays(tmp_path / "a.npz")[0]["a"]
        return read_any_matrix(tmp_path / "a.npy")[0]

    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(read, range(60), [True, False] * 30):
            np.testing.assert_array_equal(found, MATRIX)
