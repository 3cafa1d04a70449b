"""One line of progress for the outermost long call, which the loops beneath it keep moving."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from time import monotonic

from hbisac._util import screens
from hbisac.errors import InputError

#: A call shows its progress once it has lasted this many seconds.
DELAY = 3.0
#: The seconds between two drawings.
INTERVAL = 0.25


class Task:
    """A call's count of ``total`` units, or of its solver's steps, and the screen that shows it."""

    def __init__(
        self,
        kind: type[screens.Screen] | None = None,
        name: str = "",
        unit: str = "step",
        total: int | None = None,
        done: int = 0,
        delay: float | None = None,
    ) -> None:
        self.kind, self.line, self.total, self.done = kind, (name, unit, total, done), total, done
        self.screen: screens.Screen | None = None
        self.start, self.lock = monotonic(), threading.Lock()
        self.due = self.start + (DELAY if delay is None else delay)

    def advance(self, count: int = 1) -> None:
        """Count finished units, and draw if it is time to."""
        with self.lock:
            self.done += count
            if self.kind and ((now := monotonic()) >= self.due or self.kind is screens.Log):
                self.screen = self.screen or self.kind(*self.line)
                self.screen.draw(self.done, now - self.start)
                self.due = now + INTERVAL

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Keep drawing while the work is done by other processes, whose steps are not seen here."""
        stop = threading.Event()

        def pulse() -> None:
            while not stop.wait(INTERVAL):
                self.advance(0)

        thread = threading.Thread(target=copy_context().run, args=[pulse], daemon=True)
        try:
            if self.kind in (screens.Terminal, screens.Cell):
                with suppress(RuntimeError):  # Python in a browser has no threads
                    thread.start()
            yield
        finally:
            stop.set()
            if thread.is_alive():
                thread.join()


_outermost: ContextVar[Task | None] = ContextVar("outermost", default=None)


def _allowed() -> bool:
    setting = os.environ.get("HBISAC_PROGRESS") or "1"
    if setting not in ("0", "1"):
        raise InputError(
            f"HBISAC_PROGRESS={setting!r} is not known; set it to 0 to hide progress, or to 1."
        )
    return setting == "1"


def tick(steps: int = 1) -> None:
    """Mark a solver's step, or with 0 other work. If the call has a total, only the clock moves."""
    if task := _outermost.get():
        task.advance(0 if task.total else steps)


@contextmanager
def shown(
    name: str,
    wanted: bool,
    unit: str = "step",
    total: int | None = None,
    done: int = 0,
    logged: bool = False,
    delay: float | None = None,
) -> Iterator[Task]:
    """Show the progress of the work inside, unless it is part of another call's.

    Args:
        name: The call, as the user knows it.
        wanted: If false, nothing inside shows progress either.
        unit: What is counted.
        total: The number of units, to be counted by :meth:`Task.advance`. None counts ticks.
        done: The units that were finished beforehand.
        logged: Whether to write a bar even with no terminal or notebook, at once and for good.
        delay: The seconds before anything shows. None is ``DELAY``.
    """
    if _outermost.get():
        yield Task()
        return
    kind = screens.find(logged) if wanted and _allowed() else None
    task = Task(kind, name, unit, total, done, delay)
    try:
        _outermost.set(task)
        task.advance(0)
        yield task
    finally:
        _outermost.set(None)
        if task.screen:
            task.screen.close()
