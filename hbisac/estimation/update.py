"""An echo's posterior, in the form of a prior for the next echo."""

import numpy as np
from numpy.typing import ArrayLike

from hbisac.errors import InputError
from hbisac.estimation import tiles
from hbisac.estimation.estimators import _filter, _sky_posteriors, peaks
from hbisac.estimation.humps import Cells, condense
from hbisac.estimation.misfit import warn_of_misfit
from hbisac.estimation.posterior import Grid
from hbisac.estimation.recording import Recording, recording
from hbisac.metrics.panels import samples
from hbisac.model.design import Design
from hbisac.model.fitting import behind, confined, floored, mirrored
from hbisac.model.priors import LEAST_VARIANCE, MOST_BEHIND, GaussianMixture
from hbisac.model.scenario import Scenario, check_one
from hbisac.threads import one_thread


def _cells(scenario: Scenario, echo: Recording) -> Cells:
    """The posterior of one echo, on the nodes with which :func:`estimate` integrates it."""
    if scenario.angles == 1:
        signature, filtered = next(_filter(scenario, echo))
        grid = Grid(signature)
        theta, mass, width = samples(grid.panels, grid.logs(filtered)[0])
        return Cells(theta[:, None], width[:, None], mass)
    _, nodes = next(_sky_posteriors(scenario, echo))
    centre, width = (
        np.stack(np.broadcast_arrays(x[..., None], y[:, None]), axis=-1).reshape(-1, 2)
        for x, y in (nodes.tiles.axes(), nodes.tiles.half.T[..., None] * tiles.WEIGHTS)
    )
    return Cells(centre, width, nodes.weights.ravel())


def update(
    scenario: Scenario, design: Design, received: ArrayLike, symbols: ArrayLike
) -> GaussianMixture:
    """The posterior after one echo, as a mixture that can be the next prior.

    It has the posterior's mean and covariance, and a component or a few for each separate hump,
    down to a millionth of the mass. There are at most 16, so further humps share one. The
    arguments and the warnings are those of :func:`estimate`, for one echo, of one angle or two. As
    there, the echo's range and speed must have been compensated.

    The moments change only where no prior could have them, near endfire or the zenith. Arrays in
    the y-z plane cannot tell behind from in front, so what lies behind them is then mirrored to
    the front. Any component that still reaches too far moves inwards.
    """
    check_one(scenario, "update", target=True)
    echo = recording(scenario, design, received, symbols)
    if (count := len(echo.white)) > 1:
        raise InputError(
            f"received holds {count} echoes, but update takes one. Pass received[0], and make the "
            "answer the prior for the next."
        )
    with one_thread():
        cells = _cells(scenario, echo)
        fit = condense(cells)
        warn_of_misfit(scenario, echo, scenario.prior.written(fit.means[:, None]), peaks)
        outside = np.abs(fit.means[:, 0]).max() > np.pi / 2 or behind(fit, 0) > MOST_BEHIND
        if scenario.flat and outside:
            in_front = np.c_[mirrored(cells.centre[:, 0]), cells.centre[:, 1:]]
            fit = condense(cells._replace(centre=in_front))
    fit = fit._replace(covariances=floored(fit.covariances, 2 * LEAST_VARIANCE))
    return GaussianMixture(*confined(fit, scenario.all_round, MOST_BEHIND))
