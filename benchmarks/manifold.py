"""The design problem posed for Pymanopt, with a partially connected receiver.

The phases lie on complex circles and the digital precoders on a sphere. The rate enters through
an augmented Lagrangian. The averages over the prior are the package's own, so they cost both the
same.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexCircle, Product, Sphere
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from pymanopt.optimizers.line_search import AdaptiveLineSearcher

import hbisac as hb
from hbisac._util.linalg import Array, herm
from hbisac.problem import Problem


class Settings(NamedTuple):
    """What there is to tune."""

    optimiser: str = "PolakRibiere"  # a rule of conjugate gradients, or "trust regions"
    streams: int = 2
    orthonormal: bool = False  # the digital precoder acts on an orthonormal basis of V_RF
    sphere_step: float = 0.03  # preconditions the sphere against the circles
    receive_step: float = 1.0  # and the receiver's circles against the transmitter's
    decrease: float = 0.5  # the line search's sufficient decrease
    penalty: float = 3.0
    multiplier: float = 0.0  # of the rate, at the outset
    iterations: int = 20  # between updates of the multiplier
    inner: int = 12  # the most inner steps of trust regions
    rounds: int = 40
    tolerance: float = 3e-4  # the relative change of information in a round that ends a start


class Tensor:
    """The products :math:`AZ` and :math:`Bw` of small arrays, from the diagonal blocks of B."""

    def __init__(self, problem: Problem, groups: int) -> None:
        size, each = problem.scenario.rx.antennas // groups, np.arange(groups)
        blocks = problem.coupling.reshape(groups, size, groups, size, -1)[each, :, each]
        self.tensor = blocks.reshape(groups * size**2, -1).conj() / size

    def transmit(self, z: Array, w: Array) -> Array:
        """:math:`AZ`, for the beams (N_T, C) and each chain's phases (G, N_R / G)."""
        pairs = (w.conj()[:, :, None] * w[:, None]).ravel()
        return (pairs @ self.tensor).reshape(len(z), -1).T @ z

    def receive(self, z: Array, w: Array) -> Array:
        """The slope of the information in the conjugate of ``w``, after :meth:`transmit`."""
        return (self.tensor @ (z @ z.conj().T).ravel()).reshape(*w.shape, -1) @ w[:, :, None]


class Patterns:
    """As :class:`Tensor` for large arrays, by the FFTs that the gradient solver uses."""

    def __init__(self, problem: Problem, groups: int) -> None:
        self.tx, self.rx = problem.sides
        size = self.rx.antennas // groups
        self.wired, self.unit = np.repeat(np.eye(groups), size, axis=0), size * problem.scale

    def transmit(self, z: Array, w: Array) -> Array:
        self.sent, self.seen = self.tx.project(z), self.rx.project(self.wired * w.reshape(-1, 1))
        return self.tx.apply(self.rx.pattern(self.seen), self.sent) / self.unit

    def receive(self, z: Array, w: Array) -> Array:
        b_w = self.rx.apply(self.tx.pattern(self.sent), self.seen)
        return (b_w * self.wired).sum(axis=1) / self.unit


class Objective:
    """The scaled augmented Lagrangian and its Euclidean gradient, written by hand."""

    def __init__(
        self, scenario: hb.Scenario, hardware: hb.Hardware, min_rate: float, settings: Settings
    ) -> None:
        tx, rx = scenario.tx, scenario.rx
        self.settings, self.rate, self.multiplier = settings, min_rate * np.log(2), 0.0
        self.analog, self.groups = (tx.antennas, hardware.tx_chains), hardware.rx_chains
        self.digital = (hardware.tx_chains, scenario.carriers, settings.streams)
        self.split = tx.antennas * hardware.tx_chains
        if self.rate:
            self.h = scenario.channel * np.sqrt(scenario.power / scenario.comm_noise)
            self.gram, self.eye = herm(self.h) @ self.h, np.eye(settings.streams)

        problem = Problem(scenario, hardware)
        self.scale = problem.scale
        self.echo = (Patterns if problem.coupling is None else Tensor)(problem, self.groups)
        self.manifold = Product(
            [ComplexCircle(self.split + rx.antennas), Sphere(2 * int(np.prod(self.digital)))]
        )
        self._at: tuple[Array | None, Array | None] = (None, None)
        self._slope: tuple[Array | None, list[Array]] = (None, [])

    def evaluate(self, phases: Array, digital: Array) -> None:
        """Set the information and the rate. The cost and its gradient share this work."""
        if phases is self._at[0] and digital is self._at[1]:
            return
        self._at = phases, digital
        v = phases[: self.split].reshape(self.analog)
        self.w = w = phases[self.split :].reshape(self.groups, -1)
        self.x = digital.view(complex).reshape(self.digital[0], -1)
        if self.settings.orthonormal:
            self.whiten = np.linalg.inv(np.linalg.cholesky(v.conj().T @ v))
            self.basis = v @ self.whiten.conj().T
            self.z = z = self.basis @ self.x
        else:
            self.basis, z = v, v @ self.x
            self.norm = np.sqrt(np.vdot(z, z).real)
            self.z = z = z / self.norm
        self.az = self.echo.transmit(z, w)
        self.information, self.shortfall = np.vdot(z, self.az).real, 0.0
        if self.rate:
            beams = z.reshape(len(z), *self.digital[1:]).transpose(1, 0, 2)
            self.heard = self.gram @ beams
            self.inner = self.eye + herm(beams) @ self.heard
            self.shortfall = 1 - np.linalg.slogdet(self.inner)[1].sum() / len(beams) / self.rate

    def price(self) -> float:
        """The next multiplier of the rate."""
        return max(0.0, self.multiplier + self.settings.penalty * self.shortfall)

    def update_multiplier(self, phases: Array, digital: Array) -> None:
        """The outer step of the augmented Lagrangian method."""
        self.evaluate(phases, digital)
        self.multiplier, self._slope = self.price(), (None, [])

    def cost(self, phases: Array, digital: Array) -> float:
        """Minus the information, plus the penalty on the relative shortfall of the rate."""
        self.evaluate(phases, digital)
        return self.price() ** 2 / (2 * self.settings.penalty) - self.information

    def gradient(self, phases: Array, digital: Array) -> list[Array]:
        """The gradient of :meth:`cost` in the space around the manifold."""
        if self._slope[0] is not phases:  # Pymanopt asks again with each Hessian product
            self._slope = phases, self._gradient(phases, digital)
        return self._slope[1]

    def _gradient(self, phases: Array, digital: Array) -> list[Array]:
        self.evaluate(phases, digital)
        z, w, g = self.z, self.w, -2 * self.az
        if price := self.price():
            pull = (self.heard @ np.linalg.inv(self.inner)).transpose(1, 0, 2).reshape(z.shape)
            g -= 2 * price / (self.rate * len(self.h)) * pull
        if not self.settings.orthonormal:
            g = (g - np.vdot(z, g).real * z) / self.norm
        g_v, g_x = g @ self.x.conj().T, self.basis.conj().T @ g
        if self.settings.orthonormal:
            # Back through the QR factorisation.
            m = g_x @ self.x.conj().T
            upper = self._upper * m
            g_v = (g_v - self.basis @ (upper + upper.conj().T)) @ self.whiten
        g_w = -2 * self.echo.receive(z, w)
        return [np.concatenate([g_v.ravel(), g_w.ravel()]), g_x.ravel().view(float)]

    @cached_property
    def _upper(self) -> Array:
        chains = self.analog[1]
        return np.triu(np.ones((chains, chains))) - np.eye(chains) / 2

    def hessian(self, phases: Array, digital: Array, *direction: Array) -> list[Array]:
        """A forward difference of the gradient, for trust regions."""
        here = self.gradient(phases, digital)
        step = 1e-7 / max(np.linalg.norm(direction[0]), np.linalg.norm(direction[1]), 1e-30)
        ahead = self._gradient(phases + step * direction[0], digital + step * direction[1])
        return [(new - old) / step for new, old in zip(ahead, here, strict=True)]

    def random_point(self, rng: np.random.Generator) -> list[Array]:
        """Uniform on the manifold. Pymanopt's own draw uses NumPy's global generator."""
        digital = rng.normal(size=2 * int(np.prod(self.digital)))
        turns = rng.random(self.manifold.manifolds[0].dim)
        return [np.exp(2j * np.pi * turns), digital / np.linalg.norm(digital)]

    def matrices(self, phases: Array) -> tuple[Array, Array]:
        """The analog precoder and the block-diagonal combiner."""
        w = phases[self.split :]
        wired = np.repeat(np.eye(self.groups), len(w) // self.groups, axis=0)
        return phases[: self.split].reshape(self.analog), wired * w[:, None]


def descend(objective: Objective, rng: np.random.Generator) -> Iterator[Array]:
    """Run one random start, and yield its phases after each update of the multiplier."""
    settings, manifold = objective.settings, objective.manifold
    wrap = pymanopt.function.numpy(manifold)
    steps = np.ones(manifold.manifolds[0].dim)
    steps[objective.split :] = settings.receive_step

    def precondition(point: list[Array], vector: list[Array]) -> list[Array]:
        return type(vector)([steps * vector[0], settings.sphere_step * vector[1]])

    problem = pymanopt.Problem(
        manifold,
        wrap(lambda phases, digital: objective.cost(phases, digital)),
        euclidean_gradient=wrap(lambda phases, digital: objective.gradient(phases, digital)),
        euclidean_hessian=wrap(lambda p, d, dp, dd: objective.hessian(p, d, dp, dd)),
        preconditioner=precondition,
    )
    options = {"max_iterations": settings.iterations, "min_gradient_norm": 1e-5, "verbosity": 0}
    if settings.optimiser == "trust regions":
        run = partial(TrustRegions(**options).run, maxinner=settings.inner)
    else:
        search = AdaptiveLineSearcher(sufficient_decrease=settings.decrease)
        run = ConjugateGradient(settings.optimiser, line_searcher=search, **options).run
    point, before, objective.multiplier = objective.random_point(rng), np.inf, settings.multiplier
    for _ in range(settings.rounds):
        with np.errstate(invalid="ignore", divide="ignore"):  # a failed line search gives 0 / 0
            point = run(problem, initial_point=point).point
        objective.update_multiplier(*point)
        yield point[0]
        change, before = abs(objective.information - before), objective.information
        if change < settings.tolerance * before and objective.shortfall < 1e-3:
            return
