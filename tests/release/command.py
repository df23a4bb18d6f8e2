"""The facts of the command: what its help offers, and how given command lines end."""

import json
import os
import re
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from product import COMMAND, run


def flags(*words: str) -> Iterator[str]:
    """Those of a subcommand, and of all below it."""
    subject, text = " ".join(["bsrsolve", *words]), run(COMMAND, *words, "-h")
    yield from help_facts(subject, text)
    for listing in re.findall(r"^Commands:\n((?:  .*\n)+)", text, re.MULTILINE):
        for name in set(re.findall(r"^  (\S+)", listing, re.MULTILINE)) - {"help"}:
            yield from flags(*words, name)


def help_facts(subject: str, text: str) -> Iterator[str]:
    yield f"{subject}: exists"
    usage = re.findall(r"^Usage: (.*)", text, re.MULTILINE)[0]
    yield from (f"{subject}: requires {name}" for name in re.findall(r" (--[\w-]+|<\w+>)", usage))
    entry = r"^ +(?:(-\w), )?(--[\w-]+)( <\S+>)?(.*(?:\n {10}.*)*)"
    for short, flag, value, explanation in re.findall(entry, text, re.MULTILINE):
        yield f"{subject} {flag}: takes {'a' if value else 'no'} value"
        if short:
            yield f"{subject} {flag}: is also {short}"
        for choices in re.findall(r"\[possible values: (.*?)\]", explanation):
            yield from (f"{subject} {flag}: takes {choice}" for choice in choices.split(", "))


def outcomes(lines: Iterable[str], folder: Path) -> Iterator[str]:
    """Runs each line in `folder`. Words NAME=VALUE before `bsrsolve` set the environment."""
    for line in lines:
        settings, _, arguments = line.partition("bsrsolve")
        environment = os.environ | dict(setting.split("=") for setting in settings.split())
        done = subprocess.run([COMMAND, *arguments.split()], cwd=folder, env=environment, capture_output=True)
        yield f"{line}: exits with {done.returncode}"
        if "--json" in arguments and done.stdout:
            yield from (f"{line}: prints {field}" for field in _fields("", json.loads(done.stdout)))
        for name in re.findall(r"--history (\S+)", arguments):
            header = (folder / name).read_text().partition("\n")[0].split(",")
            yield from (f"{line}: writes {column} in column {index}" for index, column in enumerate(header))


def _fields(path: str, value: Any) -> Iterator[str]:
    yield f"{path or '.'} as {type(value).__name__}"
    if path in (".status[]", ".rhs", ".dtype", ".format", ".symmetry"):
        yield f"{path} = {value}"
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _fields(f"{path}.{name}", part)
    elif isinstance(value, list):
        for part in value:
            yield from _fields(f"{path}[]", part)
