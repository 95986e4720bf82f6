import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from asrfx.matmul import matmul


@pytest.mark.parametrize("seed", range(40))
def test_any_shape_and_layout_gives_numpys_product(seed):
    rng = np.random.default_rng(seed)
    m, k, n = rng.integers(1, [20, 40, 200])

    def matrix(rows, columns):
        wide = rng.standard_normal((2 * rows, 2 * columns), "f4")
        packed = wide[:rows, :columns].copy()
        overlapping = sliding_window_view(wide.ravel(), columns)[:rows]
        forms = packed, packed.T.copy().T, wide[::2, ::2], packed[::-1], overlapping
        return [*forms, packed.astype("f8")][rng.integers(6)]

    a, b = matrix(m, k), matrix(k, n)
    np.testing.assert_allclose(matmul(a, b), a.astype("f8") @ b, atol=1e-4)


def test_a_row_is_rounded_alike_wherever_it_stands():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((50, 300), "f4"), rng.standard_normal((300, 70), "f4")
    np.testing.assert_array_equal(matmul(a, b), np.vstack([matmul(row[None], b) for row in a]))


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="cannot multiply"):
        matmul(np.ones((2, 3), "f4"), np.ones((4, 2), "f4"))


@pytest.mark.parametrize("n", [1, 7, 64, 65, 150])
def test_half_of_a_symmetric_product_gives_the_whole(n):
    a = np.random.default_rng(n).standard_normal((30, n), "f4")
    np.testing.assert_array_equal(matmul(a.T, a, symmetric=True), matmul(a.T, a))
