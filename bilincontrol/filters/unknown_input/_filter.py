"""A filter for Ito systems with multiplicative noise and an input about which nothing is known."""

from typing import Any

import numpy as np
import scipy.linalg as la

from ...errors import ArgumentError, warn
from ...numerics._arrays import Array, nonzero
from ...runtime._base import Filter
from ...runtime.kernels._unknown_input import unknown_input_record
from ...support._arguments import choice, covariance, require_dense_size
from ...systems._ito import ItoSS
from ...systems._records import vector
from ...systems._recursion import Recursion
from ...systems._signals import hat


class UnknownInputFilter(Filter):
    """The filter of `unknown_input_filter`, which takes the same arguments.

    As a python-control system it is discrete, for any period, and takes the integrated record.
    Its state is the change of all that it remembers, so zero stands for (m0, P0).

    Attributes
    ----------
    plant : ItoSS
    m0, P0 : array
    variant : str

    Examples
    --------
    >>> bc.UnknownInputFilter(bc.models.unknown_input_example()).output_labels
    ['x_hat[0]', 'x_hat[1]', 'x_hat[2]']
    """

    _known_count = 0

    def __init__(self, plant: ItoSS, m0: Any = None, P0: Any = None, variant: str = "feedback") -> None:
        if not isinstance(plant, ItoSS):
            raise ArgumentError(f"plant must be an ItoSS, not a {type(plant).__name__}.")
        n = plant.nstates
        require_dense_size(n, "The unknown-input filter", "Use a smaller model.", 300)
        self.plant, self.variant = plant, choice(variant, "variant", ("feedback", "open"))
        self.m0, self.P0 = vector(m0, "m0", n), covariance(1 if P0 is None else P0, "P0", n)
        self._bilinear, self.ubounds = [], None
        self._poles = np.linalg.eigvals(self._reduced(0.0)["Ar"])
        outputs = [hat(label.replace(".", "_")) for label in plant.state_labels]
        memory = self._recursion(None).memory
        states = outputs + [f"{key}[{i}]" for key, item in memory.items() if key != "x" for i in range(item.size)]
        self._connect(inputs=plant.output_labels, outputs=outputs, states=states, dt=True)

    def _reduced(self, t: float) -> dict[str, Any]:
        """The system with the unknown input removed by D's pseudo-inverse."""
        s = self.plant._at(t)
        unit = nonzero(la.norm(np.vstack([s.B, s.D]), axis=0))
        even = s.D / nonzero(la.norm(s.D, axis=0))
        rank = int(np.linalg.matrix_rank(even / nonzero(la.norm(even, axis=1))[:, None], tol=1e-11)) if s.D.size else 0
        left, values, right = np.linalg.svd(s.D / unit)
        Br, T2 = s.B / unit @ right[:rank].T / values[:rank] @ left[:, :rank].T, left[:, rank:].T
        if np.any(np.abs(s.B - Br @ s.D) / unit > 1e-9 * np.abs(s.B / unit).max(axis=1, keepdims=True, initial=0.0)):
            raise ArgumentError(
                "Part of the unknown input drives the state without reaching a sensor (B (I - D^+ D) is not zero), "
                "so it cannot be removed. Add a sensor that sees it, or model it as noise."
            )
        U, f = np.concatenate([s.N - Br @ s.M, T2 @ s.M], axis=1), np.hstack([s.F - s.G @ Br.T, s.G @ T2.T])
        matrices = {"Ar": s.A - Br @ s.C, "Br": Br, "Cr": T2 @ s.C, "T2": T2, "U": U, "f": f}
        return {"s": len(T2), **{key: np.array(M, order="C") for key, M in matrices.items()}}

    @property
    def _estimated_labels(self) -> list[str]:
        return self.output_labels

    @property
    def _period(self) -> float | bool:
        return 0

    def _recursion(self, x0: Any, start: float = 0.0, *, portable: bool = False) -> Recursion:
        n, q, x = (
            len(self.m0),
            len(self.plant.output_labels),
            self.m0 if x0 is None else vector(x0, "x0", len(self.m0)),
        )
        sizes = {
            "n": n,
            "r": n,
            "q": q,
            "noises": self.plant.noises,
            "feedback": int(self.variant == "feedback"),
        }
        memory = {
            "x": x,
            "P": self.P0,
            "xd": x,
            "Psi": self.P0,
            "last": np.zeros(q),
            "waited": np.zeros(3),
            "time": np.array([start], float),
        }
        schedule = self._reduced if self.plant._functions else None
        return Recursion(unknown_input_record, {**sizes, **self._reduced(start)}, memory, schedule=schedule)

    def _sample(self, t: float, state: Array, y: Array) -> Array:
        recursion = self._recursion(None)
        parts = list(recursion.memory.values())
        first = np.concatenate([part.ravel() for part in parts])
        for part, values in zip(
            parts, np.split(first + np.ravel(state), np.cumsum([part.size for part in parts])), strict=False
        ):
            part[...] = values.reshape(part.shape)
        waited, time = recursion.memory["waited"], recursion.memory["time"]
        time[0] = time[0] if waited[2] else t
        waited[0] = t - time[0]
        recursion.run(np.zeros(1), [np.asarray(y, dtype=float).reshape(-1, 1)], False)
        return np.concatenate([part.ravel() for part in parts]) - first

    def _update(self, t: float, state: Array, y: Array, params: Any) -> Array:
        return self._sample(t, state, y)

    def _output(self, t: float, state: Array, y: Array, params: Any) -> Array:
        return self.m0 + self._sample(t, state, y)[: len(self.m0)]

    def _violated_assumption(self, t: Array, u: Array) -> str | None:
        h = np.diff(t).max(initial=0.0)
        if self._poles.real.max() < 0 and np.abs(1 + h * self._poles).max() > 1:
            limit = np.min(-2 * self._poles.real / np.abs(self._poles) ** 2)
            return f"The step {h:g} makes the filter's Euler scheme unstable; sample faster than every {limit:.3g}."
        return None

    def _speed(self) -> float:
        return float(np.abs(self._poles).max())

    def _guarantee(self) -> str:
        return "y is the integrated record. No bound is proven, and the estimate is not unbiased in general."

    def _missing_samples(self) -> str:
        return "If a sensor is NaN, the filter waits for the next whole sample."

    def _facts(self) -> list[tuple[str, str]]:
        return [("Variant", self.variant), ("Order", str(len(self.m0))), *self._signal_facts()]


def unknown_input_filter(plant: ItoSS, m0: Any = None, P0: Any = None, variant: str = "feedback") -> UnknownInputFilter:
    """Build a filter for the state of an Ito system whose input is unknown.

    ``dxh = Ar xh dt + Br dy + K (T2 dy - Cr xh dt)``, where ``Br = B D^+`` removes the input and
    the rows of T2 span the outputs that it does not reach. K is a Kalman gain for the noise that
    remains. The estimate is not unbiased in general, and its covariance is exact only where K
    does not depend on the data.

    Parameters
    ----------
    plant : ItoSS
    m0, P0 : array, optional
        The mean and covariance of the initial state; zero and the identity by default.
    variant : {"feedback", "open"}
        Judge the multiplicative noise from the estimate itself, or, as the paper does, from an
        open-loop copy of the state.

    Returns
    -------
    UnknownInputFilter
        Its `estimate` takes the integrated record y. A sample with a NaN is skipped whole.

    Examples
    --------
    >>> plant, t = bc.models.unknown_input_example(), np.linspace(0, 1, 1001)
    >>> bc.unknown_input_filter(plant).estimate(t, y=[t, -t]).outputs[:, -1].round(2).tolist()
    [0.88, -0.41, 0.03]
    """
    filt = UnknownInputFilter(plant, m0, P0, variant)
    if (variant == "open" or not filt._reduced(0.0)["s"]) and filt._poles.real.max() >= 0:
        way = 'Use variant="feedback".' if filt._reduced(0.0)["s"] else "Add a sensor that the input does not reach."
        warn(f"A - B D^+ C is not stable, so this filter's covariance will diverge. {way}")
    return filt
