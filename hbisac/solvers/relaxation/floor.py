"""A floor under the summed PCRB of any request: the best of the relaxations that apply."""

from dataclasses import replace

import numpy as np

from hbisac._util.linalg import Array
from hbisac.problem import Problem
from hbisac.problem.support import EXACT
from hbisac.solvers.relaxation import ROUNDING, most_information
from hbisac.solvers.relaxation.dual import Dual, affordable, served
from hbisac.solvers.relaxation.infeasibility import least_powers
from hbisac.solvers.relaxation.targets import Tangents, Weighted, entries, prior_information

#: N_R N_T², the unknowns that a partially connected receiver adds to the dual.
MOST_UNKNOWNS = 2048


def _alone(problem: Problem) -> float:
    """The least PCRB of one angle and at most one user, as if with the paper's transmitter."""
    information = most_information(problem)
    return problem.pcrb(information) if information >= 0 else np.inf


def _along(problem: Problem, weight: Array) -> float:
    r"""As :func:`_alone` for any angles, by the tangent at the best multiple of ``weight``.

    That is :math:`(\mathrm{tr}\,W^{1/2})^2/\mathrm{tr}(WJ)`, with a ceiling for the echo's part.
    """
    weighted = Weighted(problem.scenario, problem.hardware, problem.min_rate, weight=weight)
    top = np.linalg.eigvalsh(weighted.transmit_matrix(np.eye(problem.scenario.rx.antennas)))[-1]
    if (echo := top and most_information(replace(weighted, weight=weight / top))) < 0:
        return np.inf
    prior = weight * prior_information(problem.scenario)
    most = prior.sum() + ROUNDING * np.abs(prior).sum() + top * echo
    return float(np.sqrt(np.linalg.eigh(weight)[0].clip(0)).sum() ** 2 / most)


def _one_user(problem: Problem, weight: Array | None = None) -> float:
    """The floor with only the user who needs the most power, and the paper's transmitter.

    Targets of one angle are each taken alone. With two angles, all share the tangent at ``weight``.
    """
    scenario, users, rate = problem.scenario, [], 0.0
    if len(served(problem)):
        neediest = int(least_powers(problem).argmax())
        users, rate = [scenario.users[neediest]], problem.rates[neediest] / np.log(2)
    hardware = problem.hardware.replace(transmitter="full", antenna_power=None)
    if scenario.angles == 1:
        pairs = (scenario.replace(targets=[target], users=users) for target in scenario.targets)
        return sum(_alone(Problem(pair, hardware, rate)) for pair in pairs)
    if weight is None:
        tangents = Tangents.of(problem)
        weight = tangents.weight(tangents.start)
    return _along(Problem(scenario.replace(users=users), hardware, rate), weight)


def _together(problem: Problem, tangents: Tangents, chains: int | None) -> tuple[float, Array]:
    """The dual's floor and its weight, for a partially connected receiver or a digital one."""
    users, floors = served(problem), []
    modes = max((min(problem.channels[u].shape[1:]) for u in users), default=0)
    for limited in {False, modes > (problem.hardware.tx_chains or modes)}:
        dual = Dual(problem, tangents, users, chains, limited)
        # The unit is itself a floor, however poor the point.
        value = max(dual.certified(x := dual.solve()), 1 - ROUNDING)
        floor = value * tangents.unit if value <= tangents.most else np.inf
        floors.append((floor, tangents.weight(x[dual.w])))
    return max(floors, key=lambda found: found[0])


def least_pcrb(problem: Problem) -> float:
    """The highest floor found, in rad². It is infinite if no design meets the rates.

    The rates must have passed the quick :func:`~.infeasibility.disprove`.
    """
    if problem.within(EXACT):
        return _alone(problem)
    if not affordable(problem, len(entries(problem.scenario))):
        return _one_user(problem)
    hardware, tangents = problem.hardware, Tangents.of(problem)
    n, antennas = problem.scenario.tx.antennas, problem.scenario.rx.antennas
    (floor, weight), chains = _together(problem, tangents, None), hardware.rx_chains or antennas
    if floor == np.inf or chains == antennas or hardware.receiver == "full":
        return floor
    if hardware.receiver == "partial" and antennas * n * n <= MOST_UNKNOWNS:
        return max(floor, _together(problem, tangents, chains)[0])
    return max(floor, _one_user(problem, weight))
