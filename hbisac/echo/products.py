r"""Inner products of the signature and its derivatives, for stacks of designs, with gradients.

:math:`s = u \otimes m` is a Kronecker product, so each side enters through its own pattern: its
gain :math:`g`, and the terms :math:`h` and :math:`c` of its derivatives.
Vectors and matrices over the angles are stored as in :mod:`~hbisac.echo.symmetric`.

A ``vjp`` is a vector-Jacobian product. It takes a function's gradient in the inner products, and
gives that in the conjugates of the beams :math:`Z` and of the combiner's basis :math:`U`.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hbisac._util.linalg import Array, abs2, herm, side_by_side, thin
from hbisac.echo.disturbance import echo_scale, whitened_combiner
from hbisac.echo.sides import Pattern, Side, weighed
from hbisac.echo.signature import responses
from hbisac.echo.symmetric import identity, outer, times, transposed
from hbisac.model.design import Design
from hbisac.model.scenario import Scenario


class Products:
    """The inner products at Q directions, from the patterns of the two sides.

    A side with one column cannot turn, so ``columns`` that say so keep its rounding errors from
    passing for information.
    """

    def __init__(self, tx: Pattern, rx: Pattern, columns: tuple[int, int] = (2, 2)) -> None:
        self.tx, self.rx, self.columns = tx, rx, columns

    @cached_property
    def energy(self) -> Array:
        r""":math:`e = \langle s, s\rangle = g_Tg_R`, (..., 1, Q)."""
        return np.maximum(self.tx[0] * self.rx[0], 0)

    @cached_property
    def cross(self) -> Array:
        r""":math:`\mathrm{Re}\langle s, \dot s\rangle = \dot e/2`, (..., D, Q)."""
        (g_t, _, c_t), (g_r, _, c_r) = self.tx, self.rx
        return g_r * c_t.real + g_t * c_r.real

    @cached_property
    def sensitivity(self) -> Array:
        r""":math:`\mathrm{Re}\langle\dot s, \dot s\rangle`, (..., D², Q)."""
        (g_t, h_t, c_t), (g_r, h_r, c_r) = self.tx, self.rx
        mixed = outer(c_t, c_r).real
        return g_r * h_t + g_t * h_r + (mixed + transposed(mixed))

    @cached_property
    def area(self) -> Array:
        r""":math:`e\langle\dot s, \dot s\rangle - |\langle s, \dot s\rangle|^2`, (..., D², Q).

        It says how fast :math:`s` turns. Side by side, less of it is lost to cancellation.
        """
        of_tx, of_rx = self.areas
        return self.rx[0] ** 2 * of_tx + self.tx[0] ** 2 * of_rx

    @cached_property
    def areas(self) -> list[Array]:
        """The same for each side's factor of :math:`s` alone, :math:`gh - |c|^2`."""
        least = np.where(identity(self.tx[1]), 0, -np.inf)  # by the Cauchy-Schwarz inequality
        return [
            np.maximum(g * h - outer(c, c.conj()).real, least) * (count > 1)
            for (g, h, c), count in zip((self.tx, self.rx), self.columns, strict=True)
        ]


def of_design(scenario: Scenario, sides: tuple[Side, Side], design: Design) -> Products:
    """The products of any one design, for a scenario with one target."""
    beams = thin(side_by_side(design.beams)) * np.sqrt(scenario.symbols * scenario.echo_gain)
    combiner = whitened_combiner(scenario, design)
    columns = int(beams.any(axis=0).sum()), int(combiner.any(axis=0).sum())
    return Products(sides[0].sample_of(beams), sides[1].sample_of(combiner), columns)


def _amplitude(scenario: Scenario) -> float:
    """Turns beams in units of the power budget into a signature in unit noise."""
    return float(np.sqrt(echo_scale(scenario) * scenario.power / 2))


class Differentiable(Products):
    """The products of B ``beams``, in units of the budget, and B combiners' bases."""

    def __init__(
        self, scenario: Scenario, sides: tuple[Side, Side], beams: Array, basis: Array
    ) -> None:
        self.sides, self.scale = sides, _amplitude(scenario)
        self.sent, self.heard = sides[0].project(self.scale * beams), sides[1].project(basis)
        super().__init__(sides[0].sample(self.sent), sides[1].sample(self.heard))

    def _vjp(self, by_tx: Pattern, by_rx: Pattern) -> tuple[Array, Array]:
        tx, rx = self.sides
        return self.scale * tx.apply(by_tx, self.sent), rx.apply(by_rx, self.heard)

    def sensitivity_vjp(self, weight: Array) -> tuple[Array, Array]:
        """For a function with this gradient in the ``sensitivity``."""
        return self._vjp(weighed(self.rx, weight), weighed(self.tx, weight))

    def area_vjp(self, by_area: Array, by_energy: Array, by_cross: Array) -> tuple[Array, Array]:
        """For a function with these gradients in the ``area``, ``energy`` and ``cross``."""

        def side(own: Pattern, other: Pattern, other_area: Array) -> Pattern:
            (g, h, c), (g_o, _, c_o) = own, other
            by_own = by_area * g_o**2
            by_g = times(by_own, h) + 2 * g * times(by_area, other_area)
            by_g += by_energy * g_o + times(by_cross, c_o.real)
            return by_own * g, by_g, by_cross / 2 * g_o - times(by_own, c.conj())

        of_tx, of_rx = self.areas
        return self._vjp(side(self.tx, self.rx, of_rx), side(self.rx, self.tx, of_tx))


class _View:
    """One side's factor of the energies, (2, B, Q), and of the pairs' overlaps, (B, Q, Q)."""

    def __init__(self, response: Array, x: Array) -> None:
        self.response, self.seen = response, response.conj() @ x
        self.gain, self.inner = abs2(self.seen).sum(axis=-1), self.seen[0] @ herm(self.seen[1])
        self.overlap = self.inner.real**2 + self.inner.imag**2

    def vjp(self, by_gain: Array, by_overlap: Array) -> Array:
        mix = by_overlap * self.inner
        crossed = np.stack([mix @ self.seen[1], herm(herm(self.seen[0]) @ mix)])
        return (self.response.swapaxes(-1, -2) @ (crossed + by_gain[..., None] * self.seen)).sum(0)


class Pairs:
    """The products between the signatures at two lists of directions, ``points`` (2, Q, D)."""

    def __init__(self, scenario: Scenario, points: Array) -> None:
        (a,), (self.b,) = responses(scenario, points[:, None])
        self.a = _amplitude(scenario) * a

    def __call__(
        self, beams: Array, basis: Array
    ) -> tuple[Array, Array, Callable[[Array, Array], tuple[Array, Array]]]:
        r"""The energies (2, B, Q), :math:`|\langle s_i, s_j\rangle|^2` (B, Q, Q), and their vjp."""
        tx, rx = _View(self.a, beams), _View(self.b, basis)

        def vjp(by_energy: Array, by_overlap: Array) -> tuple[Array, Array]:
            by_beams = tx.vjp(by_energy * rx.gain, by_overlap * rx.overlap)
            return by_beams, rx.vjp(by_energy * tx.gain, by_overlap * tx.overlap)

        return tx.gain * rx.gain, tx.overlap * rx.overlap, vjp
