"""Discrete-time bilinear approximations of continuous-time systems."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg as la

from ..errors import ArgumentError
from ..numerics._pencil import identity_like
from ..numerics._scaling import state_scale
from ..support._arguments import choice, positive, require_dense_size

if TYPE_CHECKING:
    from ._bilinear import BilinearSS


def sample(sys: "BilinearSS", Ts: float, method: str, name: str | None, options: dict[str, Any]) -> "BilinearSS":
    if sys.dt:
        raise ArgumentError("The system is discrete already; sample its continuous-time original.")
    h = positive(Ts, "Ts")
    names: dict[str, Any] = {key: options.pop(key) for key in ("inputs", "outputs", "states") if key in options}
    common: dict[str, Any] = {"dt": h, "name": name, **names}
    if method in ("euler", "forward_diff"):
        A = (identity_like(sys.A) if sys.E is None else sys.E) + h * sys.A
        return sys.replace(A=A, N=[h * M for M in sys.N], B=h * sys.B, **common)
    require_dense_size(sys.nstates, "Sampling", 'Reduce the model first, or use method="euler".')
    if not sys._bilinear:
        linear = sys.freeze().sample(h, method, **options)
        return sys.replace(A=linear.A, N=None, B=linear.B, C=linear.C, D=linear.D, E=None, **common)
    choice(method, "method, for a bilinear system,", ("zoh", "euler"))
    family = sys._family(np.zeros((len(sys._bilinear), 2)) if sys.ubounds is None else sys.ubounds)
    scale = state_scale(family.A, family.N, family.B, family.C)
    family, n = family.rescaled(scale), sys.nstates
    centre, halves = family.bounds.mean(axis=1), np.diff(family.bounds).ravel() / 2
    M = family.at(centre) * h
    joint = la.expm(np.block([[M, np.eye(n)], [np.zeros((n, 2 * n))]]))
    A, N = joint[:n, :n].copy(), [None] * sys.ninputs
    for i, Ni, middle, half in zip(sys._bilinear, family.N, centre, halves, strict=True):
        if half:
            low, high = la.expm(M - half * h * Ni), la.expm(M + half * h * Ni)
            slope = (high - low) / (2 * half)
            A += (high + low) / 2 - joint[:n, :n]
        else:
            slope = la.expm_frechet(M, h * Ni, compute_expm=False)
        A -= middle * slope
        N[i] = slope * scale[:, None] / scale
    B = scale[:, None] * (joint[:n, n:] @ family.B) * h
    return sys.replace(A=A * scale[:, None] / scale, N=N, B=B, E=None, **common)
