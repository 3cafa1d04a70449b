"""L-BFGS on many starts in lockstep.

SciPy's L-BFGS takes one start at a time, and on matrices this small nearly all of its time goes
to Python. Here every round makes one call of the objective for all the starts still running.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hbisac._util.linalg import Array
from hbisac._util.progress import tick


class Evaluation(NamedTuple):
    """An objective, to be maximised, at B points of n variables."""

    value: Array  #: (B,)
    gradient: Array  #: (B, n)
    curvature: Array  #: (B, n), a positive guess at the size of the Hessian's diagonal
    note: Array | float = 0.0  #: (B, ...), any numbers that the caller wants kept with each point


#: Takes the points and the indices of the starts that they belong to.
Function = Callable[[Array, Array], Evaluation]

# No phase turns further than this in one step, in radians.
LONGEST_STEP = 1.0


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("bn,bn->b", a, b)


class _Memory:
    """The last steps S and gradient drops Y, with the inverse of the triangle of S Y^T.

    This is the compact form of the two-loop recursion: the same direction, in six products.
    """

    def __init__(self, starts: int, size: int, depth: int) -> None:
        self.s, self.y = np.zeros((2, starts, depth, size))
        self.inverse = np.zeros((starts, depth, depth))
        self.sy = np.zeros((starts, depth, 1))
        self.gain = np.ones(starts)

    def keep(self, rows: Array) -> None:
        for name, value in vars(self).items():
            setattr(self, name, value[rows])

    def push(self, turn: int, s: Array, y: Array, curvature: Array) -> Array:
        slot, sy, yy = turn % self.s.shape[1], _dot(s, y), _dot(y, y / curvature)
        curved = sy > 1e-8 * np.sqrt(_dot(s, s * curvature) * yy) + 1e-200
        rho = curved / np.where(curved, sy, 1)
        self.s[:, slot], self.y[:, slot], self.sy[:, slot, 0] = s, y, sy
        self.inverse[:, slot] = self.inverse[:, :, slot] = 0
        self.inverse[:, :, slot] = -(self.inverse @ (self.s @ y[..., None]))[..., 0] * rho[:, None]
        self.inverse[:, slot, slot] = rho
        self.gain = np.where(curved, sy / np.where(curved, yy, 1), self.gain)
        return curved

    def direction(self, gradient: Array, curvature: Array) -> Array:
        g = gradient[..., None]
        a = self.inverse @ (self.s @ g)
        r = (g - self.y.swapaxes(1, 2) @ a) * (self.gain[:, None] / curvature)[..., None]
        b = self.inverse.swapaxes(1, 2) @ (self.sy * a - self.y @ r)
        return (r + self.s.swapaxes(1, 2) @ b)[..., 0]


class LBFGS:
    """B starts on their way up, with their points ``x`` (B, n) and values ``value`` (B,).

    Args:
        objective: Gives the value, gradient and curvature.
        x: The starts.
        depth: The number of past steps that shape the next.
    """

    def __init__(self, objective: Function, x: Array, depth: int = 30) -> None:
        self.objective, self.x, self.rows = objective, x, np.arange(len(x))
        self._memory, self._length = _Memory(len(x), x.shape[1], depth), np.ones(len(x))
        self._turn = 0
        self.refresh()

    def refresh(self) -> None:
        """Evaluate the objective where the starts stand, after it has been changed."""
        self.value, self._gradient, self._curvature, note = self.objective(self.x, self.rows)
        self.note = np.broadcast_to(note, self.value.shape + np.shape(note)[1:])

    def keep(self, which: Array) -> None:
        """Go on with only some of the starts."""
        for name in ("x", "rows", "value", "note", "_gradient", "_curvature", "_length"):
            setattr(self, name, getattr(self, name)[which])
        self._memory.keep(which)

    def step(self) -> Array:
        """Try a step from each start, and say where it gained enough to be taken (Armijo)."""
        step = self._memory.direction(self._gradient, self._curvature)
        longest = np.abs(step).max(axis=1, initial=1e-100)
        length = np.minimum(self._length, LONGEST_STEP / longest)
        step *= length[:, None]
        trial, promised = self.objective(self.x + step, self.rows), _dot(self._gradient, step)
        gained = trial.value - self.value
        good = gained >= 1e-4 * np.abs(promised)

        step *= good[:, None]
        self.x = self.x + step
        drop = self._gradient - trial.gradient
        curved = self._memory.push(self._turn, step, drop, self._curvature)
        self._turn += 1
        self.value = np.where(good, trial.value, self.value)
        self.note = np.where(good, np.transpose(trial.note), self.note.T).T
        self._gradient = np.where(good[:, None], trial.gradient, self._gradient)
        self._curvature = np.where(good[:, None], trial.curvature, self._curvature)
        # Back off to the top of the parabola after a miss; stride out where the slope steepens.
        shorter = np.maximum(0.5 * promised / np.maximum(promised - gained, 1e-100), 0.1)
        self._length = np.where(good, np.where(curved, 1, 3 * length), shorter * length)
        tick()
        return good
