"""The semidefinite relaxation, as a convex solver sees it: the primal, from a dense grid."""

from itertools import product

import cvxpy as cp
import numpy as np

import hbisac as hb
from hbisac.paper.convex import solved
from tests.support import dagger, dense_grid, plain_response, steering


def _slopes(scenario):
    """The slopes of b aᴴ in each of the D angles, (D, Q, N_R, N_T), and the Q masses."""
    prior, arrays = scenario.prior, (scenario.tx, scenario.rx)
    sent = (lambda a: a) if scenario.reciprocal else np.conj
    if prior.angles == 1 and all(isinstance(array, hb.ULA) for array in arrays):
        theta, mass = dense_grid(prior)
        (a, da), (b, db) = (steering(array, theta) for array in arrays)
        return (db[:, :, None] * sent(a)[:, None] + b[:, :, None] * sent(da)[:, None])[None], mass

    def echo(x):
        a, b = (plain_response(array, *x.T) for array in arrays)
        return b[:, :, None] * sent(a)[:, None]

    rule = np.polynomial.hermite_e.hermegauss(24)
    z, bell = (np.array(list(product(x, repeat=prior.angles))) for x in rule)
    x = prior.means.reshape(-1, 1, prior.angles) + z @ dagger(np.linalg.cholesky(prior.covariances))
    x = np.pad(x.reshape(-1, prior.angles), [(0, 0), (0, 2 - prior.angles)])
    slopes = [(echo(x + d) - echo(x - d)) / 2e-6 for d in 1e-6 * np.eye(prior.angles, 2)]
    mass = np.outer(prior.weights, bell.prod(axis=1)).ravel()
    return np.array(slopes), mass / mass.sum()


def plain_chain_matrices(scenario, chains):
    """One target's C, (G, M N_T, M N_T), or (2, 2, G, M N_T, M N_T) for two angles.

    With a chain an antenna, they sum to the digital A.
    """
    slopes, mass = _slopes(scenario)
    rows = slopes.reshape(*slopes.shape[:2], chains, -1).swapaxes(1, 2)
    c = dagger(rows)[:, None] * mass @ rows * chains / scenario.rx.antennas
    return c[0, 0] if len(c) == 1 else (c + dagger(c)) / 2


def _transmitter(scenario, min_rate):
    """The total covariance at unit power, its parts' cones, and by how much each rate is passed."""
    n, rates = scenario.tx.antennas, np.broadcast_to(min_rate, len(scenario.users))
    links = [x.channel * np.sqrt(scenario.power / x.noise) for x in scenario.users]
    rows = {u: h[0] / np.linalg.norm(h) for u, h in enumerate(links) if h.shape[:2] == (1, 1)}
    sinrs, cones = 2.0**rates - 1, []

    def covariance(owner):
        # High SINRs allow tiny leaks, which the solver only resolves if they are scaled up.
        leaks = sum(sinrs[u] * dagger(h) @ h for u, h in rows.items() if u != owner)
        shrink = dagger(np.linalg.inv(np.linalg.cholesky(np.eye(n) + leaks)))
        cones.append((x := cp.Variable((n, n), hermitian=True)) >> 0)
        return shrink @ x @ dagger(shrink)

    own = [[covariance(u) for _ in h] for u, h in enumerate(links)] + [[covariance(None)]]
    margins = []
    for u in np.flatnonzero(rates):
        if u in rows:
            heard = [cp.real(rows[u] @ sum(xs) @ dagger(rows[u])) for xs in own]
            signal = heard.pop(u)
            margins.append(signal - sinrs[u] * (sum(heard) + np.linalg.norm(links[u]) ** -2))
        else:
            pairs = zip(links[u], own[u], strict=True)
            nats = sum(cp.log_det(np.eye(len(h)) + h @ x @ dagger(h)) for h, x in pairs)
            margins.append(nats - scenario.carriers * rates[u] * np.log(2))
    return sum(map(sum, own)), cones, margins


def _gathered(matrices, covariances):
    return sum(cp.real(cp.trace(m @ z)) for m, z in zip(matrices, covariances, strict=True))


def relaxed_optimum(scenario, min_rate=0, cap=None, block=1, rx_chains=None):
    """The least summed PCRB over covariances, or infinity if none meet the rates.

    A user with several antennas or sub-carriers hears no interference. Each ``block`` of antennas
    sends equal powers, and ``rx_chains`` lifts a partially connected receiver.
    """
    n, (total, rules, margins) = scenario.tx.antennas, _transmitter(scenario, min_rate)
    powers = cp.real(cp.diag(total))
    rules += [cp.sum(powers) <= 1] + ([powers <= cap / scenario.power] if cap else [])
    rules += [powers[i] == powers[i - 1] for i in range(n) if i % block]

    size = scenario.rx.antennas // (rx_chains or scenario.rx.antennas) * n
    lifted = [cp.Variable((size, size), hermitian=True) for _ in range(rx_chains or 0)]
    rules += [z >> 0 for z in lifted]
    rules += [z[m : m + n, m : m + n] == total for z in lifted for m in range(0, size, n)]
    floors, terms = [], []
    for target in scenario.targets:
        c = plain_chain_matrices(
            scenario.replace(targets=[target]), rx_chains or scenario.rx.antennas
        )
        c *= 2 * scenario.symbols * target.echo_gain * scenario.power / scenario.sensing_noise
        prior = np.atleast_2d(target.prior.fisher_information)
        c = c.reshape(*prior.shape, -1, size, size)
        c = c if lifted else c.sum(axis=2, keepdims=True)
        best = 1 / np.diag(prior + np.linalg.norm(c, 2, axis=(3, 4)).sum(axis=2))
        # Each angle is scaled by its own floor, so that the information is near the identity.
        scale = np.sqrt(np.outer(best, best))
        c *= scale[:, :, None, None, None]
        echo = cp.bmat([[_gathered(entry, lifted or [total]) for entry in row] for row in c])
        rules.append((information := cp.Variable(prior.shape, PSD=True)) == scale * prior + echo)
        floors.append(best.sum())
        terms.append(cp.matrix_frac(np.diag(np.sqrt(best / best.sum())), information) * best.sum())
    program = cp.Problem(cp.Minimize(sum(terms) / sum(floors)), rules + [x >= 0 for x in margins])
    if solved(program):
        return float(program.value * sum(floors))
    # The solver often breaks down on rates out of reach, so ask for their best margin.
    least = cp.Variable()
    program = cp.Problem(cp.Maximize(least), rules + [x >= least for x in margins])
    assert solved(program) and least.value < 0, "the convex solver failed"
    return np.inf


def digital_optimum(scenario, hardware, min_rate=0):
    """The least summed PCRB of digital arrays under the hardware's cap, or infinity."""
    assert all(user.channel.shape[:2] == (1, 1) for user in scenario.users), "it is not exact"
    return relaxed_optimum(scenario, min_rate, hardware.antenna_power)
