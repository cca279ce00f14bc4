"""Many steps of a Kalman filter's Riccati recursion at once.

Any number of steps is a map P -> Q + A P (I + G P)^-1 A', and two such maps compose into a third.
So 2^k steps cost k compositions: the doubling algorithm (Anderson and Moore, Optimal Filtering,
1979, section 6.7). Unlike an algebraic Riccati equation, it needs no detectability.
"""

from dataclasses import dataclass

import numpy as np

from ._arrays import Array, sym
from ._riccati import scaled_solve


@dataclass(frozen=True)
class RiccatiMap:
    """A is the transition, G the information gathered, and Q the covariance from a known start."""

    A: Array
    G: Array
    Q: Array

    @staticmethod
    def one_step(A: Array, B: Array, C: Array, D: Array) -> "RiccatiMap":
        """For x+ = A x + B n and y = C x + D n, with white n of unit variance. D D' must be regular."""
        R = D @ D.T
        explained = scaled_solve(R, D @ B.T).T  # the part of B n that the sensors' noise reveals
        rest = B - explained @ D
        return RiccatiMap(A - explained @ C, sym(C.T @ scaled_solve(R, C)), rest @ rest.T)

    def __call__(self, P: Array) -> Array:
        return self.Q + sym(self.A @ np.linalg.solve(np.eye(len(P)) + P @ self.G, P) @ self.A.T)

    def then(self, later: "RiccatiMap") -> "RiccatiMap":
        """These steps, followed by the later ones."""
        damped = np.linalg.inv(np.eye(len(self.A)) + self.Q @ later.G)
        return RiccatiMap(
            later.A @ damped @ self.A,
            self.G + sym(self.A.T @ later.G @ damped @ self.A),
            later.Q + sym(later.A @ damped @ self.Q @ later.A.T),
        )

    def doubled(self, times: int) -> "RiccatiMap":
        """The map of 2^times as many steps."""
        steps = self
        for _ in range(times):
            steps = steps.then(steps)
        return steps
