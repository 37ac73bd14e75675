"""Remake docs/reference.md from the docstrings: python scripts/reference.py"""

import inspect
import re
from pathlib import Path
from textwrap import dedent, fill

import napari_nldiff as nld
from napari_nldiff import plugin

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
START = """# Reference

Every public call and class, made from the docstrings by `python scripts/reference.py`. The examples
run as tests, after `import numpy as np` and with the public names imported.
"""
LISTS = ("Args:", "Attributes:", "Raises:")


def heading(name, value):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if not parameter.name.startswith("_")
    ]
    call = f"{name}{inspect.Signature(parameters)}".replace("<factory>", "...")
    return f"## `{name}`\n\n```python\n{fill(call, 96, subsequent_indent='    ')}\n```"


def markdown(paragraph):
    title, _, rest = paragraph.partition("\n")
    if ">>>" in paragraph:
        return f"```pycon\n{dedent(rest if title.endswith(':') else paragraph)}\n```"
    if title in LISTS:
        return re.sub(r"(?m)^(\S.*?): ", r"- `\1`: ", dedent(rest)).replace("\n    ", "\n  ")
    if re.fullmatch(r"\w+:", title):
        return f"**{title}** {dedent(rest)}"
    return paragraph


def page():
    parts = [START.strip()]
    for prefix, package in (("", nld), ("plugin.", plugin)):
        for name in package.__all__:
            value = getattr(package, name)
            parts.append(heading(prefix + name, value))
            parts += map(markdown, inspect.getdoc(value).split("\n\n"))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
