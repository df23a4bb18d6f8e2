"""Writes samples with NumPy, SciPy and Python, so that the readers are tested on their own bytes."""

import bz2
import io
import lzma
import tarfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

HERE = Path(__file__).parent
REAL = np.array([[4, -1, 0, 0.5], [-2, 5, 0, 0], [0, 0, 6.25, 1], [0, 0, -3, 7]])
COMPLEX = REAL + 1j * np.array([[1, 0, 0, 2], [0.5, -1, 0, 0], [0, 0, 0, 0], [0, 0, 4, 0.25]])


def main() -> None:
    for layout in ["csr", "csc", "coo", "dia"]:
        sp.save_npz(
            HERE / f"real_{layout}.npz", sp.csr_array(REAL).asformat(layout), compressed=layout == "csr"
        )
    blocks = sp.bsr_array(COMPLEX.astype(np.complex64), blocksize=(2, 2))
    blocks.data = np.asfortranarray(blocks.data)
    sp.save_npz(HERE / "complex_bsr.npz", blocks, compressed=False)
    np.savez(HERE / "real_dense.npz", REAL)
    np.save(HERE / "real_single.npy", REAL.astype(np.float32))
    np.save(HERE / "complex_by_column.npy", np.asfortranarray(COMPLEX).astype(">c16"))
    np.save(HERE / "vector.npy", np.array([1, -2, 3, 4], np.int16))
    scipy.io.hb_write(HERE / "real_scipy.rua", sp.csc_array(REAL))

    a, b = sp.csr_array(REAL), np.array([1.0, -2, 3, 4])
    scipy.io.savemat(HERE / "problem.mat", {"A": a, "b": b}, do_compression=True)
    scipy.io.savemat(
        HERE / "problem_struct.mat", {"Problem": {"name": "a/b", "A": a, "id": 1, "b": b[:, None]}}
    )
    scipy.io.savemat(HERE / "complex_single.mat", {"Z": COMPLEX.astype(np.complex64)})
    integers = np.r_[1211216, a.shape, a.nnz, np.diff(a.indptr), a.indices]
    parts = [(integers, ">i4"), (a.data, ">f8"), ([1211214, len(b)], ">i4"), (b, ">f8")]
    (HERE / "problem.petsc").write_bytes(b"".join(np.array(*part).tobytes() for part in parts))

    market, side = (HERE / "real.mtx").read_bytes(), io.BytesIO()
    (HERE / "real.mtx.bz2").write_bytes(bz2.compress(market))
    (HERE / "real.mtx.xz").write_bytes(lzma.compress(market))
    scipy.io.mmwrite(side, b[:, None])
    with tarfile.open(HERE / "real.tar.gz", "w:gz") as archive:
        for name, content in [("real/real.mtx", market), ("real/real_b.mtx", side.getvalue())]:
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    main()
