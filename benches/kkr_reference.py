"""Solves the reference implementation's KKR problem at full size, and has it judge each solution.

    python benches/kkr_reference.py PATH/screened_kkr.py [--method tfqmr] [--sources 16]

The exit status is 1 if any residual misses its tolerance.
"""

import argparse
import itertools
import runpy
import sys

import bsrsolve


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", help="a module with build, worst_residual and the two energies")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--sources", type=int, default=16)
    parser.add_argument("--atoms", type=int, default=249)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    reference, missed = runpy.run_path(arguments.reference), False

    print("| Energy | Blocks | rtol | Method | Iterations | Worst residual | Seconds |\n" + "|---" * 7 + "|")
    for energy, spin in itertools.product(["easy", "hard"], [False, True]):
        at = reference[f"{energy.upper()}_ENERGY"]
        problem = reference["build"](arguments.sources, arguments.atoms, spin=spin, energy=at)
        for rtol in [1e-6, 1e-9]:
            result = bsrsolve.solve(
                problem.a,
                problem.b,
                problem.x_pattern,
                arguments.method,
                rtol=rtol,
                threads=arguments.threads,
                check=False,
            )
            worst, n = reference["worst_residual"](problem, result.x), problem.a.blocksize[0]
            missed |= not worst <= rtol
            cells = [energy, f"{n}×{n}", f"{rtol:.0e}", result.method, result.iterations, f"{worst:.2e}"]
            print("|", " | ".join(map(str, cells)), f"| {sum(result.timings.values()):.2f} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
