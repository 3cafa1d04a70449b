"""Designs that see the whole prior: the joint solver on the expected CRB."""

import numpy as np

from hbisac.linalg import Array
from hbisac.metrics.ecrb import Information, ecrb
from hbisac.metrics.pcrb import echo_scale
from hbisac.metrics.sampling import prior_grid, side_at, sky_grid
from hbisac.metrics.symmetric import inverse, square, trace
from hbisac.model.design import Design
from hbisac.model.scenario import Scenario
from hbisac.solvers import general, joint
from hbisac.solvers.limits import check_grids
from hbisac.solvers.problem import Problem, Solution

#: The grid reaches this many deviations from each mean. A dark tail costs its mass over J_P, which
#: on a large array rivals the whole ECRB as far out as five.
REACH = 6.5
#: Its longest step: in deviations of a component, and in radians of the echo's fastest phase.
PRIOR_STEP, PHASE_STEP = 0.25, 1.0
#: Half the taps of the interpolation, which is then good to about 1e-8.
HALF = 12
#: The most angles on the grid.
MOST_ANGLES = 2**16
#: The reach and the two steps for two angles, where the grid is the square of one, and its size.
SKY, MOST_DIRECTIONS = (5.5, 0.5, 2.0), 2**12


def _grid(scenario: Scenario) -> tuple[Array, Array]:
    if scenario.angles == 2:
        return sky_grid(scenario, *SKY, MOST_DIRECTIONS)
    return prior_grid(scenario, "ecrb", REACH, PRIOR_STEP, PHASE_STEP, MOST_ANGLES, endfire=True)


class ExpectedCRB:
    """The ECRB on a fixed grid of angles, as an objective of the joint solver."""

    def __init__(self, scenario: Scenario) -> None:
        theta, self.mass = _grid(scenario)
        self.scenario, self.amplitude = scenario, np.sqrt(echo_scale(scenario) * scenario.power / 2)
        self.tx, self.rx = side_at(scenario.sender, theta, HALF), side_at(scenario.rx, theta, HALF)
        self.prior = scenario.prior.information.reshape(-1, 1)
        self.ceiling = self.mass.sum() * trace(inverse(self.prior))[0]
        self.work = self.tx.work + self.rx.work

    def value(self, beams: Array, basis: Array) -> Array:
        patterns = self.tx.pattern_of(self.amplitude * beams), self.rx.pattern_of(basis)
        return trace(inverse(Information(*patterns).value + self.prior)) @ self.mass

    def slopes(self, beams: Array, basis: Array) -> tuple[Array, Array, Array]:
        sent, heard = self.tx.project(self.amplitude * beams), self.rx.project(basis)
        information = Information(self.tx.pattern(sent), self.rx.pattern(heard))
        crb, tx, rx = inverse(information.value + self.prior), information.tx, information.rx
        weight = -self.mass * square(crb)
        return (
            trace(crb) @ self.mass,
            self.amplitude * self.tx.apply(information.slope(tx, rx, weight), sent),
            self.rx.apply(information.slope(rx, tx, weight), heard),
        )

    def of(self, design: Design, power: float) -> float:
        return ecrb(self.scenario, design)


def check(problem: Problem) -> None:
    """Raise an error if the request is too large."""
    joint.check_size(problem, "ecrb")
    check_grids(problem.scenario, _grid)


def solve(problem: Problem, rng: np.random.Generator) -> Solution | None:
    """The design with the lowest summed ECRB found. None means that a rate was not met."""
    return general.solve(problem, ExpectedCRB, rng)
