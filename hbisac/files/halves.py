"""Real and imaginary parts that were saved apart, told by their names and joined again."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hbisac._util.linalg import Array
from hbisac.files.tree import Block, Cells, Fields, Index, Node, Other, leaves

# Two names are a pair if they differ only in these. The longest come first, for the shortest stem.
MARKS = (
    *itertools.product(("real", "re"), ("imaginary", "imag", "img", "im")),
    *itertools.product(("inphase", "in_phase"), ("quadrature", "quad")),
    ("r", "i"),
    ("i", "q"),
)
# So many arrays of a cell array or a struct are enough to tell whether it is real.
SAMPLED = 64
UNLIKE = Other(
    "one of a real and an imaginary part that differ in shape",
    "Save them again as one complex array. If it is a whole channel, pass real=True.",
    suspect=True,
)


@dataclass(frozen=True)
class Joined(Block):
    """A complex array that the file holds as two."""


class Paired(Fields):
    """Fields in which each pair is listed once. Its stem and both its names are ``aliases``."""

    aliases: Fields


def join(real: Array, imaginary: Array) -> Array:
    """``real + 1j * imaginary``, without the product's warning about an infinity."""
    values = np.array(real, complex)
    values.imag = imaginary
    return values


@functools.lru_cache(1024)
def twins(name: str, imaginary: bool = False) -> list[tuple[str, str, bool]]:
    """What the other part may be called, if this is the real or the ``imaginary`` one.

    With each name come the stem that they share, and whether more than a letter says so.
    """
    found = []
    for own, other in (marks[::-1] if imaginary else marks for marks in MARKS):
        for match in re.finditer(own, name, re.IGNORECASE):
            before, after = name[: match.start()], name[match.end() :]
            stem = (before.rstrip("_- .") + after).strip("_- .")
            for spelt in dict.fromkeys((other, other.title(), other.upper())):
                found.append((before + spelt + after, stem, len(own) > 1))
    return found


def pairs(names: Iterable[str]) -> Iterator[tuple[str, str, str, bool]]:
    """The real part's name, then what ``twins`` says, for each pair among some names."""
    free = dict.fromkeys(names)
    for name in list(free):
        twin = next((twin for twin in twins(name) if twin[0] in free), None)
        if name in free and twin:
            del free[name], free[twin[0]]
            yield name, *twin


def block(
    shape: tuple[int, ...], dtype: np.dtype, read: Callable[[Index], Array], elastic: bool
) -> Node:
    """An array of numbers, or of records that are a real and an imaginary part."""
    if dtype.kind in "iufc":
        return Block(shape, dtype.kind == "c", read, elastic)
    names = dtype.names or ()
    pair = next(pairs(names), None) if len(names) == 2 else None
    if pair is None or any(dtype[name].kind not in "iuf" for name in names):
        return Other(f"of type {dtype}", "Save the channel as a plain array of numbers.")

    def whole(index: Index) -> Array:
        records = read(index)
        return join(records[pair[0]], records[pair[1]])

    return Block(shape, True, whole, elastic)


def real_arrays(node: Node) -> list[tuple[str, tuple[int, ...]]]:
    """The names and shapes of a node's first arrays, or nothing if one of them is complex."""
    blocks = [x for x in itertools.islice(leaves(node), SAMPLED) if isinstance(x[2], Block)]
    if any(isinstance(leaf, Block) and leaf.complex for _, _, leaf in blocks):
        return []
    return sorted((name, shape) for name, shape, _ in blocks)


def joined(node: Node) -> Node:
    """The same tree, with one complex array for each pair of real ones."""
    if isinstance(node, Cells):
        return Cells(node.shape, lambda at: joined(node.item(at)))
    if not isinstance(node, dict):
        return node
    fields = Paired({key: functools.partial(_joined_field, node, key) for key in node})
    fields.aliases = {}
    for real, imaginary, stem, certain in pairs(node):
        first, second = real_arrays(node[real]()), real_arrays(node[imaginary]())
        if first and second and (certain or first == second):
            whole = functools.partial(_whole, node[real], node[imaginary])
            del fields[real], fields[imaginary]
            fields[stem if stem and stem not in node and stem not in fields else real] = whole
            fields.aliases |= dict.fromkeys((stem, real, imaginary), whole)
    return fields


def _joined_field(fields: Fields, key: str) -> Node:
    return joined(fields[key]())


def _whole(real: Callable[[], Node], imaginary: Callable[[], Node]) -> Node:
    a, b = real(), imaginary()
    if isinstance(a, Other) or isinstance(b, Other):
        return a if isinstance(a, Other) else b
    if isinstance(a, dict) and isinstance(b, dict):
        return {key: functools.partial(_whole, a[key], b[key]) for key in a if key in b}
    if isinstance(a, Cells) and isinstance(b, Cells) and a.shape == b.shape:
        return Cells(a.shape, lambda at: _whole(lambda: a.item(at), lambda: b.item(at)))
    if not (isinstance(a, Block) and isinstance(b, Block)):
        return UNLIKE
    if a.shape != b.shape or a.complex or b.complex:
        return UNLIKE
    return Joined(a.shape, True, lambda index: join(a.read(index), b.read(index)), a.elastic)
