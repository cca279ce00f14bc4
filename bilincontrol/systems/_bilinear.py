"""The bilinear system class."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import control
import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array, Matrix, dense, is_zero
from ..numerics._family import Family
from ..numerics._pencil import LU, zeros_like
from ..support._arguments import real_array, require_dense_size
from . import _algebra, _sampling
from ._display import Displayed, listed, time_text
from ._matrices import system_matrices
from ._records import vector
from ._signals import find, input_bounds, labels, system_name, time_base


class System(Displayed, control.NonlinearIOSystem):
    """A python-control system with the callbacks `_update` and `_output`, safe to copy and pickle."""

    def _connect(self, **keywords: Any) -> None:
        control.NonlinearIOSystem.__init__(self, self._update, self._output, **keywords)

    def __getstate__(self) -> dict[str, Any]:
        return {key: item for key, item in vars(self).items() if key not in ("updfcn", "outfcn", "_mass")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, updfcn=self._update, outfcn=self._output)

    def __copy__(self) -> Self:
        # A shallow copy would keep callbacks that are bound to the original.
        return copy.deepcopy(self)


class BilinearSS(System):
    """A bilinear system, as a python-control nonlinear I/O system.

    ``E x' = A x + sum_i u_i N_i x + B u,  y = C x + D u``, with ``x+`` for ``x'`` when dt is not 0.
    The arguments are those of `bss`.

    Attributes
    ----------
    A, B, C, D, E : array
        Copies of the arguments; sparse ones stay sparse. E is None for the identity.
    N : list of array
        One matrix for each input, zero for a purely linear one.
    ubounds : array or None
        One row (low, high) for each of `bilinear_inputs`.
    reduction : Reduction or None
        How the model was reduced, if it was.

    Examples
    --------
    >>> sys = bc.BilinearSS(-1, 0.5, 1, 1, ubounds=(0, 1))
    >>> sys.freeze(1).poles().real
    array([-0.5])
    """

    reduction: Any = None
    _mass: LU | None = None

    def __init__(
        self,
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
    ) -> None:
        if isinstance(A, control.InputOutputSystem):
            if not isinstance(A, control.StateSpace | control.TransferFunction):
                raise ArgumentError(f"A must be a matrix or a control.StateSpace, not a {type(A).__name__}.")
            if B is not None or C is not None or np.any(D):
                raise ArgumentError("B, C and D come from the StateSpace; pass only N and keywords with it.")
            if dt and A.dt not in (None, True, dt):
                raise ArgumentError(f"dt={dt} differs from the system's own; resample it with control.c2d.")
            linear = A if isinstance(A, control.StateSpace) else control.ss(A)
            A, B, C, D, dt = linear.A, linear.B, linear.C, linear.D, dt or linear.dt or 0
            inputs = linear.input_labels if inputs is None else inputs
            outputs = linear.output_labels if outputs is None else outputs
            states = linear.state_labels if states is None else states
        self.A, terms, self.B, self.C, self.D, self.E = system_matrices(A, N, B, C, D, E)
        (p, m), zero = self.D.shape, zeros_like(self.A)
        self.N: list[Matrix] = [zero if M is None else M for M in terms] + [zero] * (m - len(terms))
        self._connect(
            inputs=labels(inputs, m, "inputs", "u"),
            outputs=labels(outputs, p, "outputs", "y"),
            states=labels(states, self.A.shape[0], "states", "x"),
            dt=time_base(dt),
            name=system_name(name),
        )
        declared = [i for i, M in enumerate(terms) if M is not None]
        active = [i for i in declared if not is_zero(self.N[i])]
        self._bilinear, self.ubounds = input_bounds(ubounds, self.input_labels, active, declared)
        self._disturbances = sorted(find(disturbances, self.input_labels, "disturbances"))
        self._targets = sorted(find(targets, self.output_labels, "targets"))

    @property
    def _known(self) -> list[int]:
        return [i for i in range(self.ninputs) if i not in self._disturbances]

    @property
    def _sensors(self) -> list[int]:
        return [i for i in range(self.noutputs) if i not in self._targets]

    @property
    def bilinear_inputs(self) -> list[str]:
        """Names of the inputs that multiply the state, or that have bounds."""
        return _pick(self.input_labels, self._bilinear)

    @property
    def disturbances(self) -> list[str]:
        """Names of the unknown inputs, noise included."""
        return _pick(self.input_labels, self._disturbances)

    @property
    def known_inputs(self) -> list[str]:
        """Names of the inputs that a filter sees."""
        return _pick(self.input_labels, self._known)

    @property
    def targets(self) -> list[str]:
        """Names of the outputs to estimate. If there are none, the state is estimated."""
        return _pick(self.output_labels, self._targets)

    @property
    def sensors(self) -> list[str]:
        """Names of the outputs that a filter sees."""
        return _pick(self.output_labels, self._sensors)

    def freeze(self, u: Any = 0) -> control.StateSpace:
        """Return the linear system with ``A + sum_i u_i N_i`` in place of A.

        Parameters
        ----------
        u : float, array or dict
            One value for all bilinear inputs, one for each, one for each input, or a dict by name.

        Returns
        -------
        control.StateSpace
            It has the same signals. E is divided out.

        Examples
        --------
        >>> bc.bss(-3, 1, 1, 1).freeze({"u[0]": 2}).A
        array([[-1.]])
        """
        return self._linear(self._frozen(self._point(u, "u")), self.B)

    def linearize(
        self, x0: Any, u0: Any = None, t: float = 0, params: Any = None, eps: float = 1e-6,
        copy_names: bool = False, **kwargs: Any,
    ) -> control.StateSpace:  # fmt: skip
        """Return the exact linearisation: ``A + sum_i u0_i N_i``, and ``B + [N_1 x0, ..., N_m x0]``.

        The arguments are those of `control.linearize`; `t`, `params` and `eps` have no effect.

        Examples
        --------
        >>> control.linearize(bc.bss(-1, 2, 1, 1), [3], [0]).B
        array([[7.]])
        """
        if isinstance(x0, control.OperatingPoint):
            x0, u0 = x0.states, x0.inputs if u0 is None else u0
        x, u = vector(x0, "x0", self.nstates), vector(u0, "u0", self.ninputs)
        B = dense(self.B) + np.array([M @ x for M in self.N]).reshape(-1, self.nstates).T
        linear = self._linear(self._frozen(u), B)
        if copy_names:
            return control.ss(linear, **{"name": f"{self.name}$linearized", **kwargs})
        return control.ss(linear.A, linear.B, linear.C, linear.D, self.dt, **kwargs)

    def sample(self, Ts: float, method: str = "zoh", name: str | None = None, **kwargs: Any) -> "BilinearSS":
        """Return a discrete-time bilinear approximation. `control.c2d` calls this.

        The exact step ``exp(A(u) Ts)`` is not affine in u, so it is interpolated between the
        bounds, or linearised at u = 0 if there are none. The error is of order ``Ts**2`` in each
        step and of order ``Ts`` over a fixed time. It is zero for N = 0.

        Parameters
        ----------
        Ts : float
            The sample time.
        method : {"zoh", "euler"}
            "euler" keeps a sparse model sparse. With N = 0, every method of `control.c2d` works.
        name : str, optional
            The result's name.

        Examples
        --------
        >>> control.c2d(bc.bss(-1, 0.5, 1, 1), 0.1, "euler").A
        array([[0.9]])
        """
        return _sampling.sample(self, Ts, method, name, kwargs)

    def replace(self, **changes: Any) -> "BilinearSS":
        """Return a plain system with some arguments of `bss` changed. A filter's guarantee does not carry over.

        Examples
        --------
        >>> plant = bc.models.example1()
        >>> plant.replace(N=1.25 * plant.N[0], ubounds=(0, 1)).targets
        ['z[0]']
        """
        return BilinearSS(**{**self._arguments(), **changes})

    def __getitem__(self, key: Any) -> "BilinearSS":
        return _algebra.select(self, key)

    __iter__ = None  # without this, __getitem__ would make a system look like a sequence

    def __neg__(self) -> "BilinearSS":
        return self.replace(C=-self.C, D=-self.D)

    def __add__(self, other: Any) -> Any:
        return _algebra.parallel(self, self, other, 1.0) or super().__add__(other)

    def __radd__(self, other: Any) -> Any:
        return _algebra.parallel(self, other, self, 1.0) or super().__radd__(other)

    def __sub__(self, other: Any) -> Any:
        return _algebra.parallel(self, self, other, -1.0) or super().__sub__(other)

    def __rsub__(self, other: Any) -> Any:
        return _algebra.parallel(self, other, self, -1.0) or (-self).__radd__(other)

    def __mul__(self, other: Any) -> Any:
        return _algebra.series(self, other, self) or super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return _algebra.series(self, self, other) or super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        raise ArgumentError(
            "sys / k is ambiguous for a bilinear system: write (1 / k) * sys to scale its outputs, "
            "or sys * (1 / k) to scale its inputs."
        )

    def _update(self, t: float, x: Array, u: Array, params: Any) -> Array:
        x, u = np.asarray(x, dtype=float).ravel(), np.asarray(u, dtype=float).ravel()
        return self._divide(sum((u[i] * (self.N[i] @ x) for i in self._bilinear), self.A @ x + self.B @ u))

    def _output(self, t: float, x: Array, u: Array, params: Any) -> Array:
        return self.C @ np.ravel(x) + self.D @ np.ravel(u)

    def _divide(self, M: Matrix, transpose: bool = False) -> Array:
        """E^-1 M, or E^-T M, dense."""
        if self.E is None:
            return dense(M)
        self._mass = self._mass or LU(self.E)
        return self._mass.solve(M, transpose)

    def _weigh(self, M: Array) -> Array:
        """E M."""
        return M if self.E is None else self.E @ M

    def _point(self, u: Any, name: str) -> Array:
        """One value for each input."""
        point = np.zeros(self.ninputs)
        if isinstance(u, Mapping):
            for key, item in u.items():
                where = find(key, self.input_labels, name)
                point[where] = vector(item, f"{name}[{key!r}]", len(where))
            return point
        values = real_array(u, name).ravel()
        if len(values) == self.ninputs:
            return values
        if len(values) not in (1, len(self._bilinear)):
            raise ArgumentError(
                f"{name} has {len(values)} values; pass one for each of {self.bilinear_inputs}, or a dict by name."
            )
        point[self._bilinear] = values
        return point

    def _frozen(self, u: Array) -> Matrix:
        return sum((u[i] * self.N[i] for i in self._bilinear if u[i]), self.A)

    def _linear(self, A: Matrix, B: Matrix) -> control.StateSpace:
        require_dense_size(self.nstates, "control.StateSpace", "Reduce the model first, with balred.")
        names = {"inputs": self.input_labels, "outputs": self.output_labels, "states": self.state_labels}
        return control.ss(self._divide(A), self._divide(B), dense(self.C), self.D, self.dt, **names)

    def _box(self, job: str) -> Array:
        if self.ubounds is None and self._bilinear:
            raise ArgumentError(
                f"{job} needs bounds on the bilinear inputs {self.bilinear_inputs}: "
                "build the system with ubounds=(low, high)."
            )
        return np.zeros((0, 2)) if self.ubounds is None else self.ubounds

    def _family(self, bounds: Array) -> Family:
        """The dense matrices with E divided out."""
        N = tuple(self._divide(self.N[i]) for i in self._bilinear)
        A, B = self._divide(self.A), self._divide(self.B)
        return Family(A, N, B, dense(self.C), self.D, bounds, bool(self.dt))

    def _bounds_by_index(self) -> dict[int, Array] | None:
        return None if self.ubounds is None else dict(zip(self._bilinear, self.ubounds, strict=True))

    def _arguments(self) -> dict[str, Any]:
        """The keywords from which the constructor builds this system again."""
        matrices = {name: getattr(self, name) for name in ("A", "B", "C", "D", "E", "dt")}
        N = [M if i in self._bilinear else None for i, M in enumerate(self.N)]
        roles = {"disturbances": self._disturbances, "targets": self._targets}
        names = {"inputs": self.input_labels, "outputs": self.output_labels, "states": self.state_labels}
        return {**matrices, "N": N, "ubounds": self._bounds_by_index(), **roles, **names}

    def _projected(self, V: Array, W: Array, **changes: Any) -> "BilinearSS":
        """The system in x = V xr, with its equations tested by W, where W' E V = I."""
        N = [W.T @ (M @ V) if i in self._bilinear else None for i, M in enumerate(self.N)]
        matrices = {"A": W.T @ (self.A @ V), "N": N, "B": (self.B.T @ W).T, "C": self.C @ V}
        return self.replace(**{**matrices, "E": None, "states": None, **changes})

    def _facts(self) -> list[tuple[str, str]]:
        ranges = [f" in [{low:g}, {high:g}]" for low, high in ([] if self.ubounds is None else self.ubounds)]
        bilinear = [name + (ranges[k] if ranges else " (no bounds)") for k, name in enumerate(self.bilinear_inputs)]
        facts = [
            ("Time", time_text(self.dt)),
            (f"States ({self.nstates})", listed(self.state_labels)),
            (f"Inputs ({self.ninputs})", listed(self.input_labels)),
            (f"Outputs ({self.noutputs})", listed(self.output_labels)),
            ("Bilinear inputs", listed(bilinear)),
        ]
        roles = [("Disturbances", self.disturbances), ("Targets", self.targets)]
        return facts + [(role, listed(names)) for role, names in roles if names]

    def _shown(self) -> dict[str, Matrix]:
        N = {f"N[{i}]": self.N[i] for i in self._bilinear}
        return {
            **({} if self.E is None else {"E": self.E}),
            "A": self.A,
            **N,
            "B": self.B,
            "C": self.C,
            "D": self.D,
        }


def _pick(names: list[str], indices: list[int]) -> list[str]:
    return [names[i] for i in indices]


def as_bilinear(sys: Any, name: str = "sys", disturbances: Any = None, targets: Any = None) -> BilinearSS:
    """Take a bilinear or linear system. Roles given here replace the system's own."""
    if isinstance(sys, control.StateSpace | control.TransferFunction):
        sys = BilinearSS(sys, name=sys.name)
    if not isinstance(sys, BilinearSS):
        raise ArgumentError(
            f"{name} must be a BilinearSS or a control.StateSpace, not a {type(sys).__name__}; "
            "build one with bss or estimation_plant."
        )
    roles = {key: item for key, item in (("disturbances", disturbances), ("targets", targets)) if item is not None}
    return sys.replace(name=sys.name, **roles) if roles else sys


def same_kind(original: Any, result: BilinearSS) -> Any:
    """Give a StateSpace back to whoever passed a linear system."""
    if isinstance(original, BilinearSS):
        return result
    linear = result.freeze()
    linear.reduction = result.reduction
    return linear
