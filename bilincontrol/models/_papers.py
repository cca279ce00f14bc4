"""The examples of the papers that the manual cites."""

import numpy as np

from ..systems._bilinear import BilinearSS
from ..systems._factories import estimation_plant


def example1() -> BilinearSS:
    """Return Example 1 of the lower-order filter paper, equation (26) of doi:10.1109/TSP.2014.2385656.

    ``x' = A x + u N x + B ul + R w,  y = C x + v,  z = x_1``, with four states and u in [-1, 1].

    Examples
    --------
    >>> bc.models.example1().disturbances
    ['w[0]', 'w[1]', 'w[2]', 'v[0]']
    """
    A = [[-0.5, 0.45, 0.77, 0.83], [0, -0.45, 0.92, -0.93], [0, -0.38, -0.31, -0.89], [0, -0.23, 0.75, -0.91]]
    N, R = np.diag([0.2, 0, 0, 0]), np.diag([0.8, 0.9, 1, 0])[:, :3]
    B, C = [0, 0.83, 0.8, 0.95], [0, 0.49, 0.9, 0.13]
    return estimation_plant(A, N, B, R, C, 1, [1, 0, 0, 0], ubounds=(-1, 1), name="example1")


def example1_model() -> BilinearSS:
    """Return that paper's second-order model of `example1`, its equation (27).

    ``x' = A x + u N x + B ul,  y = C x,  z = x_1``. It has no disturbances.

    Examples
    --------
    >>> plant, model = bc.models.example1(), bc.models.example1_model()
    >>> bc.hinf_bilinear_filter(plant, model=model, structure="luenberger").gamma < 4.53
    True
    """
    A, N = [[-0.5, 0.98], [0, -1.34]], np.diag([0.2, 0])
    return estimation_plant(A, N, [0, 1.87], None, [0, 0.66], None, [1, 0], ubounds=(-1, 1), name="example1_model")
