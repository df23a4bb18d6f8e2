"""The command lines of a release: each exit status, each JSON object, and the choices that help omits."""

from collections.abc import Iterator
from pathlib import Path

from product import COMMAND, run

from .option_names import choices

INPUTS = ("real.mtx", "vector.npy", "problem.xml", "product.plan")
#: Each solution file, and the problem that it solves.
SOLUTIONS = {
    "x_vector.npy": "real.mtx --rhs vector.npy",
    "x_vector.mtx": "real.mtx --rhs vector.npy",
    "x_vector.npy.gz": "real.mtx --rhs vector.npy",
    "x_single.npy": "real.mtx --rhs vector.npy --precision single",
    "x_columns.npz": "real.mtx --rhs real.mtx --pattern real.mtx",
    "x_blocks.npy": "problem.xml",
    "x_blocks.npz": "problem.xml",
    "x_blocks.mtx": "problem.xml",
    "x_blocks.mtx.gz": "problem.xml",
}
SMALL = "--sources 1 --atoms 13"
LINES = f"""\
bsrsolve --version
bsrsolve magic
bsrsolve solve absent.mtx
bsrsolve solve real.mtx --device cuda
bsrsolve solve real.mtx -m gmres -p jacobi --json
bsrsolve solve real.mtx -m tfqmr --maxiter 0 --json
bsrsolve solve problem.xml -m direct --json
bsrsolve solve real.mtx -vv --history history.csv --plot plot.svg --output out.npy
bsrsolve solve real.mtx --block-size auto --precision double --device cpu --threads 1
bsrsolve solve real.mtx --block-size 2 --rtol 1e-6 --atol 1e-9 --restart 5 --device auto
bsrsolve solve real.mtx -p amg --set preconditioner.near_null_space=@real.mtx
bsrsolve solve --example kkr {SMALL} --lmax 1 --energy easy --spin --seed 1
bsrsolve solve --example kkr {SMALL} --lmax 1 --energy hard
bsrsolve solve --example kkr {SMALL} --lmax 1 --energy 0.5+0.1i
bsrsolve solve --example helmholtz --radius 2 --energy -0.5 --stored
bsrsolve solve --example poisson --size 4 --dimensions 2
bsrsolve info real.mtx --json
bsrsolve info problem.xml --json
bsrsolve info absent.mtx
bsrsolve bench product {SMALL} --shape 4,4x32 --dtype float32,float64,complex64,complex128 --seconds 0 --json
bsrsolve bench product --plan product.plan --shape 4 --seconds 0
bsrsolve bench solve {SMALL} --lmax 1 --seconds 0 --json
bsrsolve devices --json
GPU_SIM_DEVICES=A100 bsrsolve devices --json
bsrsolve selftest
GPU_SIM_DEVICES=A100 GPU_SIM_FAIL_LAUNCH=1 bsrsolve selftest
"""


def write_solutions(folder: Path) -> None:
    for name, problem in SOLUTIONS.items():
        run(COMMAND, "solve", *problem.split(), "-o", name, cwd=folder)


def lines() -> Iterator[str]:
    yield from LINES.splitlines()
    for method in choices("none", "method"):
        yield f"bsrsolve solve --example poisson --size 3 --method {method}"
    # Without an iteration, these converge only if the start vector is read as it was written.
    for name, problem in SOLUTIONS.items():
        yield f"bsrsolve solve {problem} --x0 {name} -m tfqmr --maxiter 0"
