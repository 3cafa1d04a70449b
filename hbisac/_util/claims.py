"""A sentence of a notebook's text, tied to the assertions that make it true."""

import os
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from hbisac.errors import InputError


@contextmanager
def claim(sentence: str) -> Iterator[None]:
    """Name what the assertions in a ``with`` block say, and only leave a note if one fails.

    A text describes one set of numbers. A reader who changes them should learn which sentence no
    longer holds, and still see the rest of the notebook. So any error in the block, even that of
    looking for a peak which has gone, prints a note and ends the block alone::

        with hb.claim("The hybrid design is within 15 % of the digital one."):
            assert hybrid.pcrb < 1.15 * digital.pcrb

    With the environment variable ``HBISAC_CLAIMS=strict``, as in the book's build and its tests,
    the block raises an ``AssertionError`` that quotes the sentence.
    """
    mode = os.environ.get("HBISAC_CLAIMS") or "note"
    if mode not in ("note", "strict"):
        raise InputError(f"HBISAC_CLAIMS={mode!r} is not known; set it to 'note' or 'strict'.")
    try:
        yield
    except Exception as error:
        if mode == "strict":
            raise AssertionError(f"This claim does not hold: {sentence}") from error
        note = f'Note: with these numbers, a claim of the text no longer holds: "{sentence}"'
        if not isinstance(error, AssertionError):
            note += f" Checking it gave {type(error).__name__}: {error}"
        print(textwrap.fill(note, 88))
