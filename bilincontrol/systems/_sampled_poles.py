"""The warning that a sampled system's poles are far from the true ones.

A true pole s belongs at z = exp(s h). A shift of z matters in proportion to 1 / |1 - |z||, since that is how much
it changes the mode's decay time and its peak in the frequency response. So a slow or lightly damped pole is
held closely, and one that dies out within a step is not.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse.linalg as spla
from scipy.optimize import linear_sum_assignment

from ..errors import warn
from ..numerics._arrays import Array
from ._box import spread_points
from ._display import listed
from ._view import PlantView

# A pole is far off if it moves by more than this fraction of its distance from the unit circle.
_FAR = 0.25
# A pole on the circle has no such distance. It counts as having this damping ratio, at its fastest within the bounds.
_LEAST_DAMPING = 0.01
# A double integrator's computed poles are off by 1e-8 of the fastest pole. Distances stay well above that.
_RESOLUTION = 1e-6
# The centre is tested, and up to this many corners and as many points inside the bounds.
_MOST_POINTS = 8
# Their number falls with the cube of the order above this many states, so that the test stays cheap.
_ALL_POINTS_UP_TO = 100
# Euler's method takes no dense work, so above this many states only its fastest pole is tested.
_DENSE_EULER_UP_TO = 300
# The accuracy of that pole, and the restarts of Arnoldi's method that may be spent on it.
_ARNOLDI_TOLERANCE = 0.02
_ARNOLDI_RESTARTS = 10


class _Poles(NamedTuple):
    """At the inputs `point`: the true poles s, and the sampled system's poles z."""

    point: Array
    true: Array
    sampled: Array


def warn_if_poles_moved(original: PlantView, sampled: PlantView, is_euler: bool) -> None:
    """Compare the frozen poles at points within the bounds, and warn of the pole that is furthest off."""
    if not is_euler and not original.varies("A"):
        return  # the step is exact, or it is the method of python-control that the user chose
    h = sampled.dt
    found = [_poles_at(original, sampled, point, is_euler) for point in _test_points(original)]
    found = [poles for poles in found if len(poles.true)]
    if not found:
        return
    # The poles are sorted by speed, so this is the highest speed that each reaches within the bounds.
    with np.errstate(over="ignore", invalid="ignore"):
        reach = np.minimum(np.max([np.abs(poles.true) for poles in found], axis=0) * h, 1)
        least_distance = np.maximum(_LEAST_DAMPING * reach, _RESOLUTION * reach.max())
        shifts = [_worst_shift(poles, h, least_distance) for poles in found]
    worst = max(range(len(found)), key=lambda k: shifts[k][0])
    shift, true_pole, sampled_pole = shifts[worst]
    if shift <= _FAR:
        return
    place = listed([f"{original.inputs[i]} = {found[worst].point[i]:.4g}" for i in original.bilinear])
    where = f" at {place}" if original.bilinear else ""
    unstable = ", which is not stable" if true_pole.real < 0 and abs(sampled_pole) >= 1 else ""
    equivalent = _pole_text(np.log(sampled_pole) / h) if sampled_pole else "-inf"
    warn(
        f"Sampling at Ts = {h:g} moves the pole {_pole_text(true_pole)} rad/s{where} to {equivalent} rad/s{unstable}. "
        "Use a shorter period. For a discrete filter, hinf_bilinear_filter(plant, dt=...) on the continuous plant "
        "is proven against the exactly sampled one."
    )


def _test_points(view: PlantView) -> Array:
    """Values of all inputs. The centre comes first: a step that is interpolated between the bounds is worst there."""
    bounds = view.box_or_origin()
    count = int(_MOST_POINTS * min(1, (_ALL_POINTS_UP_TO / view.n) ** 3))
    values = bounds.mean(axis=1)[None]
    if count > 1 and np.ptp(bounds, axis=1).any():
        values = np.vstack([values, spread_points(bounds, count)])
    points = np.zeros((len(values), len(view.inputs)))
    points[:, view.bilinear] = values
    return points


def _poles_at(original: PlantView, sampled: PlantView, point: Array, is_euler: bool) -> _Poles:
    A = original.at(point).A
    if is_euler and original.n > _DENSE_EULER_UP_TO:
        true = _fastest_pole(spla.LinearOperator(A.shape, lambda x: original.mass.solve(A @ x), dtype=float))
    else:
        true = la.eigvals(original.mass.solve(A))
    true = true[np.argsort(np.abs(true))]
    if is_euler:
        return _Poles(point, true, 1 + sampled.dt * true)
    # The poles crowd around 1 at a short period. Without the identity, their differences keep their digits.
    return _Poles(point, true, 1 + la.eigvals(sampled.at(point).A - np.eye(original.n)))


def _fastest_pole(A: spla.LinearOperator) -> Array:
    """The eigenvalue of largest modulus, or none if Arnoldi's method does not find it soon."""
    start = np.random.default_rng(0).standard_normal(A.shape[0])
    try:
        return spla.eigs(A, 1, v0=start, tol=_ARNOLDI_TOLERANCE, maxiter=_ARNOLDI_RESTARTS, return_eigenvectors=False)
    except spla.ArpackError:
        return np.zeros(0)


def _worst_shift(poles: _Poles, h: float, least_distance: Array) -> tuple[float, complex, complex]:
    """The largest relative shift, with its true pole s and its sampled pole z. Poles are paired one to one."""
    exact = np.exp(h * poles.true)
    distance = np.maximum(np.abs(1 - np.abs(exact)), least_distance)
    gaps = np.abs(exact[:, None] - poles.sampled)
    _, partner = linear_sum_assignment(np.nan_to_num(gaps**2, nan=np.finfo(float).max))
    shifts = np.nan_to_num(np.abs(exact - poles.sampled[partner]) / distance)
    k = np.argmax(shifts)
    return float(shifts[k]), complex(poles.true[k]), complex(poles.sampled[partner[k]])


def _pole_text(pole: complex) -> str:
    is_real = abs(pole.imag) <= _RESOLUTION * abs(pole)
    return f"{pole.real:.3g}" if is_real else f"{pole.real:.3g} +/- {abs(pole.imag):.3g}j"
