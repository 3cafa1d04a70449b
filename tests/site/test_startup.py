"""The browser's start-up script, with the installed Clarabel and CVXPY."""

import subprocess
import sys

import pytest
from addresses import ROOT

# Here the routines already return nothing, so the script is told to adapt them all the same.
SCRIPT = """
import ctypes, lite_startup
lite_startup.MISMATCH = b"void ("
lite_startup.start()
{fault}
import cvxpy as cp
X, x = cp.Variable((2, 2), PSD=True), cp.Variable(2)
for program in [
    cp.Problem(cp.Maximize(x[0]), [cp.norm(x) <= 2]),
    cp.Problem(cp.Maximize(X[0, 1]), [cp.trace(X) == 6]),
]:
    print(round(program.solve(solver=cp.CLARABEL), 5))
import sklearn.utils._cython_blas  # it would refuse an adapted capsule
print(len(lite_startup._kept))
"""


def run(fault=""):
    command = [sys.executable, "-c", SCRIPT.format(fault=fault)]
    done = subprocess.run(command, cwd=ROOT / "book" / "_ext", capture_output=True, text=True)
    return [float(line) for line in done.stdout.split()], done.stderr


pytestmark = pytest.mark.skipif(
    sys.platform != "linux", reason="elsewhere, Clarabel may bring a BLAS of its own"
)


def test_clarabel_solves_through_the_adapted_routines():
    printed, errors = run()
    assert printed[:2] == [2, 3] and printed[2] >= 11, errors


def test_after_a_fault_only_a_semidefinite_program_is_refused():
    printed, errors = run("lite_startup._returning_nothing = lambda capsule: 1 / 0")
    assert printed == [2]
    assert "cannot solve a semidefinite program" in errors and "division by zero" in errors
