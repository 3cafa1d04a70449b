"""The code that a reader sees uses no name that is folded away."""

import builtins
import symtable
from pathlib import Path

import jupytext
import pytest

BOOK = Path(__file__).parents[2] / "book"
CHAPTERS = sorted(p for p in BOOK.glob("*.md") if "{code-cell}" in p.read_text(encoding="utf-8"))


def used(table):
    """The global names that a scope, or one within it, reads."""
    own = {s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced()}
    return own.union(*map(used, table.get_children()))


def folded_names(cells):
    """Names that a visible cell reads, and that only a folded cell before it has set."""
    visible, folded = set(dir(builtins)), set()
    for source, is_folded in cells:
        table = symtable.symtable(source, "cell", "exec")
        made = {s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()}
        (folded if is_folded else visible).update(made)
        if not is_folded:
            yield from sorted(used(table) & folded - visible)


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_visible_code_uses_no_folded_name(chapter):
    cells = [
        (cell.source, "hide-input" in cell.metadata.get("tags", []))
        for cell in jupytext.read(chapter).cells
        if cell.cell_type == "code"
    ]
    assert not list(folded_names(cells))


def test_a_planted_folded_name_is_found():
    cells = [("a = 1", False), ("a = b = c = 2", True), ("c = 3\ndef f(): return a + b + c", False)]
    assert list(folded_names(cells)) == ["b"]
