"""The state in which a system rests under constant inputs."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from ..numerics._arrays import Array, dense, nonzero
from ..numerics._scaling import state_scale
from ._view import PlantView

# Above this size, a dense least-squares solution takes a second or more.
_DENSE_STATES = 1000
# A singular value below this share of the largest is an integrator's, moved by round-off.
_SINGULAR = 1e-13


def rest_state(view: PlantView, point: Array) -> Array:
    """x with ``A(u) x + B(u) u = 0``, or ``= E x`` in discrete time, where `point` holds all inputs.

    An integrator leaves x open, or lets nothing rest. The least-squares solution of least norm is then taken.
    """
    A, B, C, _ = view.at(point)
    forcing = B @ point
    if not forcing.any():
        return np.zeros(view.n)
    change = A - view.mass.or_identity(A) if view.discrete else A
    if sp.issparse(change) and view.n > _DENSE_STATES:
        try:
            return sla.splu(sp.csc_array(change)).solve(-forcing)
        except RuntimeError:  # it is singular
            return sla.lsmr(change, -forcing)[0]
    # The rank must not depend on the units of the states, or of their equations.
    scale = state_scale(dense(change), (), forcing[:, None], dense(C))
    scaled = dense(change) * scale
    rows = nonzero(np.abs(scaled).max(axis=1))
    return scale * np.linalg.lstsq(scaled / rows[:, None], -forcing / rows, rcond=_SINGULAR)[0]
