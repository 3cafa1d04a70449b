"""The paper's set-ups. Change one with ``scenario.replace(power=0.1)``.

The base station has 8 transmit and 12 receive antennas and 30 dBm. Every noise is -90 dBm. The
user has 6 antennas and is 400 m away. The paper states neither the number of symbols nor its
channel draws: 25 symbols is our choice, and each ``seed`` gives another draw.
"""

from hbisac._util.units import from_db
from hbisac.model import channels
from hbisac.model.arrays import ULA
from hbisac.model.checks import Seed
from hbisac.model.priors import GaussianMixture
from hbisac.model.scenario import Scenario

#: The user's direction, in radians from broadside.
USER_ANGLE = 0.36

_TX, _RX, _USER = ULA(8), ULA(12), ULA(6)


def _path_gain(exponent: float) -> float:
    return float(from_db(-30) / 400.0**exponent)


def prior() -> GaussianMixture:
    """The paper's prior: three components near -40°, and one at 54°."""
    return GaussianMixture(
        means=[-0.74, -0.54, -0.75, 0.95],
        variances=[10**-2.5, 1e-2, 1e-2, 10**-2.5],
        weights=[0.31, 0.24, 0.28, 0.17],
    )


def sensing() -> Scenario:
    """Sensing only, with no user."""
    return Scenario(
        tx=_TX,
        rx=_RX,
        prior=prior(),
        power=1.0,
        comm_noise=1e-12,
        sensing_noise=1e-12,
        echo_gain=2e-12,
        symbols=25,
    )


def narrowband(seed: Seed = 0) -> Scenario:
    """One sub-carrier, with Rician fading of factor -8 dB and path-loss exponent 3.5."""
    channel = channels.rician(_TX, _USER, USER_ANGLE, _path_gain(3.5), from_db(-8), seed)
    return sensing().replace(channel=channel)


def line_of_sight() -> Scenario:
    """As :func:`narrowband`, with the direct path alone."""
    channel = channels.line_of_sight(_TX, _USER, USER_ANGLE, _path_gain(3.5))
    return sensing().replace(channel=channel)


def ofdm(seed: Seed = 0, carriers: int = 16) -> Scenario:
    """OFDM over 8 Rayleigh taps, with path-loss exponent 2.8."""
    channel = channels.multi_tap(_TX, _USER, _path_gain(2.8), 8, carriers, seed)
    return sensing().replace(channel=channel)
