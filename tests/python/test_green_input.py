"""Hamiltonians as people have them: from Wannier90 and from sisl."""

import gzip
import itertools

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import bsrsolve
from hamiltonians import inverses, own_blocks, traces

CELLS = [(-1, 0, 0), (0, 0, 0), (1, 0, 0), (0, 2, -1), (0, -2, 1)]
DEGENERACIES = [2, 1, 2, 3, 3]


@pytest.fixture
def hoppings(rng):
    along, own, across = (rng.normal(size=(3, 2, 2, 2)) @ [1, 1j]).round(6)
    return np.array([along.conj().T, own + own.conj().T, along, across, across.conj().T])


@pytest.fixture
def lines(hoppings):
    """In Wannier90's order, where the first orbital runs fastest."""
    head = [" written for a test", "2", "5", "".join(f"{count:5}" for count in DEGENERACIES)]
    return head + [
        "".join(f"{number:5}" for number in (*cell, m + 1, n + 1))
        + f"{h[m, n].real:12.6f}{h[m, n].imag:12.6f}"
        for cell, h in zip(CELLS, hoppings, strict=True)
        for n, m in itertools.product(range(2), repeat=2)
    ]


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(" written for a test", "").replace("\n   -1", "\n\n\t-1").encode(),
    ],
)
def test_hoppings_are_divided_by_their_degeneracy(tmp_path, lines, hoppings, encode):
    (tmp_path / "a_hr.dat").write_bytes(encode("\n".join(lines)))
    model = bsrsolve.read_wannier90(tmp_path / "a_hr.dat")
    assert model.cells.tolist() == list(map(list, CELLS))
    assert_allclose(model.hoppings, hoppings / np.array(DEGENERACIES)[:, None, None], atol=1e-12)


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (2, "two", 'line 2: "two" is not the number of orbitals'),
        (2, "4000000000", "line 24: the file ends before the hoppings"),
        (3, "0", "line 3: .* is not the number of lattice vectors"),
        (4, "2 1 2 3", 'line 5: "-1" is no degeneracy, but only 4 of 5'),
        (4, "2 1 2 3 3 1", "line 4: there are more degeneracies"),
        (4, "2 0 2 3 3", 'line 4: "0" is no degeneracy'),
        (6, "-1 0 0 2 1 0.5", "line 6: a hopping is the 7 numbers .* has 6"),
        (6, "-1 0 0 3 1 0.5 0", "line 6: orbital 3 is out of the range 1 to 2"),
        (6, "-1 0 0 1 1 0.5 0", "line 6: the hopping between orbitals 1 and 1 .* a second time"),
        (6, "-1 0 0 2 1 ******** 0", "line 6: .* is not a number"),
        (6, "-1 0 0 2 1 NaN 0", "line 6: the hopping is not finite"),
        (6, "-1 0.5 0 2 1 0 0", "line 6: .* no component of a lattice vector"),
        (8, "", "line 9: the lattice vector changes"),
        (13, "-1 0 0 1 1 0 0", "line 13: the lattice vector .* comes a second time"),
        (24, "", "line 23: the file ends before hopping 20 of 20"),
        (25, "0 0 5 1 1 0 0", "line 25: the file goes on"),
    ],
)
def test_a_bad_file_gets_its_line(tmp_path, lines, line, text, message):
    lines[line - 1 : line] = [text]
    (tmp_path / "bad_hr.dat").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=f"bad_hr.dat, {message}"):
        bsrsolve.read_wannier90(tmp_path / "bad_hr.dat")


def test_a_supercell_has_the_levels_of_its_k_points(hoppings):
    model, counts = bsrsolve.TightBinding(CELLS, hoppings), (4, 3, 2)
    k = np.indices(counts).reshape(3, -1).T / counts
    assert_allclose(
        model.Hk(k), np.tensordot(np.exp(2j * np.pi * k @ np.transpose(CELLS)), hoppings, 1), atol=1e-12
    )
    H = model.supercell(counts)
    assert_allclose(la.eigvalsh(H.toarray()), np.sort(np.linalg.eigvalsh(model.Hk(k)).ravel()), atol=1e-12)
    summed, whole = bsrsolve.green(model, [1j], k=k, orbitals=2), bsrsolve.green(H, [1j], sources=[7])
    assert_allclose(summed.diagonal, whole.diagonal, atol=1e-8)
    wire = sum(np.kron(np.eye(4, k=cell[0]), h) for cell, h in zip(CELLS, hoppings, strict=True))
    assert_allclose(model.supercell([4, 1, 1], [False, True, True]).toarray(), wire, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.Hk([0, 0]), "k: must have three components"),
        (lambda model: model.Hk([0, 0, np.nan]), "k: is not finite"),
        (lambda model: model.supercell([2, 2]), "each of the three axes"),
        (lambda model: model.supercell([2, 0, 2]), "at least one"),
        (lambda model: model.supercell([10**6] * 3), "past the limit"),
        (lambda model: bsrsolve.TightBinding(model.cells[1:], model.hoppings), "hoppings: must be 4 square"),
    ],
)
def test_bad_arguments_are_named(hoppings, call, message):
    with pytest.raises(ValueError, match=message):
        call(bsrsolve.TightBinding(CELLS, hoppings))


def test_silicon_has_four_bands_below_a_gap(shared):
    path = shared / "data/wannier90/silicon_hr.dat"
    model, rows = bsrsolve.read_wannier90(path), np.loadtxt(path, skiprows=10)
    degeneracies = np.array(" ".join(path.read_text().splitlines()[3:10]).split(), int)
    expected = (rows[:, 5] + 1j * rows[:, 6]).reshape(93, 8, 8).transpose(0, 2, 1) / degeneracies[
        :, None, None
    ]
    assert_allclose(model.hoppings, expected, atol=1e-14)
    k = np.indices((4, 4, 4)).reshape(3, -1).T / 4
    bands, fermi = np.linalg.eigvalsh(model.Hk(k)), bsrsolve.fermi_level(model, 4, k=k)
    assert bands[:, 3].max() + 0.2 < fermi < bands[:, 4].min() - 0.2
    assert bsrsolve.density_matrix(model, fermi, k=k).trace() == pytest.approx(4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_hamiltonian_of_sisl_brings_its_overlap_and_its_atoms():
    sisl = pytest.importorskip("sisl")
    atoms = [sisl.Atom(5, R=[1.5, 1.5]), sisl.Atom(7, R=1.5)]
    H = sisl.Hamiltonian(sisl.geom.graphene(atoms=atoms), orthogonal=False)
    for orbital in range(3):
        H[orbital, orbital] = orbital - 1, 1
    for cell in [(0, 0, 0), (-1, 0, 0), (0, -1, 0)]:
        for orbital in range(2):
            H[orbital, 2, cell] = H[2, orbital, tuple(-np.array(cell))] = -2.7 / (1 + orbital), 0.1
    k, energies = np.array([[0, 0, 0], [1 / 3, 2 / 3, 0], [0.1, 0.3, 0]]), [0.5j, 1 + 0.2j]
    each = [H.Sk(point).toarray() @ inverses(H.Hk(point), energies, H.Sk(point)) for point in k]
    assert_allclose(bsrsolve.green(H, energies).trace, traces(own_blocks(each[0], [2, 1], [0, 1])), atol=1e-9)
    summed = traces(own_blocks(np.mean(each, axis=0), [2, 1], [0, 1]))
    assert_allclose(bsrsolve.green(H, energies, k=k).trace, summed, atol=1e-9)

    def with_spin(spin):
        model = sisl.Hamiltonian(sisl.geom.graphene(), spin=spin)
        model[0, 0, 0] = model[1, 1, 1] = 1
        return model

    assert bsrsolve.green(with_spin("non-collinear"), energies).orbitals.tolist() == [2, 2]
    with pytest.raises(ValueError, match=r"H: is spin-polarised: pass H.Hk\(spin=0\)"):
        bsrsolve.green(with_spin("polarized"), energies)
