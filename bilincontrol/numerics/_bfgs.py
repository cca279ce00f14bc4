"""BFGS for functions that are infinite outside their domain.

SciPy's line search gives up at an infinite value, and its curvature cannot be kept while the
function is refined between runs. Both are needed here.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ._arrays import Array

Objective = Callable[[Array], tuple[float, Array | None]]


class BFGS:
    def __init__(self, size: int, trials: int = 25) -> None:
        self._size, self._trials = size, trials
        self.forget()

    def forget(self) -> None:
        self._inverse: Array | None = None

    def run(self, objective: Objective, x: Array, steps: int) -> tuple[Array, float]:
        """Take up to `steps` steps. Return the point and how far the objective fell."""
        f, g = objective(x)
        first = f
        for _ in range(steps):
            if g is None or not g.any():
                break
            if self._inverse is None:
                direction = -g * (0.1 / max(float(np.linalg.norm(g)), 0.1))
            else:
                direction = -la.blas.dsymv(1.0, self._inverse, g)
            found = _weak_wolfe(objective, x, f, float(g @ direction), direction, self._trials)
            if found is None:
                if self._inverse is None:
                    break
                self.forget()
                continue
            step, f, new = found
            self._update(step, new - g)
            x, g = x + step, new
        return x, first - f if np.isfinite(first) else 0.0

    def _update(self, s: Array, y: Array) -> None:
        curvature = float(s @ y)
        if curvature <= 1e-12 * np.linalg.norm(s) * np.linalg.norm(y):
            return
        if self._inverse is None:
            self._inverse = np.asfortranarray(np.eye(self._size) * max(curvature / float(y @ y), 0.3))
        Hy = la.blas.dsymv(1.0, self._inverse, y)
        other = (1 + float(y @ Hy) / curvature) / 2 * s - Hy
        self._inverse = la.blas.dsyr2(1 / curvature, s, other, a=self._inverse, overwrite_a=True)


def _weak_wolfe(
    objective: Objective, x: Array, f: float, slope: float, direction: Array, trials: int
) -> tuple[Array, float, Array] | None:
    if not slope < 0:
        return None
    low, high, best = 0.0, np.inf, None
    t = min(1.0, 2.0 / float(np.abs(direction).max()))
    for _ in range(trials):
        value, gradient = objective(x + t * direction)
        if gradient is None or not value <= f + 1e-4 * t * slope:
            high = t
        else:
            low, best = t, (t * direction, value, gradient)
            if gradient @ direction >= 0.9 * slope:
                break
        if best is not None and high - low < 0.1 * low:
            break
        t = 3 * low if high == np.inf else (low + high) / 2 if low else 0.3 * high
    return best
