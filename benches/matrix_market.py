"""Times the Matrix Market reader beside scipy.io.mmread, on the same files and cores.

    cargo build --release && python benches/matrix_market.py [--megabytes 200]

SciPy's time is for a list of entries. Ours includes sorting them into compressed rows, so the table also
gives SciPy's time with `tocsr()`.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

ORDERS = ["by column", "by row", "random"]
BYTES_PER_ENTRY = 35
ENTRIES_PER_ROW = 20


def write_sample(path: Path, megabytes: float, order: str) -> int:
    """Writes a random matrix with full-length numbers, and returns how many entries it has."""
    random = np.random.default_rng(0)
    count = int(megabytes * 1e6 / BYTES_PER_ENTRY)
    size = count // ENTRIES_PER_ROW
    matrix = sp.coo_array((random.normal(size=count), random.integers(size, size=(2, count))), (size, size))
    matrix = (matrix.tocsc() if order == "by column" else matrix.tocsr()).tocoo()
    if order == "random":
        shuffle = random.permutation(matrix.nnz)
        matrix = sp.coo_array(
            (matrix.data[shuffle], (matrix.row[shuffle], matrix.col[shuffle])), matrix.shape
        )
    scipy.io.mmwrite(path, matrix, symmetry="general")
    return int(matrix.nnz)


def time_both(command: str, path: Path, entries: int) -> tuple[float, float, float]:
    """Seconds for bsrsolve, for mmread, and for mmread and tocsr."""
    report = json.loads(subprocess.check_output([command, "info", path, "--json"]))
    start = time.perf_counter()
    matrix = scipy.io.mmread(path, spmatrix=False)
    read = time.perf_counter()
    compressed = matrix.tocsr()
    end = time.perf_counter()
    if not report["entries"] == compressed.nnz == entries:
        raise SystemExit("the readers disagree on the number of entries")
    return report["timings"]["read"], read - start, end - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--megabytes", type=float, default=200)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--command", default=str(Path(__file__).parent.parent / "target/release/bsrsolve"))
    options = parser.parse_args()
    print(f"SciPy {scipy.__version__}, best of {options.repeats}\n")
    print(
        "| Order of entries | MB | bsrsolve | `mmread` | Speed ratio | `mmread` and `tocsr` | Speed ratio |"
    )
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sample.mtx"
        for order in ORDERS:
            entries = write_sample(path, options.megabytes, order)
            runs = [time_both(options.command, path, entries) for _ in range(options.repeats)]
            ours, peer, peer_csr = np.min(runs, axis=0)
            print(
                f"| {order} | {path.stat().st_size / 1e6:.0f} | {ours:.3f} s | {peer:.3f} s "
                f"| {peer / ours:.2f} | {peer_csr:.3f} s | {peer_csr / ours:.2f} |"
            )


if __name__ == "__main__":
    main()
