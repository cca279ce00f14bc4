"""The exact step of a bilinear system whose inputs are held over each sample."""

import copy
from functools import cached_property

import numpy as np

from ..numerics._arrays import Array
from ..numerics._large_steps import LargeStepper
from ..numerics.kernels._held import held_record
from ._lpv import LPVSystem
from ._recursion import MAX_KERNEL_STATES, Recursion
from ._view import PlantView


def recursion_of(view: PlantView, x0: Array, *, portable: bool = False) -> Recursion:
    """The step from the state x0. `portable` insists on the kernel that can become C."""
    if view.n > MAX_KERNEL_STATES and not portable:
        constants = {"n": view.n, "r": len(view.outputs), "model": _LargeModel(view)}
        return Recursion(_large_record, constants, {"x": x0, "held": np.zeros(len(view.inputs))}, compile=False)
    return held_recursion(view.lpv(view.box_or_origin()), view.bilinear, x0)


def held_recursion(system: LPVSystem, parameters: list[int], x0: Array) -> Recursion:
    """The compiled step of an affine system, whose parameters are these of its inputs."""
    m = len(parameters)
    A = [system.A.offset, *system.A.slopes(m)]
    # Terms that are zero for every input are left out, so that a plain system pays nothing for them.
    B = [system.B.offset, *system.B.slopes(m if system.B.terms else 0)]
    output_terms = m if system.C.terms or system.D.terms else 0
    # The kernel chooses its number of series terms by the norm of A(u), which scaling keeps from being pessimistic.
    scale = system.state_scale()
    constants = {
        "n": system.n,
        "m": m,
        "q": system.ninputs,
        "r": system.noutputs,
        "input_matrices": len(B),
        "output_terms": output_terms,
        "discrete": int(system.discrete),
        "index": np.array(parameters, dtype=np.int64),
        "A": np.array(A),
        "B": np.array(B),
        "C": system.C.offset,
        "D": system.D.offset,
        "Cu": np.reshape(system.C.slopes(output_terms), (output_terms, *system.C.shape)),
        "Du": np.reshape(system.D.slopes(output_terms), (output_terms, *system.D.shape)),
        "norms": np.array([(np.abs(M) @ scale / scale).max(initial=0.0) for M in A]),
    }
    return Recursion(held_record, constants, {"x": x0, "held": np.zeros(system.ninputs)})


class _LargeModel:
    """A copy of a large system, which pickles without its factorisations."""

    def __init__(self, view: PlantView) -> None:
        self.view = copy.deepcopy(view)
        self._input_terms = view.bilinear if view.varies("B") else []
        self._output_terms = view.bilinear if view.varies("C") or view.varies("D") else []

    @cached_property
    def _stepper(self) -> LargeStepper:
        view = self.view
        return LargeStepper(view.offset.A, [view.slopes[i].A for i in view.bilinear], view.mass.E, view.discrete)

    def output(self, x: Array, u: Array) -> Array:
        y = self.view.offset.C @ x + self.view.offset.D @ u
        for i in self._output_terms:
            y += u[i] * (self.view.slopes[i].C @ x + self.view.slopes[i].D @ u)
        return y

    def step(self, x: Array, u: Array, h: float) -> Array:
        forcing = self.view.offset.B @ u
        for i in self._input_terms:
            forcing += u[i] * (self.view.slopes[i].B @ u)
        return self._stepper.step(x, tuple(u[self.view.bilinear]), forcing, h)

    def __reduce__(self) -> tuple:
        return _LargeModel, (self.view,)


def _large_record(h: Array, v: Array, out: Array, states: Array, model: _LargeModel, x: Array, held: Array) -> None:
    """As the kernel `held_record`, for a model that is large, and perhaps sparse."""
    for k, sample in enumerate(v):
        np.copyto(held, sample, where=np.isfinite(sample))
        out[k] = model.output(x, held)
        states[k : k + 1] = x
        x[:] = model.step(x, held, h[k])
