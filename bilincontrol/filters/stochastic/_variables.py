"""The change of variables that makes the synthesis linear, and its inverse, which gives the filter.

The plant has the channels (A_j, B_j, C_j, D_j), of which channel 0 is the mean. The filter is
``xf+ = Af xf + Bf y`` and ``z_hat = Cf xf``. In x and e = x - xf, the error system is

    channel 0:   x+ = A_0 x + B_0 w      e+ = (A_0 - Bf C_0 - Af) x + Af e + (B_0 - Bf D_0) w
    channel j:        A_j x + B_j w           (A_j - Bf C_j) x             + (B_j - Bf D_j) w
    z - z_hat = (L - Cf) x + Cf e

The storage is ``x'R x + e'W e``, so P = diag(R, W). For a filter of full order this loses nothing,
since a change of the filter's coordinates brings any P to that form.

`_inequalities` needs P times this system, in which W multiplies Af and Bf. Let (A, C, L) be the mean
matrices of the first vertex, the reference. The products become the new unknowns

    Z = -W Bf,        V = W (A - Bf C - Af),        U = L - Cf.

Then W Af = W A + Z C - V, and every block is affine in (R, W, Z, V, U). The filter comes back as

    Bf = -W^-1 Z,     Af = A - Bf C - W^-1 V,       Cf = L - U.

V and U say how far the filter is from an observer, and carry the large x into the small e. They
are near zero for a good filter, where the paper's -W Af and Cf would have to cancel other terms.

An observer has V = 0 and U = 0. If also no noise multiplies x, and A, C and L are the same at all
vertices, then x does not reach e. It drops out, with R, and the plant need not be stable.

The solver's unknowns are these in the units of `Scaling`: x = Tx xs, e = Te es, y = Ty ys, z = gain zs.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.linalg as la

from ...analysis._mean_square import Predictor
from ...certificates._lmi import Expression, Program, value
from ...numerics._arrays import Array, sym
from ...systems._multiplicative import NoiseChannels
from ._scaling import Scaling, StorageBlocks


class Variables(ABC):
    """The unknowns of one filter structure, and the blocks of the LMI in them. Both structures have W and Z."""

    P: Expression

    def __init__(self, program: Program, reference: NoiseChannels, scaling: Scaling) -> None:
        self.program = program
        self.scaling = scaling
        self.A = reference.A[0]
        self.C = reference.C[0]
        self.L = reference.L
        self.n = len(self.A)
        self.Te_inverse = np.linalg.inv(scaling.Te)
        self.Ty_inverse = np.linalg.inv(scaling.Ty)
        self.W = program.symmetric(self.n)
        self.Z = program.matrix(self.n, len(self.C))

    @abstractmethod
    def increments(self, plant: NoiseChannels) -> list[Expression]:
        """Y_j = P Delta_j for each channel of a vertex. The columns are those of [s; w]."""

    @abstractmethod
    def output(self, plant: NoiseChannels) -> Expression:
        """Ce at a vertex, with z - z_hat = Ce s."""

    @abstractmethod
    def decay_rates(self) -> Array:
        """For each entry of s, a typical fraction by which its block, x or x - xf, decays in a step. It only scales."""

    @abstractmethod
    def recover(self) -> tuple[Predictor, Array]:
        """After the solve: the filter and P, in the user's units."""

    @abstractmethod
    def blocks(self) -> StorageBlocks:
        """After the solve: the diagonal blocks of P, in the solver's units."""

    def _into_error(self, state_part: Array, sensor_part: Array) -> Expression:
        """W (state_part - Bf sensor_part): how a signal that enters x+ and y in these ways drives e."""
        return self.W @ (self.Te_inverse @ state_part) + self.Z @ (self.Ty_inverse @ sensor_part)

    def _observer_increment(self) -> Expression:
        """W (A - Bf C - I): the increment of e by e itself, if V = 0."""
        Te = self.scaling.Te
        return self._into_error((self.A - np.eye(self.n)) @ Te, self.C @ Te)

    def _without_W(self, product: Expression) -> Array:
        """W^-1 times a solved unknown, with its rows in the user's units."""
        return self.scaling.Te @ np.linalg.inv(value(self.W)) @ value(product)

    def _recover_gain(self) -> Array:
        """Bf = -W^-1 Z."""
        return -self._without_W(self.Z) @ self.Ty_inverse

    def _recover_storage(self, T_inverse: Array) -> Array:
        """P in the user's units, where the solver's state is T_inverse s."""
        to_solver = T_inverse * self.scaling.gain
        return sym(to_solver.T @ value(self.P) @ to_solver)


class ObserverVariables(Variables):
    """The observer Af = A - Bf C and Cf = L, with s = e and P = W."""

    def __init__(self, program: Program, reference: NoiseChannels, scaling: Scaling) -> None:
        super().__init__(program, reference, scaling)
        self.P = self.W

    def increments(self, plant: NoiseChannels) -> list[Expression]:
        Y = []
        for j, (B, D) in enumerate(zip(plant.B, plant.D, strict=True)):
            e_by_e = self._observer_increment() if j == 0 else np.zeros((self.n, self.n))
            Y.append(self.program.stack([[e_by_e, self._into_error(B, D)]]))
        return Y

    def output(self, plant: NoiseChannels) -> Expression:
        return self.L @ self.scaling.Te / self.scaling.gain

    def decay_rates(self) -> Array:
        return np.full(self.n, self.scaling.error_decay)

    def recover(self) -> tuple[Predictor, Array]:
        Bf = self._recover_gain()
        return Predictor(self.A - Bf @ self.C, Bf, self.L), self._recover_storage(self.Te_inverse)

    def blocks(self) -> StorageBlocks:
        return StorageBlocks(R=None, W=value(self.W))


class PredictorVariables(Variables):
    """Any filter of the plant's order, with s = [x; e] and P = diag(R, W)."""

    def __init__(self, program: Program, reference: NoiseChannels, scaling: Scaling) -> None:
        super().__init__(program, reference, scaling)
        self.R = program.symmetric(self.n)
        self.V = program.matrix(self.n, self.n)
        self.U = program.matrix(len(self.L), self.n)
        self.zero = np.zeros((self.n, self.n))
        self.P = program.stack([[self.R, self.zero], [self.zero, self.W]])
        self.Tx_inverse = np.linalg.inv(scaling.Tx)
        # V and U act on xf = x - e. They are scaled for x, so e must first be put in the units of x.
        self.e_as_x = self.Tx_inverse @ scaling.Te

    def increments(self, plant: NoiseChannels) -> list[Expression]:
        Tx = self.scaling.Tx
        Y = []
        for j, (A, B, C, D) in enumerate(zip(plant.A, plant.B, plant.C, plant.D, strict=True)):
            if j == 0:
                x_by_x = self._into_state((A - np.eye(self.n)) @ Tx)
                # W (A - Bf C - Af) is V at the reference. Another vertex adds its distance from there.
                e_by_x = self.V + self._into_error((A - self.A) @ Tx, (C - self.C) @ Tx)
                e_by_e = self._observer_increment() - self.V @ self.e_as_x  # W (Af - I)
            else:
                x_by_x = self._into_state(A @ Tx)
                e_by_x = self._into_error(A @ Tx, C @ Tx)
                e_by_e = self.zero  # the filter has no noise of its own
            x_row = [x_by_x, self.zero, self._into_state(B)]
            e_row = [e_by_x, e_by_e, self._into_error(B, D)]
            Y.append(self.program.stack([x_row, e_row]))
        return Y

    def _into_state(self, state_part: Array) -> Expression:
        """R state_part: how a signal that enters x+ in this way drives x."""
        return self.R @ (self.Tx_inverse @ state_part)

    def output(self, plant: NoiseChannels) -> Expression:
        scaling = self.scaling
        by_x = self.U + (plant.L - self.L) @ scaling.Tx / scaling.gain  # the vertex's L - Cf
        by_e = self.L @ scaling.Te / scaling.gain - self.U @ self.e_as_x  # Cf
        return self.program.stack([[by_x, by_e]])

    def decay_rates(self) -> Array:
        return np.repeat([self.scaling.state_decay, self.scaling.error_decay], self.n)

    def recover(self) -> tuple[Predictor, Array]:
        Bf = self._recover_gain()
        Af = self.A - Bf @ self.C - self._without_W(self.V) @ self.Tx_inverse
        Cf = self.L - self.scaling.gain * value(self.U) @ self.Tx_inverse
        return Predictor(Af, Bf, Cf), self._recover_storage(la.block_diag(self.Tx_inverse, self.Te_inverse))

    def blocks(self) -> StorageBlocks:
        return StorageBlocks(R=value(self.R), W=value(self.W))
