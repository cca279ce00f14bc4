"""The examples of the papers that the manual cites."""

import numpy as np

from ..support._arguments import positive
from ..systems._bilinear import BilinearSS
from ..systems._factories import estimation_plant
from ..systems._ito import ItoSS
from ..systems._multiplicative import MultiplicativeSS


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


def lpv_example(*, independent: bool = False) -> BilinearSS:
    """Return the example of Gerard, Souley Ali, Zasadzinski and Darouach (2008), without its nonlinearity.

    ``x' = (A + u_1 N_1 + u_2 N_2) x + G w,  y = x_1 + 0.9 w``, with each u_i in [-1, 1]. The state
    is estimated. The paper adds ``f = 0.2 (u_1 sin x_1, u_2 cos x_2)`` and rates in [-10, 10].

    Parameters
    ----------
    independent : bool
        Give the sensor its own noise. With the paper's one w, a filter can cancel it exactly.

    Examples
    --------
    >>> bc.models.lpv_example(independent=True).disturbances
    ['w[0]', 'v[0]']
    """
    A, N = [[-0.146, 0], [-0.1763, -1.197]], [[[-0.097, 0.09], [0.08, 0.05]], [[0.2, -0.3], [0.1, 0.1]]]
    inputs = ["u[0]", "u[1]", "w[0]", "v[0]"][: 4 if independent else 3]
    B, D = np.outer([0.8, 0.1], np.eye(len(inputs))[2]), 0.9 * np.eye(len(inputs))[-1]
    return BilinearSS(A, N, B, [1, 0], D, ubounds=(-1, 1), disturbances=inputs[2:], inputs=inputs, name="lpv_example")


def unknown_input_example() -> ItoSS:
    """Return the example of Germani, Manes and Palumbo (2002), their equation (27).

    ``dx = A x dt + B du + (N x + F) dW,  dy = C x dt + D du + (M x + G) dW``, with three states,
    two sensors and one noise.

    Examples
    --------
    >>> bc.is_mean_square_stable(bc.models.unknown_input_example())
    True
    """
    A, C = [[-4, 0.1, 0], [0, -3, -1], [0.4, 0, -5]], [[1, 0.5, -2], [1, 1, -0.2]]
    N, M = [[-1, 0, 0.1], [0, -2, 0], [0, 0.4, 0.5]], [[0, -0.5, -1], [0, -2, 0]]
    return ItoSS(A, [1, 0.5, -1.5], C, [1, 0], N, [-1, 1.2, -2], M, [1, 0.5], name="unknown_input_example")


def tracking(distance: float, *, sigma: float = 0.3, rho: float = 0.001, exact: bool = False) -> MultiplicativeSS:
    """Return the tracking example of Gershon, Shaked and Yaesh at one range.

    A double integrator, sampled every 0.025 s, is seen by its bearing ``x_1 / distance + rho w_2``.
    The sensor is that bearing times the measured range ``distance (1 + sigma v)``, and the target
    is the velocity. The paper's polytope is ``[tracking(900), tracking(15000)]``.

    Parameters
    ----------
    distance : float
    sigma, rho : float
        The relative noise of the range, and the noise of the bearing.
    exact : bool
        Keep the product of the two noises, which the paper's design drops.

    Examples
    --------
    >>> bc.is_mean_square_stable(bc.models.tracking(900))
    False
    """
    h, spread = 0.025, positive(sigma, "sigma", zero=True)
    C, D = np.array([[1.0, 0.0]]), np.array([[0.0, positive(rho, "rho") * positive(distance, "distance")]])
    A, B = [[1, h], [0, 1]], [[h**2 / 2, 0], [h, 0]]
    return MultiplicativeSS(A, B, C, D, [0, 1], dC=[spread * C], dD=[exact * spread * D], dt=h, name="tracking")
