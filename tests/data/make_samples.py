"""Writes the NumPy and SciPy samples, so that the readers are tested on those libraries' own bytes."""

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


if __name__ == "__main__":
    main()
