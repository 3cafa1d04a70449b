"""Where a line of progress can be drawn: a terminal, a notebook's cell, or a log."""

import html
import os
import sys
from contextlib import suppress

#: The line, in tqdm's fields, for work whose total is known and for work whose total is not.
COUNTED = "{desc}: |{bar:20}| {n:,}/{total:,} {unit}s, {elapsed}, {remaining} left"
OPEN = "{desc}: {n:,} {unit}s, {elapsed}"
#: An output that shows nothing. One with no type at all would make nbconvert warn.
BLANK = {"text/plain": "", "text/html": ""}


def in_notebook() -> bool:
    """Whether this code runs in a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def in_terminal() -> bool:
    """Whether standard error is a terminal."""
    with suppress(AttributeError, ValueError):  # it may be None, or closed
        return sys.stderr.isatty()
    return False


def in_worker() -> bool:
    """Whether this is a pool's process, whose screen is its parent's."""
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is not None and multiprocessing.parent_process() is not None


class Log:
    """A plain bar on standard error, which is written only when the count moves, and stays."""

    def __init__(self, name: str, unit: str, total: int | None, initial: int) -> None:
        from tqdm import tqdm

        self.bar = tqdm(total=total, initial=initial, unit=unit)

    def draw(self, done: int, elapsed: float) -> None:
        if done > self.bar.n:
            self.bar.update(done - self.bar.n)

    def close(self) -> None:
        self.bar.close()


class Terminal:
    """A line on standard error, under any tqdm bar of the caller's, which is wiped at the end."""

    def __init__(self, name: str, unit: str, total: int | None, initial: int) -> None:
        from tqdm import tqdm

        columns, rows = 0, 0
        with suppress(AttributeError, OSError, ValueError):
            columns, rows = os.get_terminal_size(sys.stderr.fileno())
        # The line leaves room for the "^C" that a terminal echoes, which would otherwise wrap it.
        self.width = (columns or 80) - 3
        size = {"ncols": self.width, "nrows": rows or 24}
        line = {"desc": name, "unit": unit, "bar_format": COUNTED if total else OPEN}
        # The delay keeps tqdm from drawing before it is told the count and the time.
        self.bar = tqdm(total=total, initial=initial, leave=False, delay=1, **size, **line)
        self.bar.delay = 0

    def draw(self, done: int, elapsed: float) -> None:
        text = self.bar.format_meter(**self.bar.format_dict | {"n": done, "elapsed": elapsed})
        with self.bar.get_lock():
            self.bar.display(text)

    def close(self) -> None:
        with self.bar.get_lock():
            self.bar.display(" " * (self.width + 2))
        self.bar.close()


class Cell:
    """An output that is updated in place and emptied at the end. It needs no widgets."""

    def __init__(self, name: str, unit: str, total: int | None, initial: int) -> None:
        from IPython.display import display

        self.total, self.line = total, {"prefix": name, "unit": unit, "initial": initial}
        self.output = display(BLANK, raw=True, display_id=True)

    def draw(self, done: int, elapsed: float) -> None:
        from tqdm import tqdm  # not tqdm.auto, which warns without ipywidgets

        form = COUNTED.replace(" |{bar:20}|", "") if self.total else OPEN
        text = tqdm.format_meter(done, self.total, elapsed, bar_format=form, **self.line)
        share = f' value="{done}" max="{self.total}"' if self.total else ""
        bar = f'<progress{share} style="vertical-align:middle;margin-right:.8em"></progress>'
        self.output.update({"text/plain": text, "text/html": bar + html.escape(text)}, raw=True)

    def close(self) -> None:
        self.output.update(BLANK, raw=True)


Screen = Log | Terminal | Cell


def find(logged: bool) -> type[Screen] | None:
    """The kind of screen at hand. A log counts only if the work is to be ``logged``."""
    if in_worker():
        return Log if logged else None
    if in_notebook():
        return Cell
    return Terminal if in_terminal() else Log if logged else None
