"""`read_matrix` beside SciPy's readers, and the command in the wheel."""

import bz2
import gzip
import json
import lzma
import re
import subprocess
import sys
import tarfile
from pathlib import Path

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
    with pytest.raises(ValueError, match="line 4: the rows above have 1 column,"):
        bsrsolve.read_matrix(tmp_path / "b.txt")


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
def test_what_savetxt_writes_is_read_back(rng, tmp_path, dtype, delimiter):
    for shape in [5, (5, 2), (5, 3), (4, 4)]:
        array = random_array(rng, shape, dtype)
        np.savetxt(tmp_path / "b", array, delimiter=delimiter)
        assert_same(bsrsolve.read_matrix(tmp_path / "b"), array)
    a = dominant(rng, 7, 1, dtype).tocoo()
    for base in [0, 1]:
        np.savetxt(tmp_path / "a", np.c_[a.row + base, a.col + base, a.data], delimiter=delimiter)
        assert_same(bsrsolve.read_matrix(tmp_path / "a"), a)


def test_numpy_reads_the_commands_csv(rng, tmp_path):
    a, b = dominant(rng, 6, 1, complex), random_array(rng, (6, 2), complex)
    scipy.io.savemat(tmp_path / "p.mat", {"A": a, "b": b})
    assert command("solve", tmp_path / "p.mat", "-o", tmp_path / "x.csv").returncode == 0
    assert_allclose(a @ np.loadtxt(tmp_path / "x.csv", complex, delimiter=","), b, atol=1e-6)


@pytest.mark.parametrize("kind", ["gz", "bz2", "xz"])
def test_what_python_compresses_and_archives_is_read_back(rng, tmp_path, kind):
    a, b, folder = dominant(rng, 9), rng.random((9, 2)), tmp_path / "case"
    folder.mkdir()
    for name, matrix in {"case": a, "case_b": b, "case_x": -b}.items():
        scipy.io.mmwrite(folder / f"{name}.mtx", matrix, precision=17)
    compress = {"gz": gzip, "bz2": bz2, "xz": lzma}[kind].compress
    (tmp_path / "a").write_bytes(compress((folder / "case.mtx").read_bytes()))
    assert_same(bsrsolve.read_matrix(tmp_path / "a"), a)
    for form in [tarfile.USTAR_FORMAT, tarfile.GNU_FORMAT, tarfile.PAX_FORMAT]:
        with tarfile.open(tmp_path / "archive", f"w:{kind}", format=form) as archive:
            archive.add(folder, "case")
        problem = bsrsolve.read_problem(tmp_path / "archive")
        assert_same(problem.A, a)
        assert_same(problem.B, b)


@pytest.mark.parametrize("compressed", [False, True])
def test_what_savemat_writes_is_read_back(rng, tmp_path, compressed):
    def saved(**variables):
        scipy.io.savemat(tmp_path / "m", variables, appendmat=False, do_compression=compressed)
        return bsrsolve.read_problem(tmp_path / "m")

    a = dominant(rng, 5, 1, complex).tocsc()
    integers = [rng.integers(-100, 100, (2, 3)).astype(kind + size) for kind in "iu" for size in "124"]
    dense_ones = [random_array(rng, shape, dtype) for dtype in DTYPES for shape in [3, (2, 3)]]
    for matrix in [a, a.real, a != 0, sp.csc_array((2, 3)), np.eye(2, dtype=bool), *integers, *dense_ones]:
        assert_same(saved(note="text", tol=1e-8, K=matrix, cell=np.array([1, "a"], object)).A, matrix)
    problem = saved(M=2 * a, A=a, rhs=np.arange(5), x=np.ones(5))
    assert_same(problem.A, a)
    assert_same(problem.B, np.arange(5))
    assert_same(saved(b=np.arange(5)).A, np.arange(5))
    for variables, words in [
        ({"K": a, "M": a}, 'which of "K", "M"'),
        ({"note": "text"}, "no numeric array"),
        ({"T": np.ones((2, 2, 2))}, "in T: an array of 3 dimensions"),
    ]:
        with pytest.raises(ValueError, match=words):
            saved(**variables)


def test_files_that_matlab_wrote_are_read_as_scipy_reads_them():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    kinds = "testmatrix|testdouble|testcomplex|testminus|testsparse(complex|float)?"
    paths = [path for path in folder.glob("*.mat") if re.match(f"({kinds})_[5-8]|logical_sparse", path.name)]
    if not paths:
        pytest.skip("this SciPy comes without its test data")
    for path in paths:
        (expected,) = (value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__"))
        is_vector = not sp.issparse(expected) and 1 in expected.shape
        assert_same(bsrsolve.read_matrix(path), expected.ravel() if is_vector else expected)
    with pytest.raises(ValueError, match="save it with -v7"):
        bsrsolve.read_matrix(folder / "testhdf5_7.4_GLNX86.mat")
