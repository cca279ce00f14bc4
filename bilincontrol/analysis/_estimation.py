"""An estimation problem as dense matrices, and the error system of a filter on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np
import scipy.linalg as la

from ..errors import ArgumentError
from ..numerics._arrays import Array, is_stable
from ..numerics._family import Family
from ..support._arguments import positive, require_dense_size
from ..systems._bilinear import BilinearSS, as_bilinear
from ..systems._signals import find, hat

MAX_CERTIFIED = 4000


def require_certifiable(sys: BilinearSS) -> None:
    require_dense_size(sys.nstates, "A certificate", "Reduce the model first, with balred.", MAX_CERTIFIED)


def target_names(plant: BilinearSS) -> list[str]:
    return plant.targets or plant.state_labels


def filter_signals(plant: BilinearSS) -> dict[str, Any]:
    """The names, bounds and time base that every filter takes from its plant."""
    inputs, outputs = (
        plant.known_inputs + plant.sensors,
        [hat(name.replace(".", "_")) for name in target_names(plant)],
    )
    if shared := set(plant.known_inputs) & set(plant.sensors):
        raise ArgumentError(f"The plant has an input and a sensor both called {shared.pop()!r}; rename one.")
    bounds = None if plant.ubounds is None else dict(zip(plant.bilinear_inputs, plant.ubounds, strict=True))
    return {"inputs": inputs, "outputs": outputs, "ubounds": bounds, "dt": plant.dt}


def bilinear_positions(plant: BilinearSS) -> list[int]:
    """Where the bilinear inputs stand among a filter's inputs."""
    if hidden := [name for name in plant.bilinear_inputs if name in plant.disturbances]:
        raise ArgumentError(
            f"The disturbances {hidden} multiply the state, but a filter must know the bilinear inputs. "
            "Describe an unknown parameter with uncertain=, or multiplicative noise with MultiplicativeSS."
        )
    return [plant._known.index(i) for i in plant._bilinear]


def seen_by_filter(plant: BilinearSS, bounds: Array) -> Family:
    """The plant with the outputs [known inputs; sensors; targets]."""
    family, n, m = plant._family(bounds), plant.nstates, plant.ninputs
    Cz, Dz = family.C[plant._targets], family.D[plant._targets]
    if not plant._targets:
        Cz, Dz = np.eye(n), np.zeros((n, m))
    C = np.vstack([np.zeros((len(plant._known), n)), family.C[plant._sensors], Cz])
    return replace(family, C=C, D=np.vstack([np.eye(m)[plant._known], family.D[plant._sensors], Dz]))


@dataclass(frozen=True)
class Estimation:
    """Plants with the outputs [known inputs; sensors; targets], and a weight on the error.

    The first plant is the nominal one. The first `measured` outputs are a filter's inputs.
    """

    plants: tuple[Family, ...]
    known: tuple[int, ...]
    measured: int
    weight: Family

    @property
    def nominal(self) -> Family:
        return self.plants[0]

    @property
    def targets(self) -> int:
        return len(self.nominal.C) - self.measured

    def errors(self, filt: Family) -> tuple[Family, ...]:
        """The weighted error of a filter on each plant. The state is [x; xf; the weight's]."""
        r = self.targets
        B, D = np.hstack([filt.B, np.zeros((filt.n, r))]), np.hstack([-filt.D, np.eye(r)])
        difference = replace(filt, B=B, C=-filt.C, D=D)
        return tuple(plant.then(difference).then(self.weight) for plant in self.plants)

    def idle(self) -> set[int]:
        """The positions, among the known inputs, of those that act only through N."""
        k = len(self.known)
        moves = [any(f.B[:, j].any() or f.D[k:, j].any() for f in self.plants) for j in self.known]
        return {i for i in range(k) if not moves[i]}

    def without(self, idle: set[int]) -> "Estimation":
        """The problem without these known inputs."""
        gone = [self.known[i] for i in idle]
        rows = [i for i in range(len(self.nominal.C)) if i not in idle]
        cols = [j for j in range(self.nominal.B.shape[1]) if j not in gone]
        plants = tuple(replace(f, B=f.B[:, cols], C=f.C[rows], D=f.D[np.ix_(rows, cols)]) for f in self.plants)
        known = tuple(cols.index(j) for j in self.known if j in cols)
        return Estimation(plants, known, self.measured - len(idle), self.weight)

    def sensed(self, plant: Family) -> tuple[Family, int]:
        """The plant from disturbances to [sensors; weighted targets], and the number of sensors."""
        k, p = len(self.known), self.measured - len(self.known)
        unknown = [j for j in range(plant.B.shape[1]) if j not in self.known]
        cut, W = replace(plant, B=plant.B[:, unknown], C=plant.C[k:], D=plant.D[k:, unknown]), self.weight
        B, C = np.hstack([np.zeros((W.n, p)), W.B]), np.vstack([np.zeros((p, W.n)), W.C])
        return cut.then(replace(W, B=B, C=C, D=la.block_diag(np.eye(p), W.D))), p

    def observer(self, model: Family, G: Array) -> Family:
        """The filter that copies `model` and feeds its sensor error back through G."""
        sensors, known = slice(len(self.known), self.measured), list(self.known)
        B = np.hstack([model.B[:, known] - G @ model.D[sensors, known], G])
        D = np.hstack([model.D[self.measured :, known], np.zeros((self.targets, G.shape[1]))])
        return replace(model, A=model.A - G @ model.C[sensors], B=B, C=model.C[self.measured :], D=D)

    def observer_error(self, filt: Family) -> Family | None:
        """The error in the state x - xf, if the filter copies the one plant up to round-off."""
        plant, k = self.nominal, len(self.known)
        if len(self.plants) > 1 or filt.n != plant.n:
            return None
        G, Dm = filt.B[:, k:], plant.D[: self.measured]
        copy = self.observer(plant, G)
        size = np.abs(plant.A) + np.abs(G) @ np.abs(plant.C[k : self.measured])
        same = all(np.array_equal(a, b) for a, b in zip((*filt.N, filt.C), (*copy.N, copy.C), strict=True))
        if not same or filt.D[:, k:].any() or np.any(np.abs(filt.A - copy.A) > 1e-14 * size):
            return None
        D = plant.D[self.measured :] - filt.D @ Dm
        return replace(filt, B=plant.B - filt.B @ Dm, D=D).then(self.weight)


def _weight(plant: BilinearSS, like: Family, names: Sequence[str], given: Mapping[str, Any]) -> Family:
    """The diagonal system that weights these signals."""
    blocks = []
    for name in names:
        item, label = given.get(name, 1.0), f"weights[{name!r}]"
        if not isinstance(item, control.StateSpace | control.TransferFunction):
            item = control.ss([], [], [], [[positive(item, label, zero=True)]])
        try:
            item = control.ss(item)
        except ValueError:
            raise ArgumentError(f"{label} is improper; give it at least as many poles as zeros.") from None
        if not item.issiso():
            raise ArgumentError(f"{label} must have one input and one output; give each signal its own weight.")
        if item.nstates and item.dt is not None and (bool(item.dt) != bool(plant.dt) or not same_dt(item, plant)):
            raise ArgumentError(f"{label} must have the plant's time base; convert it with control.c2d.")
        if item.nstates and not is_stable(item.A, like.discrete):
            raise ArgumentError(f"{label} is not stable; move its poles strictly inside the stable region.")
        blocks.append((item.A, item.B, item.C, item.D))
    empty = np.zeros((0, 0))
    return like.linear(*(la.block_diag(empty, *(block[k] for block in blocks)) for k in range(4)))


def same_dt(a: Any, b: Any) -> bool:
    return bool(a.dt) == bool(b.dt) and (a.dt is True or b.dt is True or bool(np.isclose(a.dt, b.dt, atol=0)))


def _variant(plant: BilinearSS, other: Any, label: str) -> BilinearSS:
    """Another plant with the nominal one's signals, which it may have left unnamed."""
    other = as_bilinear(other, label)
    if other.D.shape != plant.D.shape or other.nstates != plant.nstates or not same_dt(other, plant):
        raise ArgumentError(
            f"{label} must have the plant's {plant.nstates} states, {plant.ninputs} inputs, "
            f"{plant.noutputs} outputs and time base, in the same coordinates."
        )
    for kind in ("input_labels", "output_labels"):
        own, theirs = getattr(plant, kind), getattr(other, kind)
        if own != theirs and sorted(own) == sorted(theirs):
            raise ArgumentError(f"{label} lists the plant's signals in another order; use the order {own}.")
    if other.ubounds is not None and other._bilinear == plant._bilinear and np.any(other.ubounds != plant.ubounds):
        raise ArgumentError(f"{label} has other ubounds than the plant; give both the same.")
    if set(other._bilinear) - set(plant._bilinear):
        raise ArgumentError(f"{label} has a bilinear input that the plant lacks; give the plant ubounds for it.")
    return plant.replace(**{key: getattr(other, key) for key in "ANBCDE"})


def plant_list(uncertain: Any) -> list[Any]:
    """A list, which unlike an iterator can be read twice."""
    others = [uncertain] if isinstance(uncertain, control.InputOutputSystem) else uncertain
    if others is not None and not hasattr(others, "__iter__"):
        raise ArgumentError("uncertain must be a list of plants, the corners of the uncertainty.")
    return [] if others is None else list(others)


def variants(plant: BilinearSS, uncertain: Any) -> list[BilinearSS]:
    """The plant, then the corners of its uncertainty."""
    return [plant, *(_variant(plant, other, f"uncertain[{k}]") for k, other in enumerate(plant_list(uncertain)))]


def estimation(
    plant: BilinearSS, job: str, uncertain: Any = (), weights: Any = None, *, weigh_known: bool = True
) -> Estimation:
    """Build the problem. Weights on inputs add their states after the plant's."""
    require_certifiable(plant)
    bilinear_positions(plant)
    bounds = plant._box(job)
    plants = [seen_by_filter(system, bounds) for system in variants(plant, uncertain)]
    if weights is not None and not isinstance(weights, Mapping):
        raise ArgumentError('weights must be a dict by signal name, such as {"w[0]": 2.0}.')
    names = plant.input_labels + target_names(plant)
    given = {names[i]: item for key, item in (weights or {}).items() for i in find(key, names, "weights")}
    if shared := given.keys() & set(plant.input_labels) & set(target_names(plant)):
        raise ArgumentError(f"weights names {shared.pop()!r}, which is both an input and a target; rename one.")
    into = {name: item for name, item in given.items() if weigh_known or name not in plant.known_inputs}
    if into.keys() & set(plant.input_labels):
        W = _weight(plant, plants[0], plant.input_labels, into)
        order = np.eye(W.n + plant.nstates)[np.r_[W.n : W.n + plant.nstates, : W.n]]
        plants = [W.then(family).projected(order.T, order) for family in plants]
    weight = _weight(plant, plants[0], target_names(plant), given)
    return Estimation(tuple(plants), tuple(plant._known), len(plant._known) + len(plant._sensors), weight)


def filter_family(plant: BilinearSS, filt: Any, bounds: Array) -> Family:
    """A given fixed-gain filter as matrices, with its inputs in the order that the plant implies."""
    if hasattr(filt, "estimate") and not isinstance(filt, BilinearSS):
        raise ArgumentError(
            f"filt is a {type(filt).__name__}, which is no bilinear system with constant gains. "
            "Use its own analysis, or compare it by simulation."
        )
    system, want = as_bilinear(filt, "filt"), filter_signals(plant)
    if system.D.shape != (len(want["outputs"]), len(want["inputs"])) or not same_dt(system, plant):
        raise ArgumentError(
            f"filt must map {want['inputs']} to {want['outputs']} in the plant's time base, "
            f"but maps {system.input_labels} to {system.output_labels} with dt={system.dt}."
        )
    rows, cols = (
        wanted if sorted(wanted) == sorted(own) else slice(None)
        for wanted, own in ((want["outputs"], system.output_labels), (want["inputs"], system.input_labels))
    )
    system, positions = system[rows, cols], bilinear_positions(plant)
    if any(i not in positions and system._divide(system.N[i]).any() for i in system._bilinear):
        raise ArgumentError("filt has a bilinear input that the plant lacks; give the plant ubounds for it.")
    return replace(system._family(bounds), N=tuple(system._divide(system.N[i]) for i in positions))


def error_families(plant: BilinearSS, filt: Any, job: str, uncertain: Any, weights: Any) -> tuple[Family, ...]:
    """The error systems of a given filter: in x - xf for an observer, and otherwise in [x; xf]."""
    uncertain = plant_list(uncertain)
    problem = estimation(plant, job, uncertain, weights, weigh_known=False)
    family = filter_family(plant, filt, problem.nominal.bounds)
    error = problem.observer_error(family)
    if error is not None and not (weights and np.vstack([error.B, error.D])[:, plant._known].any()):
        return (error,)
    return (estimation(plant, job, uncertain, weights) if weights else problem).errors(family)
