"""The state at which a filter rests under constant inputs v: A(u) x + B(u) v = 0, in the terms of `Dynamics`.

An integrator makes A singular: it rests at any value, or at none. The integrators' subspace is
divided out, so that they start at zero while all other modes are at rest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import EPS, Array, norm2
from ..numerics._polynomial import PolyMatrix
from ..systems._recursion import Recursion
from ._dynamics import Dynamics, dynamics_of
from ._interface import FilterInterface

# A singular value within this many round-offs of the matrix's norm belongs to an integrator.
_INTEGRATOR_ROUND_OFFS = 1000


@dataclass(frozen=True)
class RestEquations:
    """x = start + basis s, with F(u) s + G(u) [v; 1] = 0. F and G hold the constant term, then the slopes."""

    F: Array
    G: Array
    start: Array
    basis: Array
    index: Array

    def constants(self) -> dict[str, Any]:
        """The arguments of the kernel `solve`."""
        order, n = self.basis.shape
        return {"order": order, "n": n, "m": len(self.index), "q": self.G.shape[2], **vars(self)}

    def state(self, v: Array) -> Array:
        weights = np.r_[1.0, v[self.index]]
        F, G = (np.tensordot(weights, M, 1) for M in (self.F, self.G))
        return self.start - self.basis @ np.linalg.solve(F, G @ np.r_[v, 1.0])


def without_integrators(dynamics: Dynamics) -> tuple[Array, Array]:
    """V and W' with W' V = I, such that W' A V has the poles of A that are not zero, at the centre of the bounds."""
    scale = dynamics.system.state_scale()
    A = dynamics.system.rescaled(scale).at_centre().A
    # In discrete time this A is a difference from I, and carries the round-off of I.
    size = max(norm2(A), 1.0) if dynamics.system.discrete else norm2(A)
    basis = np.eye(len(A))[:, dynamics.moving]
    # Each turn removes one integrator of every chain.
    while basis.size:
        _, values, rows = np.linalg.svd(basis.T @ A @ basis)
        kept = values > _INTEGRATOR_ROUND_OFFS * EPS * size
        if kept.all():
            break
        basis = basis @ rows[kept].T
    return scale[:, None] * basis, basis.T / scale


def rest_equations(dynamics: Dynamics) -> RestEquations:
    V, Wt = without_integrators(dynamics)
    system = dynamics.system
    forcing = PolyMatrix.block([[system.B, system.A @ dynamics.start[:, None]]])
    m = len(dynamics.index)
    F, G = (np.array([M.offset, *M.slopes(m)]) for M in (Wt @ system.A @ V, Wt @ forcing))
    return RestEquations(F, G, dynamics.start, V, np.array(dynamics.index, dtype=np.int64))


def asks_for_rest(x0: object) -> bool:
    if isinstance(x0, str) and x0 != "rest":
        raise ArgumentError(f'x0 must be an array or "rest", not {x0!r}.')
    return isinstance(x0, str)


def recursion_at_rest(filt: FilterInterface, v: Array, start: float, dt: float) -> Recursion:
    """The filter's step from its rest under the sample v = [known inputs; sensors]."""
    portable = filt._recursion(None, start, portable=True)
    dynamics = dynamics_of(portable, filt._limits(), dt)
    if not dynamics.has_rest:
        raise ArgumentError('x0="rest" is not for a filter with a nonlinearity or an unknown input; pass the state.')
    if np.isnan(v).any():
        missing = filt.input_labels[int(np.argmax(np.isnan(v)))]
        raise ArgumentError(f'x0="rest" needs a whole first sample, but {missing!r} is NaN; start at a later one.')
    try:
        state = rest_equations(dynamics).state(v)
    except np.linalg.LinAlgError:
        raise ArgumentError("The filter has no state of rest at the first sample's u; pass the state as x0.") from None
    return filt._recursion(state * portable.constants.get("scale", 1.0), start)
