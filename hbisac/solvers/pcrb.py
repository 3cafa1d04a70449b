"""The PCRB as an objective of the joint solver, for requests that go beyond the paper's."""

from functools import partial

import numpy as np

from hbisac.linalg import Array
from hbisac.metrics.moments import Pattern, information, plain_pattern, weighed
from hbisac.metrics.pcrb import crowded, echo_scale, sides_of, target_pcrb
from hbisac.metrics.symmetric import inverse, square, trace
from hbisac.model.design import Design
from hbisac.model.scenario import Scenario
from hbisac.solvers import general, joint, phase_bits
from hbisac.solvers.limits import check_grids
from hbisac.solvers.problem import Problem, Solution


class PosteriorCRB:
    r"""One target's :math:`\mathrm{tr}\,(J_P + J_{\theta\theta})^{-1}`.

    The search always uses a rough rule. A design's score does so only if ``rough``.
    """

    def __init__(self, scenario: Scenario, rough: bool = False) -> None:
        self.rough = rough
        self.scenario, self.prior = scenario, scenario.prior.information.reshape(-1, 1)
        self.tx, self.rx = sides_of(scenario, rough=True)
        self.weights = echo_scale(scenario) * scenario.power * self.tx.weights
        self.ceiling, self.work = trace(inverse(self.prior))[0], self.tx.work + self.rx.work

    def _bound(self, tx: Pattern, rx: Pattern) -> Array:
        return inverse(self.prior + (information(tx, rx) @ self.weights)[..., None])

    def value(self, beams: Array, basis: Array) -> Array:
        sent, heard = self.tx.project(beams), self.rx.project(basis)
        return trace(self._bound(plain_pattern(sent), plain_pattern(heard)))[:, 0]

    def slopes(self, beams: Array, basis: Array) -> tuple[Array, Array, Array]:
        sent, heard = self.tx.project(beams), self.rx.project(basis)
        bound = self._bound(tx := plain_pattern(sent), rx := plain_pattern(heard))
        weight = -square(bound) * self.weights
        by_beams = self.tx.apply(weighed(rx, weight), sent)
        return trace(bound)[:, 0], by_beams, self.rx.apply(weighed(tx, weight), heard)

    def of(self, design: Design, power: float) -> float:
        return target_pcrb(self.scenario, design, self.rough)


def check(problem: Problem) -> None:
    """Raise an error if the request is too large."""
    joint.check_size(problem, "pcrb")
    check_grids(problem.scenario, lambda x: x.prior.quadrature(x.bandwidths, rough=True))


def solve(problem: Problem, rng: np.random.Generator) -> Solution | None:
    """The design with the lowest summed PCRB found. None means that a rate was not met."""
    if problem.beyond_paper:
        return general.solve(problem, partial(PosteriorCRB, rough=crowded(problem.scenario)), rng)
    return phase_bits.solve(problem, rng)
