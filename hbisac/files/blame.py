"""Tells a file's own faults from those of the machine that reads it."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hbisac.errors import InputError


@contextmanager
def reading(path: Path, fault: str = "truncated or damaged") -> Iterator[None]:
    """Make a reader's error an ``InputError``, which names the ``fault`` only if it is one."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except MemoryError as error:
        raise InputError(
            f"{path} cannot be read: the memory ran out. Free some, or save the part that you "
            f"need by itself. {error}".strip()
        ) from error
    except Exception as error:  # on damaged bytes the readers raise errors of a dozen classes
        # Only the system numbers its errors, and EINVAL is its answer to a damaged offset.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(
                f"{path} cannot be read: {error.strerror}. Check its name, its permissions and "
                "its drive."
            ) from error
        raise InputError(
            f"{path} is {fault} ({type(error).__name__}: {error}). Copy or save it again."
        ) from error
