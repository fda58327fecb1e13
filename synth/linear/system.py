"""Real continuous-time systems in state space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class System:
    """dx/dt = A·x + B·u, y = C·x + D·u, with entries that are floats or exact rationals."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of(cls, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike) -> Self:
        """In read-only floats. Raises ValueError unless they fit and are finite."""
        direct = np.atleast_2d(np.array(D, dtype=float))
        outputs, inputs = direct.shape
        order = len(np.asarray(A, dtype=float))
        shapes = (A, (order, order)), (B, (order, inputs)), (C, (outputs, order))
        matrices = [*(np.array(x, dtype=float).reshape(shape) for x, shape in shapes), direct]
        for matrix in matrices:
            if not np.isfinite(matrix).all():
                raise ValueError("a coefficient is not finite")
            matrix.flags.writeable = False
        return cls(*matrices)

    @classmethod
    def gain(cls, D: ArrayLike) -> Self:
        """A system without states."""
        return cls.of([], [], [], D)

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def state_key(self) -> bytes:
        """Equal for systems in floats that have the same states, and so add by their outputs."""
        return self.A.tobytes() + self.B.tobytes()

    def __call__(self, s: ArrayLike) -> Array:
        """The transfer matrix at each point of s, with shape (points, outputs, inputs)."""
        points = np.atleast_1d(np.asarray(s, dtype=complex))[:, None, None]
        states = np.linalg.solve(points * np.eye(self.order) - self.A, self.B[None])
        return np.asarray(self.C @ states + self.D)

    def then(self, after: "System") -> "System":
        """This system feeding another."""
        zeros = np.zeros((self.order, after.order), dtype=int)
        A = np.block([[self.A, zeros], [after.B @ self.C, after.A]])
        B = np.vstack([self.B, after.B @ self.D])
        return System(A, B, np.hstack([after.D @ self.C, after.C]), after.D @ self.D)

    def tustin(self, step_s: float) -> Array:
        """The matrix from (states, inputs) to (next states, outputs), by Tustin's rule."""
        inverse = np.linalg.inv(np.eye(self.order) - step_s / 2 * self.A)
        A, B, C = 2 * inverse - np.eye(self.order), step_s * inverse @ self.B, self.C @ inverse
        return np.vstack([np.hstack([A, B]), np.hstack([C, self.D + self.C @ B / 2])])

    def with_states_as_outputs(self) -> "System":
        """The outputs are the states and then the inputs, so that [C, D] maps them to y."""
        identity = np.eye(self.order + self.B.shape[1])
        return System(self.A, self.B, identity[:, : self.order], identity[:, self.order :])

    def rounded(self) -> "System":
        """With each coefficient rounded to the nearest float."""
        return System.of(self.A, self.B, self.C, self.D)

    def to_document(self) -> dict[str, Any]:
        return {name: getattr(self, name).tolist() for name in "ABCD"}


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Like SciPy's, and exact on rationals."""
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    whole = np.zeros(corners[-1], dtype=np.result_type(int, *{block.dtype for block in blocks}))
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        whole[top:bottom, left:right] = block
    return whole


def sharing_states(systems: Sequence[System]) -> list[list[int]]:
    """The positions of the systems, grouped by their states."""
    groups: dict[bytes, list[int]] = {}
    for position, system in enumerate(systems):
        groups.setdefault(system.state_key, []).append(position)
    return list(groups.values())


def side_by_side(systems: Sequence[System]) -> System:
    """Systems that do not interact, as one."""
    return System(*(block_diagonal([getattr(g, name) for g in systems]) for name in "ABCD"))


def real_form(value: ArrayLike) -> Array:
    """Complex numbers as the matrices [[re, −im], [im, re]], on two new last axes."""
    z = np.asarray(value, dtype=complex)
    return np.stack([np.stack([z.real, -z.imag], -1), np.stack([z.imag, z.real], -1)], -2)
