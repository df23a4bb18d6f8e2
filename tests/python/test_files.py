"""`read_matrix` beside SciPy's readers, and the command in the wheel."""

import gzip
import json
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from problems import DTYPES, dense, dominant, random_array, residual


def assert_same(matrix, expected):
    assert sp.issparse(matrix) == sp.issparse(expected)
    assert isinstance(matrix, sp.sparray | np.ndarray)
    assert_array_equal(dense(matrix), dense(expected))
    assert matrix.shape == expected.shape


@pytest.mark.parametrize("dtype", DTYPES)
def test_what_scipy_and_numpy_write_is_read_back(rng, tmp_path, dtype):
    a = dominant(rng, 4, 3, dtype)
    for matrix in [a, a.tocsr(), a.tocsc(), a.tocoo(), a.todia()]:
        sp.save_npz(tmp_path / "a.npz", matrix)
        assert_same(read := bsrsolve.read_matrix(tmp_path / "a.npz"), matrix)
        assert (read.dtype, read.format) == (dtype, "bsr" if matrix is a else "csr")
    for array in [random_array(rng, 3, dtype), random_array(rng, (3, 2), dtype).T]:
        np.save(tmp_path / "b.npy", array)
        assert_same(read := bsrsolve.read_matrix(str(tmp_path / "b.npy")), array)
        assert (read.dtype, read.flags.writeable) == (dtype, True)


def test_the_content_tells_the_format(rng, tmp_path):
    a = dominant(rng, 9, 1, complex)
    with gzip.open(tmp_path / "no suffix", "wb") as file:
        scipy.io.mmwrite(file, a, precision=17)
    assert_same(bsrsolve.read_matrix(tmp_path / "no suffix"), a)


def test_bad_files_raise_pythons_own_errors(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        bsrsolve.read_matrix(tmp_path / "absent")
    assert caught.value.filename == str(tmp_path / "absent")
    with pytest.raises(IsADirectoryError):
        bsrsolve.read_matrix(tmp_path)
    with pytest.raises(TypeError):
        bsrsolve.read_matrix(3)
    (tmp_path / "bad").write_text("%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1.0\n")
    with pytest.raises(ValueError, match="bad, line 3"):
        bsrsolve.read_matrix(tmp_path / "bad")


def test_published_matrix_market_files_are_read_as_scipy_reads_them(shared):
    paths = sorted((shared / "data").glob("*/*.mtx"))
    assert len(paths) > 20
    for path in paths:
        assert_same(bsrsolve.read_matrix(path), scipy.io.mmread(path))


def harwell_boeing_by_hand(path):
    """SciPy reads only the unsymmetric real kind."""
    lines = path.read_text().upper().splitlines()
    line_counts, (kind, order) = [int(count) for count in lines[1].split()], lines[2].split()[:2]
    order, body, sections = int(order), iter(lines[4 + any(line_counts[4:]) :]), []
    for count, width in zip(line_counts[1:4], map(int, re.findall(r"\d[IDE](\d+)", lines[3])), strict=False):
        text = [next(body).rstrip().replace("D", "E") for _ in range(count)]
        sections.append([float(line[k : k + width]) for line in text for k in range(0, len(line), width)])
    starts, rows, values = (
        np.array(sections[0], int) - 1,
        np.array(sections[1], int) - 1,
        np.array(sections[2]),
    )
    values = values.view(complex) if kind[0] == "C" else values
    a = sp.csc_array((values, rows, starts), shape=(order, order))
    return a + sp.tril(a, -1).T if kind[1] == "S" else a


@pytest.mark.parametrize("name", ["bcsstk01.rsa", "fs_183_6.rua", "qc324.cua"])
def test_published_harwell_boeing_files_are_read_right(shared, name):
    path = shared / "data" / "matrices" / name
    assert_same(bsrsolve.read_matrix(path), harwell_boeing_by_hand(path))


def test_a_whole_problem_is_read_and_solved(shared):
    problem = bsrsolve.read_problem(shared / "data" / "tfqmrgpu" / "FD_problem.xml")
    result = bsrsolve.solve(problem.A, problem.B, problem.pattern, "tfqmr", rtol=problem.rtol)
    assert residual(problem.A, result.x, problem.B, problem.pattern) <= problem.rtol == 1e-9


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "bsrsolve", *arguments], capture_output=True, text=True)


def test_the_command_solves_and_passes_on_its_exit_status(rng, tmp_path):
    a = dominant(rng, 9)
    scipy.io.mmwrite(tmp_path / "a.mtx", a)
    solved = command("solve", tmp_path / "a.mtx", "--json", "-o", tmp_path / "x.npy")
    assert solved.returncode == 0
    assert_allclose(np.load(tmp_path / "x.npy").ravel(), 1, atol=1e-6)
    assert json.loads(solved.stdout)["status"] == ["converged"]
    refused = command("solve", tmp_path / "absent")
    assert (refused.returncode, "absent" in refused.stderr) == (2, True)


def test_vectors_as_text_and_as_sparse_arrays(tmp_path):
    vector = np.array([1.5, 0.0, -2e-30])
    np.savetxt(tmp_path / "b.txt", vector, header="loads")
    assert_array_equal(bsrsolve.read_matrix(tmp_path / "b.txt"), vector)
    for form in [sp.coo_array, sp.csr_array]:
        sp.save_npz(tmp_path / "b.npz", form(vector))
        assert_array_equal(bsrsolve.read_matrix(tmp_path / "b.npz").toarray(), vector[:, None])
    (tmp_path / "b.txt").write_text("1\n2\n\n3 4\n")
    with pytest.raises(ValueError, match="line 4: a column has one number a line"):
        bsrsolve.read_matrix(tmp_path / "b.txt")
