"""Holds the Rust library to a release."""

from pathlib import Path

from product import BUILT, run


def check(source: Path, work: Path, library: Path = BUILT / "libbsrsolve.rlib") -> None:
    """Compiles a file against the library. Deprecating an item breaks nothing, so warnings do not count."""
    linking = ["--extern", f"bsrsolve={library}", "-L", f"dependency={BUILT / 'deps'}"]
    checking = ["--edition=2024", "--crate-type=lib", "--emit=metadata", "--cap-lints=allow"]
    run("rustc", *checking, *linking, "--out-dir", work, source)
