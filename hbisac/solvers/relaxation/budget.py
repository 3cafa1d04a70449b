"""What a transmitter's antennas may send, and the most that it can cost at given prices."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from hbisac._util.linalg import Array
from hbisac.problem import Problem


class Budget(NamedTuple):
    """Powers that sum to at most 1, none above the cap, and equal within each block."""

    antennas: int
    cap: float  #: 1 if there is none
    block: int  #: neighbouring antennas that one and the same chain feeds alone

    @classmethod
    def of(cls, problem: Problem) -> "Budget":
        """The budget of this request's transmitter."""
        antennas, chains = problem.scenario.tx.antennas, problem.hardware.tx_chains
        alone = chains == 1 or problem.hardware.transmitter == "partial"
        return cls(antennas, problem.cap or 1.0, antennas // chains if chains and alone else 1)

    def bill(self, prices: Array) -> float:
        """The most that ``prices`` (N_T,) times the powers can be: fill the dearest block first."""
        means = np.sort(prices.reshape(-1, self.block).mean(axis=1))[::-1]
        sent = np.minimum(self.cap * self.block * np.arange(len(means) + 1), 1)
        return float(np.maximum(means, 0) @ np.diff(sent))

    def multipliers(self) -> tuple[Array, Array]:
        """Each multiplier's prices (N_T, m), and its limit (m,), which is 0 for an equality."""
        blocks = np.eye(self.antennas // self.block)
        capped = np.repeat(blocks, self.block, axis=0)[:, : len(blocks) * (self.cap < 1)]
        equal = np.kron(blocks, scipy.linalg.helmert(self.block).T)
        limits = np.r_[1, self.cap * capped.sum(axis=0), np.zeros(equal.shape[1])]
        return np.c_[np.ones(self.antennas), capped, equal], limits

    def matched(self, amplitudes: Array) -> Array:
        r"""Prices (N_T,) that prove the best powers for a user's antenna with gains :math:`|h_n|`.

        With :math:`a_n` the mean of :math:`|h|` over the block, those powers are
        :math:`q_n = \min(\mathrm{cap}, a_n^2/\mu)`, and the prices are :math:`|h_n|/\sqrt{q_n}`.
        """
        amplitudes = np.maximum(amplitudes / (amplitudes.max() or 1), 1e-12)
        gains = np.repeat(amplitudes.reshape(-1, self.block).mean(axis=1), self.block) ** 2
        # With the m strongest at the cap, the others share the rest. The true level is the lowest.
        rest = 1 - self.cap * np.arange(self.antennas)
        others = np.sort(gains).cumsum()[::-1]
        level = (others[rest > 0] / rest[rest > 0]).min() * (self.cap * self.antennas > 1)
        return amplitudes * np.sqrt(np.maximum(level / gains, 1 / self.cap))
