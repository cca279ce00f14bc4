"""Discrete-time bilinear approximations of continuous-time systems, as keywords of `bss`."""

from typing import Any

import control
import numpy as np
import scipy.linalg as la

from ..errors import ArgumentError
from ..numerics._arrays import dense
from ..numerics._polynomial import PolyMatrix
from ..support._arguments import choice, require_dense_size
from ._box import half_widths
from ._lpv import LPVSystem
from ._view import Matrices, PlantView, lpv_keywords

# python-control has two names for the method.
EULER = ("euler", "forward_diff")


def sampled(view: PlantView, h: float, method: str, options: dict[str, Any]) -> dict[str, Any]:
    """The matrices for the period h. `options` go to python-control, for a linear system."""
    if view.dt:
        raise ArgumentError("The system is discrete already; sample its continuous-time original.")
    if method in EULER:
        return _euler(view, h)
    require_dense_size(view.n, "Sampling", 'Reduce the model first, or use method="euler".')
    if not view.bilinear:
        A, B, C, D = view.offset
        linear = control.ss(view.mass.solve(A), view.mass.solve(B), dense(C), D).sample(h, method, **options)
        return {"A": linear.A, "B": linear.B, "C": linear.C, "D": linear.D, "E": None}
    choice(method, "method, for a bilinear system,", ("zoh", "euler"))
    system = view.lpv(view.box_or_origin())
    scale = system.state_scale()
    step = _interpolated_step(system.rescaled(scale), h).rescaled(1 / scale)
    return {**lpv_keywords(step, view.bilinear), "E": None}


def _euler(view: PlantView, h: float) -> dict[str, Any]:
    """E x+ = E x + h (A(u) x + B(u) u), which keeps a sparse model sparse."""

    def stepped(matrices: Matrices) -> Matrices:
        return matrices._replace(A=h * matrices.A, B=h * matrices.B)

    keywords = view.transformed(stepped)
    keywords["A"] = view.mass.or_identity(view.offset.A) + keywords["A"]
    return keywords


def _interpolated_step(system: LPVSystem, h: float) -> LPVSystem:
    """An affine model of exp(A(u) h): along each input, the secant through its values at the two bounds.

    An input without a range gets the tangent. The input's integral is taken at the centre.
    """
    n = system.n
    centre = system.bounds.mean(axis=1)
    M = system.A.at(centre) * h
    # One exponential gives exp(M) and its integral (Van Loan, IEEE Trans. Automat. Control 23, 1978).
    joint = la.expm(np.block([[M, np.eye(n)], [np.zeros((n, 2 * n))]]))
    at_centre = joint[:n, :n]
    integral = joint[:n, n:] * h
    offset = at_centre.copy()
    slopes = []
    for Ni, half in zip(system.N, half_widths(system.bounds), strict=True):
        if half:
            low = la.expm(M - half * h * Ni)
            high = la.expm(M + half * h * Ni)
            slopes.append((high - low) / (2 * half))
            offset += (high + low) / 2 - at_centre
        else:
            slopes.append(la.expm_frechet(M, h * Ni, compute_expm=False))
    A = PolyMatrix.affine(offset, slopes).shifted(-centre)
    return LPVSystem(A, integral @ system.B, system.C, system.D, system.bounds, discrete=True)
