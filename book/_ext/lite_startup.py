"""Prepares a kernel in the browser, so that no cell has to.

Pyodide builds SciPy's BLAS and LAPACK subroutines so that they return an ``int``. Clarabel calls
them as returning nothing, which in WebAssembly ends Python at the first semidefinite program.
Clarabel takes their addresses once, while it is imported, from the capsules in SciPy's
``__pyx_capi__``. For that moment it is shown capsules of functions that return nothing.
"""

import logging
import sys
from contextlib import ExitStack
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, NoReturn

LIBRARIES = ("scipy.linalg.cython_blas", "scipy.linalg.cython_lapack")
#: A capsule's name is its function's type, such as ``int (char *, int *)``.
MISMATCH = b"int ("
_kept = []  # Clarabel holds only the addresses


def _address(capsule: Any) -> tuple[int, bytes]:
    """Where a capsule's function is, and its type."""
    from ctypes import PYFUNCTYPE, c_char_p, c_void_p, py_object, pythonapi

    name = PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", pythonapi))(capsule)
    read = PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", pythonapi))
    return read(capsule, name), name


def _returning_nothing(capsule: Any) -> Any:
    """A capsule of the same subroutine, of the type that Clarabel expects."""
    from ctypes import CFUNCTYPE, PYFUNCTYPE, c_char_p, c_int, c_void_p, cast, py_object, pythonapi

    address, name = _address(capsule)
    if not name.startswith(MISMATCH):
        return capsule
    pointers = [c_void_p] * name.count(b"*")
    callback = CFUNCTYPE(None, *pointers)(CFUNCTYPE(c_int, *pointers)(address))
    name = b"void (" + name.removeprefix(MISMATCH)
    _kept.append((callback, name))
    new = PYFUNCTYPE(py_object, c_void_p, c_char_p, c_void_p)(("PyCapsule_New", pythonapi))
    return new(cast(callback, c_void_p), name, None)


def _check(dpotrf: Any) -> None:
    """Take a square root with the Cholesky routine, called as Clarabel calls it."""
    from ctypes import CFUNCTYPE, byref, c_char, c_double, c_int, c_void_p

    call = CFUNCTYPE(None, *[c_void_p] * 5)(_address(dpotrf)[0])
    one, entry = c_int(1), c_double(9)
    call(*map(byref, (c_char(b"L"), one, entry, one, c_int())))
    if entry.value != 3:
        raise ArithmeticError(f"the root of 9 came out as {entry.value}")


class _Capsules(dict):
    """The capsules that were asked for, each adapted. A fault is kept, as Rust cannot take one."""

    def __init__(self, originals: dict[str, Any], faults: list[Exception]) -> None:
        self.originals, self.faults = originals, faults

    def __missing__(self, routine: str) -> Any:
        self[routine] = self.originals[routine]
        try:
            self[routine] = _returning_nothing(self[routine])
            if routine == "dpotrf":
                _check(self[routine])
        except Exception as fault:
            self.faults.append(fault)
        return self[routine]


def _refuse_semidefinite(clarabel: ModuleType, fault: Exception) -> None:
    """Stop a program as it names its cones. The other cones need no BLAS, and still work."""

    def cone(*_: Any) -> NoReturn:
        raise RuntimeError(
            "This browser's Python cannot solve a semidefinite program, because Clarabel could "
            f"not be fitted to its SciPy ({fault}). Other cells still run. For this one, download "
            "the notebook from the book, and run it on an installed Python."
        )

    clarabel.PSDTriangleConeT = cone


class ClarabelFinder:
    """Adapts Clarabel whenever it is first imported: by a cell, by CVXPY or by the package."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name != "clarabel" or not (spec := PathFinder.find_spec(name)) or not spec.loader:
            return None
        execute = spec.loader.exec_module

        def execute_adapted(clarabel: ModuleType) -> None:
            faults, libraries = [], [import_module(library) for library in LIBRARIES]
            with ExitStack() as restore:  # SciPy and scikit-learn need the originals
                for library in libraries:
                    restore.callback(setattr, library, "__pyx_capi__", library.__pyx_capi__)
                    library.__pyx_capi__ = _Capsules(library.__pyx_capi__, faults)
                execute(clarabel)
                if hasattr(clarabel, "force_load_blas_lapack"):  # 0.9 has run it, but 0.11 waits
                    clarabel.force_load_blas_lapack()
                if not all(library.__pyx_capi__ for library in libraries):
                    faults.append(LookupError("it took no routines while it was imported"))
            if faults:
                _refuse_semidefinite(clarabel, faults[0])

        spec.loader.exec_module = execute_adapted
        return spec


def start() -> None:
    sys.meta_path.insert(0, ClarabelFinder())
    # Pyodide's matplotlib announces this at every start, on a red ground, though it takes no time.
    logging.getLogger("matplotlib.font_manager").addFilter(
        lambda record: "building the font cache" not in record.getMessage()
    )
