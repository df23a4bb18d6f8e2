"""Prepares docstrings for mkdocstrings, which reads the sources and does not run them."""

import importlib
import re
from typing import Any

import griffe

from bsrsolve import PreconditionerOptions

DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        if obj.is_class:
            kind = getattr(importlib.import_module(obj.module.path), obj.name, None)
            # These get their fields, and the descriptions of those, from the library's table of options.
            if isinstance(kind, type) and kind in PreconditionerOptions.__subclasses__():
                obj.docstring.value = re.sub(
                    r"Attributes, (.*):", r"Options, \1.\n\nAttributes:", kind.__doc__
                )
        # Markdown would take the prompts for quotations.
        obj.docstring.value = DOCTEST.sub("```pycon\n\\g<0>\n```", obj.docstring.value)
