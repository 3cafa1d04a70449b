"""Estimates of the direction from the outputs of the receive chains, simulated or measured."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from hbisac.estimation.echoes import check_angles
from hbisac.estimation.misfit import warn_of_misfit
from hbisac.estimation.posterior import Grid
from hbisac.estimation.recording import Recording, recording
from hbisac.estimation.signature import Signature, amplitude, bilinear, log_likelihood, principal
from hbisac.estimation.sky import Likelihood, Nodes, Sky
from hbisac.linalg import Array, abs2, herm, orthonormal_basis, side_by_side
from hbisac.metrics.panels import moments, summit
from hbisac.model.design import Design
from hbisac.model.scenario import Scenario, check_one
from hbisac.model.value import Value
from hbisac.threads import one_thread


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Value):
    r"""What :func:`estimate` found. Each array is (n,), or (n, 2) for azimuth and elevation.

    Args:
        mean: The posterior mean, in radians. No estimator has a lower MSE. Azimuths that go all
            round are averaged within half a turn of the most probable.
        variance: Each angle's posterior variance, in rad²: the squared error to expect of ``mean``.
        map: The direction of highest posterior density, in radians.
        ml: The direction of highest likelihood within ±π/2, in radians. With two angles, the
            azimuth goes all round unless both arrays lie in the y-z plane. It ignores the
            direction's prior, but still averages over :math:`\alpha`. Of directions that the arrays
            cannot tell apart, it is any one. On a thin ridge over two angles it may be a lower
            peak, but never one below the likelihood at a ``map`` within those limits.
    """

    mean: Array
    variance: Array
    map: Array
    ml: Array


def _filter(scenario: Scenario, echoes: Recording) -> Iterator[tuple[Signature, Array]]:
    """Each block of symbols' signature, with the matched filter's outputs (n, G, r) for it."""
    design, basis, white, blocks = echoes
    for block, group in zip(blocks, np.split(white, len(blocks)), strict=True):
        factor, rows = principal(side_by_side(design.beams @ block))
        yield Signature(scenario, basis, amplitude(scenario) * factor), group @ herm(rows)


def _sky_posteriors(scenario: Scenario, echoes: Recording) -> Iterator[tuple[Likelihood, Nodes]]:
    """:meth:`Sky.posteriors` of the echoes. One table serves all, whatever their symbols."""
    design, basis, white, blocks = echoes
    if len(blocks) == 1:
        signature, filtered = next(_filter(scenario, echoes))
        return Sky(signature).posteriors(filtered)
    span = orthonormal_basis(principal(side_by_side(design.beams))[0])[0]
    sent = side_by_side(herm(span) @ design.beams @ blocks)
    left, singular, rows = np.linalg.svd(sent, full_matrices=False)
    scale = float(singular.max()) or 1.0
    sky = Sky(Signature(scenario, basis, amplitude(scenario) * scale * span))
    return sky.posteriors(white @ herm(rows), left * singular[:, None] / scale)


def _batches(grid: Grid, filtered: Array) -> Iterator[Array]:
    for first in range(0, len(filtered), grid.batch):
        yield grid.logs(filtered[first : first + grid.batch])


def _logs(signature: Signature, filtered: Array, theta: Array) -> Array:
    """The log-likelihood, (n, Q)."""
    u, t = signature.parts(theta)
    return log_likelihood(bilinear(u, filtered, t), abs2(u).sum(1) * abs2(t).sum(1))


def _estimates(scenario: Scenario, echoes: Recording) -> Iterator[Array]:
    """The four fields of :class:`Estimates`, for a batch of echoes at a time."""
    if scenario.angles == 2:
        for fit, nodes in _sky_posteriors(scenario, echoes):
            top = fit.most_probable(nodes)
            yield np.stack(
                [*nodes.moments(scenario.all_round), top.centre, fit.most_likely(top).centre]
            )
        return
    for signature, filtered in _filter(scenario, echoes):
        grid, flat = Grid(signature), Grid(signature, use_prior=False)
        bayes = [
            np.vstack([moments(grid.panels, logs)[:2], summit(grid.panels, logs)])
            for logs in _batches(grid, filtered)
        ]
        ml = [summit(flat.panels, logs) for logs in _batches(flat, filtered)]
        yield np.vstack([np.hstack(bayes), np.hstack(ml)])


def peaks(scenario: Scenario, echoes: Recording) -> Array:
    """The ``map`` and the ``ml`` of :func:`estimate`.

    :meta private:
    """
    return np.hstack(list(_estimates(scenario, echoes)))[2:]


def estimate(
    scenario: Scenario, design: Design, received: ArrayLike, symbols: ArrayLike
) -> Estimates:
    """Estimate the target's azimuth, or its azimuth and elevation, from each of n echoes.

    The target is still, and its range is known and compensated. For any other, use :func:`locate`.
    A recorded echo is :math:`ba^T`, so its scenario needs ``reciprocal=True``.

    The prior says which angles. The arrays may have any shape. No estimate is tied to a grid.
    If the design sees only one mix of two angles, as a line array does, the posterior is a ridge.
    That takes longer as the SNR grows, and is refused once it is too thin to follow.

    Args:
        scenario: The arrays, the one target's prior, ``echo_gain`` and ``sensing_noise``.
        design: The design that sent and received the echoes.
        received: The outputs of the G receive chains over L symbols, (n, K, G, L), in √W. One
            echo may be (K, G, L), or (G, L) if it is narrowband. L need not be the scenario's.
        symbols: What the S streams carried, before ``v_bb``: (K, S, L), or (S, L) if narrowband.
            They need not be orthogonal. With (n, K, S, L) each echo has its own, which is slower.

    Warns:
        ModelWarning: A strong echo fits clearly better with the other value of ``reciprocal``, or
            does not fit the receive array, or is mostly left unexplained.
    """
    check_one(scenario, "estimate", target=True)
    with one_thread():
        echoes = recording(scenario, design, received, symbols)
        found = np.hstack(list(_estimates(scenario, echoes)))
        warn_of_misfit(scenario, echoes, found[2:], peaks)
    return Estimates(*found)


def integrals(scenario: Scenario, echoes: Recording) -> tuple[Array, Array]:
    """Each echo's posterior mean and log evidence, far sooner than :func:`estimate` gives them.

    :meta private:
    """
    if scenario.angles == 2:
        batches = _sky_posteriors(scenario, echoes)
        found = [(x.moments(scenario.all_round)[0], x.evidence) for _, x in batches]
    else:
        grids = ((Grid(signature), filtered) for signature, filtered in _filter(scenario, echoes))
        found = [
            tuple(moments(grid.panels, logs)[::2])
            for grid, x in grids
            for logs in _batches(grid, x)
        ]
    means, evidence = map(np.concatenate, zip(*found, strict=True))
    return means, evidence


def posterior(
    scenario: Scenario, design: Design, received: ArrayLike, symbols: ArrayLike, angles: ArrayLike
) -> Array:
    r"""The posterior density :math:`p(\theta \mid Y)` of each of n echoes, per radian.

    The first four arguments and the warnings are those of :func:`estimate`. ``angles`` of shape
    (...), in radians, give shape (n, ...). If the prior has two angles they are (..., 2), and the
    density is per rad². It integrates to one over all directions, whichever are asked for.
    """
    check_one(scenario, "posterior", target=True)
    points = scenario.points("angles", check_angles(angles))
    theta = scenario.prior.written(points.reshape(-1, scenario.angles))
    # An azimuth that goes all round has the prior's mass from every turn.
    turns = np.outer(2 * np.pi * np.arange(-2, 3), [1, 0]) if scenario.all_round else [0]
    with one_thread():
        echoes = recording(scenario, design, received, symbols)
        means, evidence = integrals(scenario, echoes)
        warn_of_misfit(scenario, echoes, means[None], peaks)
        logs = [
            np.hstack([_logs(signature, filtered, x) for x in signature.blocks(theta)])
            for signature, filtered in _filter(scenario, echoes)
        ]
    prior = logsumexp([scenario.prior.logpdf(theta + turn) for turn in turns], axis=0)
    return np.exp(np.vstack(logs) + prior - evidence[:, None]).reshape(-1, *points.shape[:-1])
