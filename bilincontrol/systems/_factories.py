"""Functions that build bilinear systems."""

from typing import Any

import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import dense
from ..numerics._pencil import is_singular
from ..support._arguments import dense_matrix, square
from ._bilinear import BilinearSS, as_bilinear, same_kind
from ._matrices import bilinear_terms
from ._signals import box, numbered


def bss(
    A: Any,
    N: Any = None,
    B: Any = None,
    C: Any = None,
    D: Any = 0,
    *,
    E: Any = None,
    dt: float | bool = 0,
    ubounds: Any = None,
    disturbances: Any = (),
    targets: Any = (),
    inputs: Any = None,
    outputs: Any = None,
    states: Any = None,
    name: str | None = None,
) -> BilinearSS:
    """Build ``E x' = A x + sum_i u_i N_i x + B u,  y = C x + D u``.

    Parameters
    ----------
    A : array or control.StateSpace
        A StateSpace also supplies B, C, D, dt and the signals' names.
    N : array, list or None
        One matrix, a list (None for a purely linear input), an m x n x n array or an n x nm
        block. Fewer matrices than inputs belong to the first inputs.
    B, C, D : array
        B has a column for every input, bilinear ones too.
    E : array, optional
        Invertible. The default is the identity.
    dt : float or True
        0 for continuous time; otherwise the sample time, and ``x'`` stands for ``x+``.
    ubounds : pair, array or dict, optional
        Physical bounds: one (low, high) for all bilinear inputs, a row for each, or a dict by name.
    disturbances : names or indices
        The unknown inputs, noise included. The others are known.
    targets : names or indices
        The outputs to estimate. The others are sensors. Without targets, the state is estimated.
    inputs, outputs, states : list of str, optional
        Names of the signals.
    name : str, optional
        Name of the system.

    Returns
    -------
    BilinearSS

    Examples
    --------
    >>> sys = bc.bss([[0, 1], [-2, -0.1]], [[0, 0], [0, -1]], [[0, 0], [0, 1]], [1, 0],
    ...              ubounds=(0, 2), inputs=["damper", "wave"], disturbances="wave")
    >>> sys.bilinear_inputs, sys.disturbances
    (['damper'], ['wave'])
    """
    names = {"inputs": inputs, "outputs": outputs, "states": states}
    return BilinearSS(
        A,
        N,
        B,
        C,
        D,
        E=E,
        dt=dt,
        ubounds=ubounds,
        disturbances=disturbances,
        targets=targets,
        name=name,
        **names,
    )


def estimation_plant(
    A: Any, N: Any, B: Any, R: Any, C: Any, D: Any, L: Any, *,
    ubounds: Any, dt: float | bool = 0, E: Any = None, name: str | None = None,
) -> BilinearSS:  # fmt: skip
    """Build ``x' = A x + sum_i u_i N_i x + B ul + R w,  y = C x + D v,  z = L x``.

    The inputs are ``[u, ul, w, v]``, of which w and v are disturbances. The outputs are
    ``[y, z]``, of which z is the target.

    Parameters
    ----------
    A, N, B, R, C, D, L : array
        B, R or D may be None. N has one matrix for each u, in any form that `bss` takes.
        A number for D stands for that multiple of the identity.
    ubounds, dt, E, name
        As in `bss`.

    Returns
    -------
    BilinearSS

    Examples
    --------
    >>> plant = bc.estimation_plant(-1, 0.5, None, 1, 1, 0.1, 1, ubounds=(-1, 1))
    >>> plant.input_labels, plant.output_labels
    (['u[0]', 'w[0]', 'v[0]'], ['y[0]', 'z[0]'])
    """
    A = square(A, "A")
    n = A.shape[0]
    terms = bilinear_terms(N, n)
    B, R = (np.zeros((n, 0)) if M is None else dense_matrix(M, key, n) for key, M in (("B", B), ("R", R)))
    C, L = dense_matrix(C, "C", cols=n), dense_matrix(L, "L", cols=n)
    if D is not None and np.isscalar(D):
        D = dense_matrix(D, "D").item() * np.eye(len(C))
    if len(C) > 1 and np.ndim(D) == 1:
        raise ArgumentError(
            "D is a vector: pass np.diag(D) for a noise on each sensor, or a column for one that they share."
        )
    D = np.zeros((len(C), 0)) if D is None else dense_matrix(D, "D", len(C))
    m, k, q, s = len(terms), B.shape[1], R.shape[1], D.shape[1]
    inputs = numbered("u", m) + numbered("ul", k) + numbered("w", q) + numbered("v", s)
    declared = [i for i, M in enumerate(terms) if M is not None]
    feedthrough = np.zeros((len(C) + len(L), len(inputs)))
    feedthrough[: len(C), m + k + q :] = D
    return BilinearSS(
        A,
        terms,
        np.hstack([np.zeros((n, m)), B, R, np.zeros((n, s))]),
        np.vstack([C, L]),
        feedthrough,
        E=E,
        dt=dt,
        ubounds=None if ubounds is None else box(ubounds, "ubounds", inputs, [declared, range(m)]),
        disturbances=range(m + k, len(inputs)),
        targets=range(len(C), len(C) + len(L)),
        inputs=inputs,
        outputs=numbered("y", len(C)) + numbered("z", len(L)),
        name=name,
    )


def similarity_transform(sys: Any, T: Any, *, inverse: bool = False) -> Any:
    """Change the state to ``T x``, as `control.similarity_transform` does for linear systems.

    Every square matrix M of the system becomes ``T M T^-1``; B becomes ``T B`` and C ``C T^-1``.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    T : array
        Invertible.
    inverse : bool
        If True, the old state is T times the new one.

    Returns
    -------
    BilinearSS or control.StateSpace
        The same type as `sys`.

    Examples
    --------
    >>> bc.similarity_transform(bc.bss(-1, 0.5, 1, 1), 4).C
    array([[0.25]])
    """
    system = as_bilinear(sys)
    T = dense_matrix(T, "T", system.nstates, system.nstates)
    if is_singular(T):
        raise ArgumentError("T is singular; a change of coordinates needs an invertible matrix.")
    forward, back = (np.linalg.inv(T), T) if inverse else (T, np.linalg.inv(T))
    E = None if system.E is None else forward @ dense(system.E) @ back
    return same_kind(sys, system._projected(back, forward.T, E=E))
