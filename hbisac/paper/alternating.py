"""The paper's algorithm for (P0) to (P3): improve one block of variables at a time.

An outer iteration updates the analog precoder, and then the combiner. Each is followed by the
exact digital stage, and kept only if the design is feasible and better. So the PCRB never rises.
The schedule of FPP-SCA's penalty is ours.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hbisac._util.linalg import Array, orthonormal_basis, phase, side_by_side, thin
from hbisac._util.progress import tick
from hbisac.model.wiring import SubConnected
from hbisac.paper.codebook import best_columns
from hbisac.paper.digital import best_v_bb
from hbisac.paper.elements import sweep, sweep_receiver
from hbisac.paper.two_chains import spanning
from hbisac.problem import Problem
from hbisac.problem.support import EXACT

if TYPE_CHECKING:
    from hbisac.paper.fpp_sca import Subproblem

#: The passes of FPP-SCA in an outer iteration.
PASSES = 4
#: The first penalty, relative to the information, and its multiples over the steps of a pass.
FIRST_PENALTY, RISES = 0.3, (1, 2, 4)
#: The penalty's factor after a pass that helped, and after one that did not.
EASE, STIFFEN = 0.8, 3.0


class Point(NamedTuple):
    """A feasible design in the solvers' units, with its sensing matrix and its information."""

    v_rf: Array  #: (N_T, F)
    v_bb: Array  #: (K, F, S)
    w_rf: Array  #: (N_R, G)
    a: Array  #: (N_T, N_T), the sensing matrix for this combiner
    information: float  #: from 0 to 1


def digital_block(
    problem: Problem, v_rf: Array, w_rf: Array, a: Array | None = None
) -> Point | None:
    """The point with the best ``v_bb``, or None if the rate is out of reach."""
    problem.require("digital_block", EXACT)
    a = problem.transmit_matrix(orthonormal_basis(w_rf)[0]) if a is None else a
    v_bb = best_v_bb(a, problem.channel, v_rf, problem.rate)
    if v_bb is None:
        return None
    beams = v_rf @ v_bb
    return Point(v_rf, v_bb, w_rf, a, float(np.vdot(beams, a @ beams).real))


def _better(old: Point, new: Point | None) -> Point:
    return new if new is not None and new.information > old.information else old


def receive_block(problem: Problem, point: Point) -> Point:
    """Element updates for a partially connected receiver, or the ranking of the codebook."""
    problem.require("receive_block", EXACT)
    rx = problem.wirings[1]
    if not (rx.selects or isinstance(rx, SubConnected)):  # the paper designs no other receiver
        return point
    b = problem.receive_matrix(thin(side_by_side(point.v_rf @ point.v_bb)))
    w_rf = best_columns(b, rx.chains, rx.rows) if rx.selects else sweep_receiver(b, point.w_rf, 3)
    return _better(point, digital_block(problem, point.v_rf, w_rf))


def sensing_block(problem: Problem, point: Point) -> Point:
    """The transmitter of (P0): element updates for one chain, Proposition 1 for more."""
    problem.require("sensing_block", EXACT)
    chains = point.v_rf.shape[1]
    if chains == 1:
        v_rf = sweep(point.a, point.v_rf[:, 0], rounds=3)[:, None]
    else:
        v_rf = spanning(np.linalg.eigh(point.a)[1][:, -1:], chains)
    return _better(point, digital_block(problem, v_rf, point.w_rf, point.a))


class Run:
    """The alternation from one start."""

    def __init__(self, problem: Problem, point: Point, program: "Subproblem | None") -> None:
        self.problem, self.point, self.program = problem, point, program
        self.history, self.penalty = [point.information], FIRST_PENALTY
        self.steps = self.failures = 0

    def iterate(self) -> None:
        """One outer iteration."""
        if self.problem.hardware.tx_chains is not None and self.program is None:
            self.point = sensing_block(self.problem, self.point)
        if self.program is not None:
            for _ in range(PASSES):
                self._pursue(self.program)
        self.point = receive_block(self.problem, self.point)
        self.history.append(self.point.information)
        tick()

    def _pursue(self, program: "Subproblem") -> None:
        """One pass of FPP-SCA. A low penalty lets the phases move; a high one removes slack."""
        start = self.point
        v_rf = start.v_rf
        for rise in RISES:
            penalty = rise * self.penalty * max(start.information, 1e-12)
            step = program.step(start.a, v_rf, start.v_bb, penalty)
            self.steps += 1
            tick()
            if step is None:
                self.failures += 1
                break
            v_rf = step.v_rf
            projected = digital_block(self.problem, phase(v_rf), start.w_rf, start.a)
            self.point = _better(self.point, projected)
        self.penalty *= STIFFEN if self.point is start else EASE

    def settled(self, tolerance: float) -> bool:
        """Whether the last two outer iterations together gained less than ``tolerance``."""
        gained = self.history[-1] - self.history[-3] if len(self.history) > 2 else np.inf
        return bool(gained <= tolerance * self.history[-1])
