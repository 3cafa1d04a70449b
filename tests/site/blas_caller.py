"""Takes SciPy's routines at import and calls them as returning nothing, as Clarabel does.

It runs in the browser, and needs no Clarabel. The calls come from a few bytes of WebAssembly,
which checks a function's type where ``ctypes`` does not.
"""

from ctypes import PYFUNCTYPE, c_char_p, c_void_p, py_object, pythonapi

import numpy as np
import pyodide_js
from numpy.testing import assert_allclose
from pyodide.code import run_js
from scipy.linalg import cython_blas, cython_lapack

name_of = PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", pythonapi))
pointer_of = PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", pythonapi))
ADDRESSES = {
    routine: pointer_of(capsule := library.__pyx_capi__[routine], name_of(capsule))
    for library, routines in [
        (cython_blas, "dgemm dgemv dsymv dsyrk dsyr2k"),
        (cython_lapack, "dsyevr dpotrf dpotrs dgesdd dgesvd dgesv"),
    ]
    for routine in routines.split()
}

RUN = run_js("""(pyodide, bytes, values) => {
    const module = new WebAssembly.Module(new Uint8Array([...bytes]));
    new WebAssembly.Instance(module, {e: {t: pyodide._module.wasmTable}}).exports.f(...values);
}""")


def assemble(count):
    """A module whose f(a, b, ..., address) calls that address with ``count`` pointers."""
    types = [byte for n in (count, count + 1) for byte in (0x60, n, *[0x7F] * n, 0)]
    body = [0, *(byte for n in range(count + 1) for byte in (0x20, n)), 0x11, 0, 0, 0x0B]
    sections = {
        1: [2, *types],  # of the routine and of f, neither with a result
        2: [1, *b"\1e\1t", 1, 0x70, 0, 0],  # Python's table of functions is imported
        3: [1, 1],
        7: [1, *b"\1f", 0, 0],
        10: [1, len(body), *body],  # local.get each argument, then call_indirect
    }
    return [*b"\0asm\1\0\0\0", *(x for k, s in sections.items() for x in (k, len(s), *s))]


def call(routine, *arguments):
    kinds = {int: np.int32, float: np.float64, str: "S1"}
    held = [x if isinstance(x, np.ndarray) else np.array(x, kinds[type(x)]) for x in arguments]
    RUN(pyodide_js, assemble(len(held)), [*(x.ctypes.data for x in held), ADDRESSES[routine]])


def check():
    A = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])  # symmetric, so its order does not matter
    x, C, y = np.arange(3.0), np.zeros((3, 3)), np.zeros(3)
    work, indices = np.zeros(200), np.zeros(200, np.int32)

    call("dgemm", "N", "N", 3, 3, 3, 1.0, A, 3, A, 3, 0.0, C, 3)
    assert_allclose(C, A @ A)
    call("dsyrk", "L", "N", 3, 3, 3.0, A, 3, 0.0, C, 3)
    assert_allclose(np.triu(C), np.triu(3 * A @ A))
    call("dsyr2k", "L", "N", 3, 3, 1.0, A, 3, A, 3, 0.0, C, 3)
    assert_allclose(np.triu(C), np.triu(2 * A @ A))
    call("dgemv", "N", 3, 3, 1.0, A, 3, x, 1, 0.0, y, 1)
    assert_allclose(y, A @ x)
    call("dsymv", "L", 3, 2.0, A, 3, x, 1, 0.0, y, 1)
    assert_allclose(y, 2 * A @ x)

    call("dpotrf", "L", 3, factor := A.copy(), 3, 0)
    call("dpotrs", "L", 3, 1, factor, 3, y := A @ x, 3, 0)
    assert_allclose(y, x, atol=1e-12)
    call("dgesv", 3, 1, A.copy(), 3, indices, y := A @ x, 3, 0)
    assert_allclose(y, x, atol=1e-12)

    values, space = [3 + 3**0.5, 3, 3 - 3**0.5], (work, 200, indices)
    call("dgesdd", "N", 3, 3, A.copy(), 3, y := np.zeros(3), C, 3, C, 3, *space, 0)
    assert_allclose(y, values)
    call("dgesvd", "N", "N", 3, 3, A.copy(), 3, y := np.zeros(3), C, 3, C, 3, work, 200, 0)
    assert_allclose(y, values)
    found = (0, y := np.zeros(3), C, 3, indices.copy())
    call("dsyevr", "N", "A", "L", 3, A.copy(), 3, 0.0, 0.0, 0, 0, 0.0, *found, *space, 200, 0)
    assert_allclose(y[::-1], values)
