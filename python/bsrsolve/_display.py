"""Short descriptions, and tables for notebooks."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import Any


def describe(matrix: Any) -> str:
    """Its shape, type and kind, without its values."""
    shape = getattr(matrix, "shape", None)
    words = ["×".join(map(str, shape)) if shape else "", getattr(matrix, "dtype", ""), type(matrix).__name__]
    return " ".join(filter(None, map(str, words)))


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """A name and a value in each row. Those whose value is None are left out."""
    left = 'style="text-align: left"'
    cells = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(str(value))}</td></tr>"
        for name, value in rows.items()
        if value is not None
    )
    return f"<table><caption {left}>{html.escape(title)}</caption>{cells}</table>"
