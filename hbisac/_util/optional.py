"""What to say when a library that is imported late is not there."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needing(packages: str, purpose: str) -> Iterator[None]:
    """Wrap imports, so that their ``ImportError`` names the ``packages`` to give to pip."""
    try:
        yield
    except ImportError as error:
        if sys.platform == "emscripten":  # Pyodide has cvxpy only without its solvers
            packages = packages.replace("cvxpy", "cvxpy-base")
        raise type(error)(
            f"{purpose} needs a library that could not be imported ({error}). Run "
            f"'pip install {packages}', or in a notebook '%pip install {packages}', and try again.",
            name=error.name,
        ) from error
