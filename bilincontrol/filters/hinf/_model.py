"""A user's low-order model of the plant, brought into the plant's terms."""

from dataclasses import replace

import numpy as np

from ...errors import ArgumentError
from ...numerics._arrays import dense, is_zero
from ...systems._bilinear import BilinearSS, Plant, as_bilinear, view_of
from ...systems._estimation import Estimation
from ...systems._signals import same_time_base
from ...systems._view import Matrices

# Two ways to write one model, such as with E and without, leave relative differences of round-off below this.
_SAME_ENTRY = 1e-12


def model_problem(plant: BilinearSS, model: Plant, problem: Estimation) -> Estimation:
    """The problem with the model as its plant. That needs the plant's known inputs, sensors and targets, in order."""
    system = _with_roles(plant, model)
    own, theirs = view_of(plant), view_of(system)
    wanted, found = ((len(view.known), len(view.sensors), len(view.target_names)) for view in (own, theirs))
    if wanted != found or not same_time_base(system.dt, plant.dt):
        raise ArgumentError(
            f"model has (known inputs, sensors, targets) = {found} and dt={system.dt}, "
            f"but needs the plant's: {wanted} and dt={plant.dt}."
        )
    for role in ("known_inputs", "sensors", "targets"):
        order, given = getattr(plant, role), getattr(system, role)
        if order != given and sorted(order) == sorted(given):
            raise ArgumentError(f"model lists the plant's {role} in another order; use the order {order}.")
    parameters = [theirs.known[position] for position in own.bilinear_positions()]
    if not all(is_zero(M) for i in theirs.bilinear if i not in parameters for M in theirs.slopes[i]):
        raise ArgumentError("model has a bilinear input that the plant lacks; set that N to zero.")
    matrices = theirs.seen_by_filter(problem.nominal.bounds, parameters)
    return replace(problem, plants=(matrices,), known=tuple(theirs.known))


def is_same_model(first: Estimation, second: Estimation) -> bool:
    """Whether two plants of one order agree, for every u, in all that an observer copies: all but the disturbances."""
    own, theirs = (problem.nominal.inputs(list(problem.known)).matrices for problem in (first, second))
    return all(
        np.allclose(M.coefficient(monomial), other.coefficient(monomial), rtol=_SAME_ENTRY, atol=0)
        for M, other in zip(own, theirs, strict=True)
        for monomial in [(), *M.terms, *other.terms]
    )


def _with_roles(plant: BilinearSS, model: Plant) -> BilinearSS:
    """The model, with the roles that it left out taken from the plant."""
    system = as_bilinear(model, "model")
    view = view_of(plant)
    if system.D.shape == plant.D.shape and not (system.disturbances or system.targets):
        system = system.replace(disturbances=view.disturbances, targets=view.targets)
    elif plant.targets and not system.targets:
        system = system.replace(targets=range(len(view.sensors), system.noutputs))
    if plant.targets or system.targets or system.nstates == plant.nstates:
        return system
    # The plant's whole state is estimated, and a reduced model gives it as V xr.
    V = getattr(getattr(model, "reduction", None), "V", None)
    if V is None or len(V) != plant.nstates:
        raise ArgumentError("model does not say how its state maps to the plant's; give both of them targets.")

    def with_more_outputs(matrices: Matrices) -> Matrices:
        more = ((0, len(V)), (0, 0))
        return matrices._replace(C=np.pad(dense(matrices.C), more), D=np.pad(matrices.D, more))

    keywords = view_of(system).transformed(with_more_outputs)
    keywords["C"][system.noutputs :] = V
    return system.replace(**keywords, outputs=None, targets=range(system.noutputs, system.noutputs + len(V)))
