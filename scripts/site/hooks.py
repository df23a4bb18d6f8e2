"""What the site has beyond the pages under docs/, which stay plain Markdown."""

import inspect
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import bsrsolve

ROOT = Path(__file__).resolve().parents[2]
FROM_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
FENCE = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PLOT = {"python": re.compile(r'savefig\("([\w-]+\.(?:svg|png))"'), "sh": re.compile(r"--plot ([\w-]+\.svg)")}
EXAMPLE = re.compile(r"\]\(\.\./(examples/[\w/.-]+)\)")


def listed(entry: Any) -> Iterator[str]:
    if isinstance(entry, str):
        yield entry
    else:
        for inner in entry.values() if isinstance(entry, dict) else entry:
            yield from listed(inner)


def on_config(config: MkDocsConfig) -> None:
    docs = Path(config.docs_dir)
    others = {page.relative_to(docs).as_posix() for page in docs.rglob("*.md")} - set(listed(config.nav))
    if others:
        config.nav.insert(-1, {"More": sorted(others)})


def on_files(files: Files, config: MkDocsConfig) -> None:
    def add(name: str, content: str | bytes) -> None:
        files.append(File.generated(config, name, content=content))

    for source, name in FROM_ROOT.items():
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        for other, page in FROM_ROOT.items():
            text = text.replace(f"]({other}", f"]({page}")
        add(name, re.sub(r"\]\((LICENSE-\w+)\)", r"](\1.txt)", text))
    for licence in ROOT.glob("LICENSE-*"):
        add(f"{licence.name}.txt", licence.read_bytes())
    add("manual.css", Path(__file__).with_name("manual.css").read_bytes())
    add("python-reference.md", python_reference())
    for page in files.documentation_pages():
        for name, content in plots(page.content_string).items():
            add(f"plots/{page.name}-{name}", content)
    # With this ending, a browser shows a program instead of saving it.
    for path in {
        path for page in files.documentation_pages() for path in EXAMPLE.findall(page.content_string)
    }:
        add(f"{path}.txt", (ROOT / path).read_bytes())


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def shown(block: re.Match[str]) -> str:
        language, code = block[1], block[3]
        if language == "rust":
            # The lines that rustdoc hides.
            code = re.sub(r"^# .*\n", "", code, flags=re.MULTILINE)
        folder = "../" * page.file.src_uri.count("/") + "plots"
        images = (f"\n\n![{name}]({folder}/{page.file.name}-{name})" for name in plot_names(block))
        return f"```{language}\n{code}```" + "".join(images)

    return FENCE.sub(shown, EXAMPLE.sub(r"](\1.txt)", markdown))


def plot_names(block: re.Match[str]) -> list[str]:
    """The plots to draw: not those that the page shows itself.

    A fence that says more than its language marks an example that cannot run by itself.
    """
    names = PLOT[block[1]].findall(block[3]) if block[1] in PLOT and not block[2] else []
    return [name for name in names if f"](plots/{name})" not in block.string]


def plots(text: str) -> dict[str, bytes]:
    """Runs the examples of a page as far as its last plot, so that no picture is older than the code."""
    blocks = list(FENCE.finditer(text))
    drawing = [block for block in blocks if plot_names(block)]
    last = max((block.end() for block in drawing if block[1] == "python"), default=0)
    script = "".join(
        block[3] for block in blocks if block.group(1, 2) == ("python", "") and block.end() <= last
    )
    commands = [["-c", script]] if script else []
    for block in drawing:
        lines = block[3].splitlines() if block[1] == "sh" else []
        commands += [["-m", *shlex.split(line, comments=True)] for line in lines if PLOT["sh"].search(line)]
    with tempfile.TemporaryDirectory() as folder:
        for command in commands:
            environment = os.environ | {"MPLBACKEND": "Agg"}
            subprocess.run(
                [sys.executable, *command], cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True
            )
        return {name: Path(folder, name).read_bytes() for block in drawing for name in plot_names(block)}


def python_reference() -> str:
    public = {name: getattr(bsrsolve, name) for name in bsrsolve.__all__}
    sections = {"Functions": inspect.isfunction, "Classes": inspect.isclass, "Modules": inspect.ismodule}
    lines = [
        "# Python reference",
        "From the docstrings. [Python](python.md) shows how the parts go together.",
    ]
    for title, belongs in sections.items():
        lines.append(f"## {title}")
        names = (name for name, value in public.items() if belongs(value))
        lines += [f"::: bsrsolve.{name}\n    options:\n      heading_level: 3" for name in names]
    return "\n\n".join(lines)
