"""Designs for a low real error: the joint solver on the confusion, from the lowest PCRB."""

import numpy as np

from hbisac.errors import InputError
from hbisac.linalg import Array, abs2, herm, side_by_side
from hbisac.metrics.confusion import Confusion, Factored, grid
from hbisac.model.design import Design
from hbisac.solvers import general, joint, pcrb
from hbisac.solvers.joint import KEEP, LEG, MOST_ENTRIES, MOST_LEGS, STARTS, TOLERANCE  # noqa: F401
from hbisac.solvers.joint.lagrangian import MOST_PENALTY, PENALTY  # noqa: F401
from hbisac.solvers.joint.repair import meet_rate as meet_rate
from hbisac.solvers.joint.streams import SENSING_STREAMS, digital_shape  # noqa: F401
from hbisac.solvers.lbfgs import Slope
from hbisac.solvers.limits import check_grids
from hbisac.solvers.phases import flat, whitener
from hbisac.solvers.problem import Problem, Solution


def check(problem: Problem, method: str = "gradient") -> None:
    """Raise an error if this request cannot be served."""
    if method != "gradient":
        raise InputError(
            f"objective='mse' cannot be served by method={method!r}, which minimises the PCRB. "
            "Leave method out."
        )
    joint.check_size(problem, "mse")
    check_grids(problem.scenario, grid)


def solve(problem: Problem, rng: np.random.Generator) -> Solution | None:
    """The design with the lowest confusion found. None means that a rate was not met."""
    found = general.solve(problem, Confusion, rng, _lowest_pcrb)
    if found and not problem.start and found.history[-1] >= found.history[0]:
        return found._replace(stop_reason="no design found below that of the lowest PCRB")
    return found


def _lowest_pcrb(problem: Problem, rng: np.random.Generator) -> Design | None:
    return (found := pcrb.solve(problem, rng)) and found.design


class Lagrangian(joint.Lagrangian):
    """The joint solver's Lagrangian for a ``confusion``. Its note is the rate's shortfall, (B,)."""

    def __init__(self, problem: Problem, confusion: Confusion, w_rf: Array) -> None:
        super().__init__(problem, confusion, w_rf)

    def __call__(self, x: Array, rows: Array) -> Slope:
        slope = super().__call__(x, rows)
        return slope._replace(note=np.sum(slope.note, axis=1))


def projector_of(w_rf: Array) -> Factored:
    """The projectors :math:`W(W^HW)^{-1}W^H` of combiners (B, N_R, G), as factors."""
    return Factored(w_rf, whitener(w_rf) @ herm(whitener(w_rf)))


def unit_covariance(v_rf: Array, v_bb: Array) -> tuple[Factored, Array]:
    """The total covariances, scaled to unit power, and the powers (B,) before that."""
    wide = side_by_side(v_bb)
    power = flat(abs2(v_rf @ wide)).sum(axis=1)
    return Factored(v_rf, wide @ herm(wide) / power[:, None, None]), power
