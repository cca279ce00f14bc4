"""The exact step of the Kalman-Bucy equations over a time in which inputs and sensors are held,

    x' = M x + b + P (g - J x),    P' = M P + P M' + Q - P J P,

where J = C' R^-1 C and g = C' R^-1 y. Over any time, the solution is a map of the form

    x <- F (I + P G)^-1 (x + P eta) + beta,    P <- F (I + P G)^-1 P F' + W.

For a short time, the map comes from the exponential of the Hamiltonian matrix (Davison and Maki,
IEEE Transactions on Automatic Control, 1973). Two such maps compose to a third, so a long or
stiff step is a short one, doubled (Anderson, International Journal of Control, 1978). Each
doubling costs O(n^3), and none forms the growing exponential of a long step.
"""

from ...numerics._compiled import helper
from ...numerics.kernels._dense import Square, Vector, add_image, add_product, copy, invert, multiply, series_terms

# The rows of a vector of the Hamiltonian system, which is stored as 2 x n.
TOP = 0
BOTTOM = 1


@helper
def hamiltonian_column(
    n: int,
    M: Square,
    Q: Square,
    J: Square,
    b: Vector,
    g: Vector,
    h: float,
    terms: int,
    column: int,
    total: Square,
    term: Square,
    next_term: Square,
) -> None:
    """total = one of the 2 n + 1 columns of exp(h [-M', J, -g; Q, M, b; 0, 0, 0]), by its Taylor series."""
    for i in range(n):
        term[TOP, i] = 1.0 if column == i else 0.0
        term[BOTTOM, i] = 1.0 if column == n + i else 0.0
        total[TOP, i] = term[TOP, i]
        total[BOTTOM, i] = term[BOTTOM, i]
    for k in range(1, terms + 1):
        # The last entry of the term, which the matrix's zero row clears after the first.
        last = 1.0 if k == 1 and column == 2 * n else 0.0
        for i in range(n):
            top = -last * g[i]
            bottom = last * b[i]
            for j in range(n):
                top += J[i, j] * term[BOTTOM, j] - M[j, i] * term[TOP, j]
                bottom += Q[i, j] * term[TOP, j] + M[i, j] * term[BOTTOM, j]
            next_term[TOP, i] = top * h / k
            next_term[BOTTOM, i] = bottom * h / k
        for i in range(n):
            term[TOP, i] = next_term[TOP, i]
            term[BOTTOM, i] = next_term[BOTTOM, i]
            total[TOP, i] += next_term[TOP, i]
            total[BOTTOM, i] += next_term[BOTTOM, i]


@helper
def short_map(
    n: int,
    M: Square,
    Q: Square,
    J: Square,
    b: Vector,
    g: Vector,
    h: float,
    norm: float,
    F: Square,
    G: Square,
    W: Square,
    eta: Vector,
    beta: Vector,
    E11: Square,
    E12: Square,
    E21: Square,
    inverse: Square,
    total: Square,
    term: Square,
    next_term: Square,
) -> None:
    """Set F, G, W, eta and beta for a short step h. The arguments after them are work space.

    With the exponential [E11, E12, e1; E21, E22, e2], whose exponent has at most this norm:
    F = E11^-T, G = E11^-1 E12, W = E21 E11^-1, eta = -E11^-1 e1 and beta = e2 - W e1.
    """
    terms = series_terms(norm)
    for column in range(2 * n + 1):
        hamiltonian_column(n, M, Q, J, b, g, h, terms, column, total, term, next_term)
        if column < n:
            for i in range(n):
                E11[i, column] = total[TOP, i]
                E21[i, column] = total[BOTTOM, i]
        elif column < 2 * n:
            for i in range(n):
                E12[i, column - n] = total[TOP, i]
    invert(n, E11, inverse)
    multiply(n, inverse, E12, G)
    multiply(n, E21, inverse, W)
    # `total` still holds the last column, [e1; e2].
    for i in range(n):
        eta[i] = 0.0
        beta[i] = total[BOTTOM, i]
        for j in range(n):
            F[i, j] = inverse[j, i]
            eta[i] -= inverse[i, j] * total[TOP, j]
            beta[i] -= W[i, j] * total[TOP, j]


@helper
def apply_map(
    n: int,
    F: Square,
    G: Square,
    W: Square,
    eta: Vector,
    beta: Vector,
    x: Vector,
    P: Square,
    K: Square,
    FK: Square,
    work: Square,
    more_work: Square,
    shifted: Vector,
) -> None:
    """Apply the map to x and P, and leave K = (I + P G)^-1. The arguments after K are work space."""
    multiply(n, P, G, work)
    for i in range(n):
        work[i, i] += 1.0
        shifted[i] = x[i]
        x[i] = beta[i]
    add_image(n, P, eta, shifted)
    invert(n, work, K)
    multiply(n, F, K, FK)
    add_image(n, FK, shifted, x)
    # K P = K (P + P G P) K', and the second form stays semidefinite under round-off.
    multiply(n, FK, P, work)
    multiply(n, work, G, more_work)
    copy(n, W, P)
    add_product(n, work, FK, P)
    add_product(n, more_work, work, P)


@helper
def double_map(
    n: int,
    F: Square,
    G: Square,
    W: Square,
    eta: Vector,
    beta: Vector,
    K: Square,
    FK: Square,
    KF: Square,
    work: Square,
    next_W: Square,
    next_beta: Vector,
    residual: Vector,
    shifted: Vector,
) -> None:
    """Replace the map by itself applied twice. The arguments after beta are work space.

    The new (beta, W) is the map's image of the old. With K = (I + W G)^-1, the rest is
    eta + (K F)' (eta - G beta), G + F' G K F, and F K F.
    """
    copy(n, W, next_W)
    for i in range(n):
        next_beta[i] = beta[i]
        residual[i] = eta[i]
        for j in range(n):
            residual[i] -= G[i, j] * beta[j]
    apply_map(n, F, G, W, eta, beta, next_beta, next_W, K, FK, KF, work, shifted)
    copy(n, next_W, W)
    multiply(n, K, F, KF)
    multiply(n, G, KF, work)
    for i in range(n):
        beta[i] = next_beta[i]
        for j in range(n):
            eta[i] += KF[j, i] * residual[j]
            for c in range(n):
                G[i, j] += F[c, i] * work[c, j]
    multiply(n, F, KF, work)
    copy(n, work, F)
