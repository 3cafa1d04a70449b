"""The names that the book promises to keep: those of its reference, and those that its code uses.

Run this file to add the new ones to the record of the present version.
"""

import ast
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from addresses import PROJECT, ROOT
from api_pages import PAGES, find, is_function, listed, members
from notebook_markdown import EVAL
from notebook_sources import Book

RECORDS = ROOT / "tests" / "data" / "released"


def _line(module: str, name: str, x: Any) -> str:
    """A name as the record holds it, with its arguments if it takes any."""
    if not (is_function(x) or (inspect.isclass(x) and _has_arguments(x))):
        return f"{module}:{name}"
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(x).parameters.values()]
    return f"{module}:{name}{inspect.Signature(bare)}"


def _has_arguments(kind: type) -> bool:
    return inspect.isfunction(kind.__init__) or inspect.isfunction(kind.__new__)


def on_page(text: str) -> Iterator[str]:
    """What a page of the reference lists."""
    for module, names in listed(text):
        for name in names:
            yield _line(module, name, x := find(module, name))
            for member in members(x) if inspect.isclass(x) else ():
                yield _line(module, f"{name}.{member}", getattr(x, member, None))


def in_code(source: str) -> Iterator[str]:
    """What the code imports from the package, or reads from one of its modules."""
    nodes, paths, used = list(ast.walk(ast.parse(source))), {}, []
    for node in nodes:
        if isinstance(node, ast.Import):
            paths |= {x.asname: x.name for x in node.names if x.asname}
        elif isinstance(node, ast.ImportFrom):
            paths |= {x.asname or x.name: f"{node.module}.{x.name}" for x in node.names}
    paths = {"hbisac": "hbisac"} | paths
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, *rest = ast.unparse(node).split(".")
            if first in paths and all(map(str.isidentifier, rest)):
                used.append(".".join([paths[first], *rest]))
    for path in {*paths.values(), *used}:
        module, *parts = path.split(".")
        yield from _reached(module, parts) if module == "hbisac" else ()


def _reached(module: str, parts: list[str]) -> Iterator[str]:
    """The first of the dotted ``parts`` that is not a module."""
    for name in parts:
        x = find(module, name) if hasattr(find(module), name) else find(f"{module}.{name}")
        if not inspect.ismodule(x):
            yield _line(module, name, x)
            return
        module = f"{module}.{name}"


def promised(root: Path = ROOT) -> set[str]:
    """Every name that the book lists or uses."""
    pages, lines = Book(root).pages, set()
    for name, page in pages.items():
        code = [cell.source for cell in page.cells if cell.cell_type == "code"]
        code += [f"({expression})" for expression in EVAL.findall(page.text)]
        lines |= {*in_code("\n".join(code)), *(on_page(page.text) if name in PAGES else ())}
    return lines


def recorded() -> set[str]:
    """The names of every release."""
    texts = (path.read_text(encoding="utf-8") for path in RECORDS.glob("names*.txt"))
    return {line for text in texts for line in text.splitlines()}


if __name__ == "__main__":
    new = "".join(f"{line}\n" for line in sorted(promised() - recorded()))
    with (RECORDS / f"names-{PROJECT['version']}.txt").open("a", encoding="utf-8") as record:
        record.write(new)
    sys.stdout.write(new)
