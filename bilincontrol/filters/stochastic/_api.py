"""H-infinity and mixed H2/H-infinity predictors for multiplicative noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from ...analysis._stochastic import NoisyLoop, error_loop, second_moment
from ...errors import ArgumentError, NoCertificateError, SolverError
from ...numerics._arrays import Array, nonzero, sym
from ...numerics._definite import is_positive, least_level
from ...numerics._lmi import Program, pick_solver, require_size, value
from ...numerics._riccati import kalman_gain
from ...numerics._scaling import state_scale
from ...runtime._base import FixedGainFilter
from ...support._arguments import positive
from ...systems._multiplicative import MultiplicativeSS
from ...systems._signals import hat

_MARGINS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)


class StochasticHinfFilter(FixedGainFilter):
    """The predictor ``xf+ = A xf + B y,  z_hat = C xf``, from `stochastic_hinf_filter`.

    Attributes
    ----------
    gamma : float
        A proven bound on the stochastic gain.
    variance_bound : float
        A proven bound on the error's variance under unit white w.
    leak : float
        Both bounds are for the plants with ``A - leak I``.
    P : array
        The matrix that proves them, on ``[x; x - xf]``, or on ``x - xf`` in the observer form.

    Examples
    --------
    >>> filt = bc.stochastic_hinf_filter(bc.MultiplicativeSS(0.5, [1, 0], 1, [0, 1], 1, dA=0.3))
    >>> filt.input_labels, filt.output_labels, filt.leak
    (['y[0]'], ['z_hat[0]'], 0.0)
    """

    gamma: float
    variance_bound: float
    leak: float
    P: Array
    _known_count = 0

    def _guarantee(self) -> str:
        leak = f", on the plant with the leak {self.leak:g}" if self.leak else ""
        return f"Mean-square L2 gain of the error at most gamma = {self.gamma!r}, from rest{leak}."

    def _facts(self) -> list[tuple[str, str]]:
        bounds = [
            ("Gain (gamma)", f"{self.gamma:.6g}, proven"),
            ("Variance bound", f"{self.variance_bound:.6g}, proven"),
        ]
        return [*bounds, ("Leak", f"{self.leak:g}"), ("Order", str(self.nstates)), *self._signal_facts()]


def _root(X: Array) -> Array:
    """An invertible factor of a covariance that may be singular."""
    size = np.sqrt(np.abs(np.diag(X)))
    size = nonzero(np.maximum(size, 1e-12 * size.max()))
    return size[:, None] * np.linalg.cholesky(sym(X) / np.outer(size, size) + 1e-8 * np.eye(len(X)))


@dataclass
class _Synthesis:
    """The LMI in units set by the first plant's Kalman predictor, which slow poles make essential."""

    plants: Sequence[MultiplicativeSS]
    leak: float
    observer: bool
    solver: str | None

    def __post_init__(self) -> None:
        first, n = self.plants[0], self.plants[0].nstates
        pages = first._channels(self.leak)
        A, C, noise = pages[0, :n, :n], pages[0, n:, :n], np.hstack(list(pages[:, :, n:]))
        X = np.eye(n) if self.observer else second_moment(pages[:, :n, :n], noise[:n] @ noise[:n].T)
        assert X is not None
        Tx = _root(X)
        noise = np.hstack([noise, *(pages[1:, :, :n] @ Tx)])
        scale = state_scale(A - np.eye(n), (), noise[:n], C)
        G = kalman_gain(A * scale / scale[:, None], noise[:n] / scale[:, None], C * scale, noise[n:], True, 1e-10)
        G = np.zeros_like(C.T) if G is None else scale[:, None] * G
        residual = noise[:n] - G @ noise[n:]
        P = second_moment((A - G @ C)[None], residual @ residual.T)
        if P is None:
            raise NoCertificateError(
                "The plant is not detectable: no sensor sees one of its unstable modes. Add a sensor."
            )
        self.unit = error_loop(first, A - G @ C, G, first.L, self.leak).gain(0.1) or 1.0
        # Each block is measured by the time that it takes to settle.
        self.steps = [max(1 - np.abs(np.linalg.eigvals(M)).min(), 1e-9) for M in (A, A - G @ C)]
        self.Tx, self.Te = Tx / np.sqrt(self.steps[0]), _root(P) / np.sqrt(self.steps[1])
        self.Ty, self.variance = _root(C @ P @ C.T + noise[n:] @ noise[n:].T), self.steps[1]

    def solve(self, gamma: float | None, margin: float) -> tuple[Array, Array, Array, Array]:
        """Return (Af, Bf, Cf, P), for the least gamma, or for the least variance bound at `gamma`.

        The solver stalls where the Kalman predictor's units are far off, so it then gets its own answer's.
        """
        for _ in range(3):
            result, accurate = self._solve(gamma, margin)
            if accurate:
                break
        return result

    def _rescale(self, R: Array, W: Array, level: float, bound: float) -> None:
        """Take the units in which this answer is R = W = I and level = 1."""
        if level > 1e-6 and is_positive(R) and is_positive(W):
            roots = [np.linalg.inv(np.linalg.cholesky(M / level)).T for M in (R, W)]
            self.Tx, self.Te = self.Tx @ roots[0] if len(R) else self.Tx, self.Te @ roots[1]
            self.unit, self.variance = self.unit * np.sqrt(level), max(bound / level, 1e-9)

    def _solve(self, gamma: float | None, margin: float) -> tuple[tuple[Array, Array, Array, Array], bool]:
        first, program = self.plants[0], Program(self.solver)
        n, (p, q), nx = first.nstates, first.D.shape, 0 if self.observer else first.nstates
        Tx, Te, Ty, (hx, he) = self.Tx[:, :nx], self.Te, self.Ty, self.steps
        R, W, Z = program.symmetric(nx), program.symmetric(n), program.matrix(n, p)
        V, U = program.matrix(n, nx), program.matrix(len(first.L), nx)
        level, bound = program.scalar(), program.scalar()
        mean, Tei, Tyi = first._channels(self.leak)[0], np.linalg.inv(Te), np.linalg.inv(Ty)
        Txi, ratio = np.linalg.pinv(Tx) if not nx else np.linalg.inv(Tx), np.linalg.inv(self.Tx)[:nx] @ Te
        Pi = program.stack([[R, np.zeros((nx, n))], [np.zeros((n, nx)), W]])
        # V and U are the part of the state that the filter leaves in its error, for the first plant.
        shift = np.eye(len(mean), n)
        own = W @ (Tei @ (mean[:n, :n] - np.eye(n)) @ Te) + Z @ (Tyi @ mean[n:, :n] @ Te) - (V @ ratio if nx else 0)
        units = np.r_[np.full(nx, hx**-0.5), np.full(n, he**-0.5), np.ones(q)]
        for plant in self.plants:
            rows = []
            for j, page in enumerate(plant._channels(self.leak)):
                state = page[:, :n] - (j == 0) * shift
                away = page[:, :n] - (j == 0) * mean[:, :n]
                lower = W @ (Tei @ page[:n, n:]) + Z @ (Tyi @ page[n:, n:])
                blocks = [[own if j == 0 else np.zeros((n, n)), lower]]
                if nx:
                    left = W @ (Tei @ away[:n] @ Tx) + Z @ (Tyi @ away[n:] @ Tx) + (j == 0) * V
                    blocks = [
                        [R @ (Txi @ state[:n] @ Tx), np.zeros((n, n)), R @ (Txi @ page[:n, n:])],
                        [left, *blocks[0]],
                    ]
                rows.append(program.stack(blocks) @ np.diag(units))
            L = first.L @ Te / self.unit
            out = program.stack(
                [
                    [
                        U + (plant.L - first.L) @ Tx / self.unit if nx else U,
                        L - U @ ratio if nx else L,
                        np.zeros((len(L), q)),
                    ]
                ]
            ) @ np.diag(units)
            # With x+ = x + change, the near-cancelling x+'P x+ - x'P x becomes 2 x'P change + change'P change.
            head = 2 * np.eye(nx + n + q, nx + n) * units[:, None] @ rows[0] - level * np.diag(
                np.arange(nx + n + q) >= nx + n
            ).astype(float)
            tails = [[-Pi] for _ in rows]
            program.negative(
                [
                    [head + margin * np.eye(nx + n + q), out.T, *(row.T for row in rows)],
                    [-np.eye(len(L))],
                    *tails,
                ]
            )
            if gamma is not None:
                H = program.symmetric(q)
                program.negative([[-H, *(row[:, nx + n :].T / np.sqrt(self.variance) for row in rows)], *tails])
                program.require(program.trace(H) <= bound)
        program.positive(Pi, margin)
        if gamma is not None:
            program.require(level == (gamma / self.unit) ** 2)
        program.minimize(level if gamma is None else bound)
        inverse = np.linalg.inv(value(W))
        Bf = -Te @ inverse @ value(Z) @ Tyi
        Af = mean[:n, :n] - Bf @ mean[n:, :n] - Te @ inverse @ value(V) @ Txi
        back = la.block_diag(*[Txi][:nx], Tei) * self.unit
        result = Af, Bf, first.L - self.unit * value(U) @ Txi, sym(back.T @ value(Pi) @ back)
        if not program.accurate:
            self._rescale(value(R), value(W), float(value(level)), float(value(bound)) * self.variance)
        return result, program.accurate


def _proven(loops: Sequence[NoisyLoop], P: Array, gamma: float | None) -> tuple[float, float] | None:
    """(gamma, variance bound) if P proves them at every vertex, and the analysis without an LMI agrees."""
    if any(loop.A.shape[1] != len(P) for loop in loops) or not is_positive(P):
        return None
    least = float(np.sqrt(max(least_level(loop.form(P, 0.0)[0], len(P)) for loop in loops)))
    variance = max(float(np.trace(loop.B.swapaxes(1, 2) @ P @ loop.B, axis1=1, axis2=2).sum()) for loop in loops) * (
        1 + 1e-9
    )
    for level in [least * (1 + slack) for slack in (1e-7, 1e-5, 1e-3)] if gamma is None else [gamma]:
        forms = (loop.form(P, level) for loop in loops)
        if least < level < np.inf and all(is_positive(-M, error) for M, error in forms):
            spreads = [(loop.C, loop.covariance()) for loop in loops]
            calm = all(X is not None and np.trace(C @ X @ C.T) <= variance for C, X in spreads)
            return (level, variance) if calm and all(loop.gain(1e-6) <= level * (1 + 2e-6) for loop in loops) else None
    return None


def _polytope(plant: Any) -> list[MultiplicativeSS]:
    plants = list(plant) if isinstance(plant, list | tuple) else [plant]
    if not plants or not all(isinstance(vertex, MultiplicativeSS) for vertex in plants):
        raise ArgumentError("plant must be a MultiplicativeSS, or a list of them that is not empty.")
    first = plants[0]
    for k, other in enumerate(plants):
        same = (other.D.shape, other.L.shape, other.dt) == (first.D.shape, first.L.shape, first.dt)
        if not same or not np.array_equal(other.correlation, first.correlation):
            raise ArgumentError(
                f"plant[{k}] differs from plant[0] in its sizes, dt or correlation; vertices must share them."
            )
    if not (first.D.size and first.L.size):
        raise ArgumentError("The plant needs at least one disturbance, one sensor and one target.")
    return plants


def stochastic_hinf_filter(
    plant: Any, gamma: float | None = None, leak: float = 0, *, solver: str | None = None
) -> StochasticHinfFilter:
    """Design a predictor with ``E sum |z - z_hat|^2 <= gamma^2 E sum |w|^2`` from rest.

    The filter is ``xf+ = Af xf + Bf y,  z_hat = Cf xf``, of the plant's order. The plant must be
    mean-square stable, unless dA and dC are zero and all vertices share A, C and L: then an
    unstable plant gets the observer ``Af = A - Bf C``.

    Parameters
    ----------
    plant : MultiplicativeSS or list
        A list is a polytope. The bounds hold however the plant moves within it.
    gamma : float, optional
        The default is the least. With a value, the bound on the variance is minimised under it.
    leak : float
        Design for ``A - leak I``. The bounds then speak of that plant, not of the true one.
    solver : str, optional
        As in `l2gain`.

    Returns
    -------
    StochasticHinfFilter

    Examples
    --------
    >>> plant = bc.MultiplicativeSS(0.5, [1, 0], 1, [0, 1], 1, dA=0.3)
    >>> filt = bc.stochastic_hinf_filter(plant, gamma=2)
    >>> bc.stochastic_gain(plant, filt) <= 2, bc.error_variance(plant, filt) <= filt.variance_bound
    (True, True)
    """
    plants, leak = _polytope(plant), positive(leak, "leak", zero=True)
    gamma, first = None if gamma is None else positive(gamma, "gamma"), plants[0]
    n, solver = first.nstates, solver and pick_solver(solver)
    require_size(
        2 * n * (first.noises + 2) + first.B.shape[1] + len(first.L),
        len(plants),
        "Use a smaller model, or fewer noises.",
    )
    unstable = [
        k for k, vertex in enumerate(plants) if second_moment(vertex._channels(leak)[:, :n, :n], np.eye(n)) is None
    ]
    fixed = all(np.array_equal(getattr(vertex, M), getattr(first, M)) for vertex in plants for M in "ACL")
    if unstable and (not fixed or any(vertex.dA.any() or vertex.dC.any() for vertex in plants)):
        raise NoCertificateError(
            f"{f'plant[{unstable[0]}]' if len(plants) > 1 else 'The plant'} is not mean-square stable, "
            "and its state reaches the "
            "error, so no finite gamma exists. For poles at 1, "
            "pass a small leak and judge the filter on the true plant."
        )
    synthesis, failure = _Synthesis(plants, leak, bool(unstable), solver), ""
    for margin in _MARGINS:
        try:
            Af, Bf, Cf, P = synthesis.solve(gamma and gamma * (1 - margin), margin)
        except (SolverError, NoCertificateError, np.linalg.LinAlgError) as error:
            failure = f" {error}"
            continue
        if bounds := _proven([error_loop(vertex, Af, Bf, Cf, leak, whole=not unstable) for vertex in plants], P, gamma):
            sensors, targets = first.output_labels[: len(first.C)], first.output_labels[len(first.C) :]
            filt = StochasticHinfFilter(Af, None, Bf, Cf, dt=first.dt, inputs=sensors, outputs=list(map(hat, targets)))
            (filt.gamma, filt.variance_bound), filt.leak, filt.P = bounds, leak, P
            return filt
    if (
        gamma is not None
        and gamma <= (least := stochastic_hinf_filter(plants, None, leak, solver=solver).gamma) * 1.001
    ):
        raise NoCertificateError(
            f"gamma={gamma:g} is not above the optimum, {least:.6g}. Raise gamma, or leave it out."
        )
    if "infeasible" in failure:
        raise NoCertificateError(
            "No certificate found: no one Lyapunov matrix serves all vertices. Shrink the polytope."
        )
    raise SolverError(f"No filter passed the check.{failure} That does not prove that there is none.")
