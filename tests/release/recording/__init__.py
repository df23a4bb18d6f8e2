"""Makes the folder of a release. Only `tests/release/record` uses this."""
