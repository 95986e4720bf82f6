"""A matrix in any of the usual files."""

import io
from contextlib import suppress

import kaldiio
import numpy as np
import pytest
import scipy.linalg

from asrfx import InputError
from asrfx.formats.htk.parameters import Parameters, write_parameters
from asrfx.formats.matrices import read_any_matrix


def htk_transform(path, matrix, head='~j "lda"'):
    rows, columns = matrix.shape
    body = "\n".join(" ".join(f"{x:e}" for x in row) for row in matrix)
    path.write_text(
        f"{head}\n<MMFIDMASK> * <MFCC_E>\n<LINXFORM><VECSIZE> {rows}\n<BLOCKINFO> 1 {rows}\n"
        f"<BLOCK> 1\n<XFORM> {rows} {columns}\n{body}\n"
    )


def numpy_file(path, array):
    with path.open("wb") as file:
        np.save(file, array)


def spreadsheet(path, matrix):
    np.savetxt(text := io.StringIO(), matrix, delimiter=",", newline="\r\n")
    path.write_bytes(text.getvalue().encode("utf-16"))


WRITERS = {
    "npy": numpy_file,
    "npy, by columns": lambda path, m: numpy_file(path, np.asfortranarray(m, ">f4")),
    "npy, a batch of one": lambda path, m: numpy_file(path, m[None]),
    "kaldi": lambda path, m: kaldiio.save_mat(str(path), m),
    "kaldi text": lambda path, m: path.write_text(
        " [\n" + "\n".join(" ".join(map(str, row)) for row in m) + " ]\n"
    ),
    "htk frames": lambda path, m: write_parameters(path, Parameters(m.astype(np.float32))),
    "htk macro": htk_transform,
    "htk transform": lambda path, m: htk_transform(path, m, ""),
    "text": lambda path, m: np.savetxt(path, m, header="an LDA"),
    "spreadsheet": spreadsheet,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_it_is_read_whole_and_damage_is_an_input_error(kind, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "matrix"
    for shape in rng.integers(1, 9, (5, 2)):
        WRITERS[kind](path, matrix := rng.normal(size=shape))
        np.testing.assert_allclose(read_any_matrix(path)[0], matrix, rtol=1e-5)
    whole = path.read_bytes()
    for _ in range(150):
        data = bytearray(whole[: rng.integers(1, 2 * len(whole))])
        data[rng.integers(min(len(data), 130))] = rng.integers(256)
        path.write_bytes(data)
        with suppress(InputError):
            found = read_any_matrix(path)[0]
            assert found.ndim == 2 and np.isfinite(found).all()


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (np.array([[scipy.linalg.eigh]]), "type object"),  # a pickle
        (np.ones(3), r"shape \(3,\)"),
        (np.array([[1j]]), "real numbers"),
        (np.array([[np.nan]]), "NaN"),
    ],
)
def test_other_arrays_are_refused(array, expected, tmp_path):
    numpy_file(tmp_path / "m", array)
    with pytest.raises(InputError, match=expected):
        read_any_matrix(tmp_path / "m")
