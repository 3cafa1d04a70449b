"""What every scheme gets once it has chosen its precoder: a combiner and a digital stage."""

import numpy as np

from hbisac.errors import InfeasibleRateError
from hbisac.linalg import Array, orthonormal_basis
from hbisac.metrics.pcrb import pcrb
from hbisac.metrics.rate import capacity
from hbisac.model.design import Design
from hbisac.result import Result
from hbisac.solvers import starts
from hbisac.solvers.digital import RANK_TOLERANCE, analog_rate, complete
from hbisac.solvers.gradient import DEAREST
from hbisac.solvers.gradient.multistart import race
from hbisac.solvers.problem import Problem
from hbisac.threads import one_thread


def best_combiners(problem: Problem, v_rf: Array, rng: np.random.Generator) -> list[Array]:
    """The best combiners for a fixed precoder, by the gradient solver's race."""
    basis = orthonormal_basis(v_rf, RANK_TOLERANCE)[0]
    basis = basis[:, basis.any(axis=0)]
    # Within the range of the precoder the transmitter is digital.
    inner = Problem(problem.scenario, problem.hardware.replace(tx_chains=None), problem.min_rate)
    count = problem.affordable(48)
    w_rf = starts.random_combiners(problem, count, rng)
    beams = basis @ basis.conj().T @ starts.probing_beams(problem, count // 2, rng)
    w_rf[: count // 2] = starts.respond(problem, beams, w_rf[: count // 2])
    price = min(starts.digital_price(inner, w_rf[0]), DEAREST)
    runners = race(inner, np.tile(basis, (count, 1, 1)), w_rf, 0.6, price).runners
    return [runner.w_rf for runner in runners[:4]]


def best_of(
    problem: Problem, precoders: list[Array], combiners: list[Array], method: str, reason: str
) -> Result:
    """The best of these analog stages, each with its best digital stage."""
    scenario, hardware = problem.scenario, problem.hardware
    best: Design | None = None
    history: list[float] = []
    with one_thread():
        for v_rf, w_rf in zip(precoders, combiners, strict=True):
            design = complete(problem, v_rf, w_rf)
            if design and (bound := pcrb(scenario, design)) < min(history, default=np.inf):
                best = design
                history.append(bound)
            elif history:
                history.append(history[-1])
        if best is None:
            most = max(analog_rate(problem, v_rf) for v_rf in precoders)
            raise InfeasibleRateError(
                problem.min_rate, most, capacity(scenario, hardware.tx_chains)
            )
    return Result(best, scenario, hardware, problem.min_rate, method, np.array(history), reason)
