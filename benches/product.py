"""The block product on one core, beside OpenBLAS and LIBXSMM.

    python benches/product.py PLAN [--sizes 16 32]

PLAN is a product plan of tfQMRgpu. Needs Debian's libopenblas-dev and libxsmm-dev, and the command
from `cargo build --release`.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
# Neither peer knows every recent processor, so each also runs with its AVX-512 kernels forced.
FORCED = {"OPENBLAS_CORETYPE": "SkylakeX", "LIBXSMM_TARGET": "skx"}


def output(command: list[object], environment: dict[str, str] | None = None) -> str:
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (environment or {})
    words = [str(word) for word in command]
    return subprocess.run(words, env=variables, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description="The block product beside OpenBLAS and LIBXSMM.")
    parser.add_argument("plan")
    parser.add_argument("--sizes", type=int, nargs="+", default=[4, 8, 9, 16, 18, 25, 32])
    parser.add_argument("--seconds", type=float, default=0.5)
    parser.add_argument("--command", default=HERE.parent / "target/release/bsrsolve")
    options = parser.parse_args()
    settings = [{}, FORCED] if "avx512f" in Path("/proc/cpuinfo").read_text() else [{}]

    print("| n | Type | GFlop/s | Of FMA peak | OpenBLAS | Ratio | LIBXSMM | Ratio |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        peers = Path(folder) / "peers"
        libraries = ["-lxsmm", "-lopenblas", "-lpthread", "-ldl", "-lm"]
        output(["cc", "-O3", "-march=native", HERE / "product_peers.c", "-o", peers, *libraries])
        for n in options.sizes:
            for dtype, size in [("complex64", 8), ("complex128", 16)]:
                flags = ["--plan", options.plan, "--shape", n, "--dtype", dtype, "--seconds", options.seconds]
                command = [options.command, "bench", "product", "--device", "cpu", "--threads", 1, "--json"]
                [ours] = json.loads(output(command + flags))["products"]
                cells = [str(n), dtype, f"{ours['gflops']:.1f}", f"{ours['share_of_peak']:.0%}"]
                for peer in ["openblas", "libxsmm"] if size == 16 else ["openblas"]:
                    run = [peers, options.plan, peer, n, size, options.seconds]
                    rate = max(float(output(run, setting)) for setting in settings)
                    cells += [f"{rate:.1f}", f"{ours['gflops'] / rate:.2f}"]
                print("| " + " | ".join(cells + [""] * (8 - len(cells))) + " |", flush=True)


if __name__ == "__main__":
    main()
