"""The unbiased filter, and its sampled form with a nonlinearity.

A filter that is no longer proven is saved with `stale` True and gamma NaN, and loads with a broken seal.
"""

import numpy as np

from ...certificates._certificate import attach_seal
from ...filters.unbiased._arguments import disturbed_part
from ...filters.unbiased._certificate import UnbiasedCertificate, UnbiasedClaim, unbiased_claim
from ...filters.unbiased._filter import FilterNumbers, UnbiasedFilter, sealed
from ...filters.unbiased._parametrisation import Gains
from ...filters.unbiased._problem import Perturbation, PerturbationKind, Problem, from_term_list, term_list
from ...filters.unbiased._sampled import SampledUnbiasedFilter
from ...numerics._arrays import Array
from ...numerics._polynomial import PolyMatrix
from ...systems._bilinear import BilinearSS, view_of
from ...systems._lpv import LPVSystem
from ...systems._seal import Seal
from ._registry import Functions, Schema, Tree, from_tree, register, restore_names, to_tree, write_names

_KINDS = {
    "none": PerturbationKind.NONE,
    "lipschitz": PerturbationKind.LIPSCHITZ,
    "norm_bounded": PerturbationKind.NORM_BOUNDED,
}
_KIND_NAMES = {kind: name for name, kind in _KINDS.items()}

# A matrix that is computed again on loading, such as E^-1 A, may differ by this fraction of its row on another BLAS.
_RECOMPUTED = 1e-9


def _write_problem(problem: Problem) -> Tree:
    """A, M and Kf are stacks, with the constant term first."""
    perturbation = problem.perturbation
    m = problem.parameters
    return {
        "A": np.array(term_list(problem.A, m)),
        "G": problem.G,
        "C": problem.C,
        "D": problem.D,
        "L": problem.L,
        "Lw": problem.Lw,
        "error_weight": problem.error_weight,
        "perturbation": _KIND_NAMES[perturbation.kind],
        "M": np.array(term_list(perturbation.M, m)),
        "My": perturbation.My,
        "Ex": perturbation.Ex,
        "Ew": perturbation.Ew,
        "Kf": np.array(term_list(perturbation.Kf, m)),
        "bounds": problem.bounds,
        "rates": problem.rate_bounds,
    }


def _read_problem(tree: Tree) -> Problem:
    plant = LPVSystem(
        A=from_term_list(tree["A"]),
        B=PolyMatrix(tree["G"]),
        C=PolyMatrix(np.vstack([tree["C"], tree["L"]])),
        D=PolyMatrix(np.vstack([tree["D"], tree["Lw"]])),
        bounds=tree["bounds"],
        discrete=False,
    )
    perturbation = Perturbation(
        _KINDS[tree["perturbation"]],
        M=from_term_list(tree["M"]),
        My=tree["My"],
        Ex=tree["Ex"],
        Ew=tree["Ew"],
        Kf=from_term_list(tree["Kf"]),
    )
    return Problem(plant, len(tree["C"]), tree["error_weight"], perturbation, tree["rates"])


def _array(item: object) -> Array:
    """An edit may have put a plain list in the place of an array."""
    return np.array(item, dtype=float)


def _write(filt: UnbiasedFilter) -> Tree:
    certificate = filt.certificate
    stale = not filt.proven
    return {
        "H": [_array(term) for term in filt.H],
        "J": [_array(term) for term in filt.J],
        "feedthrough": _array(filt.feedthrough),
        "Psi": _array(filt.Psi),
        "L": _array(filt.L),
        "ubounds": None if filt.ubounds is None else _array(filt.ubounds),
        "rate_bounds": None if filt.rate_bounds is None else _array(filt.rate_bounds),
        "gamma": np.nan if stale else filt.gamma,
        "stale": stale,
        "certificate": {
            "gamma": np.nan if stale else certificate.gamma,
            "P": _array(certificate.P),
            "slopes": _array(certificate.slopes),
            "F": _array(certificate.F),
            "lam": certificate.lam,
            "multipliers": _array(certificate.multipliers),
            "problem": _write_problem(unbiased_claim(certificate).problem),
        },
        "functions": [] if filt.nonlinearity is None else ["nonlinearity"],
        "plant": to_tree(filt.plant),
        **write_names(filt),
    }


def _read(tree: Tree, functions: Functions) -> UnbiasedFilter:
    proof = tree["certificate"]
    gains = Gains(from_term_list(tree["H"]), from_term_list(tree["J"]), tree["feedthrough"])
    certificate = UnbiasedCertificate(
        gamma=proof["gamma"],
        P=proof["P"],
        slopes=proof["slopes"],
        F=proof["F"],
        lam=proof["lam"],
        multipliers=proof["multipliers"],
        claim=UnbiasedClaim(_read_problem(proof["problem"]), gains),
    )
    numbers = FilterNumbers(
        H=tree["H"],
        J=tree["J"],
        feedthrough=tree["feedthrough"],
        Psi=tree["Psi"],
        L=tree["L"],
        ubounds=tree["ubounds"],
        rate_bounds=tree["rate_bounds"],
        gamma=tree["gamma"],
    )
    plant = from_tree(tree["plant"], functions)
    # Version 1 had no flag, and saved an edited filter beside the proof of the original. So the proof decides.
    proven = not tree["stale"] and _proves(certificate, numbers, plant)
    if not proven:
        numbers = numbers._replace(gamma=np.nan)
        attach_seal(certificate, Seal.broken())
    nonlinearity = functions["nonlinearity"] if tree["functions"] else None
    filt = UnbiasedFilter(plant, certificate, nonlinearity, numbers=numbers)
    restore_names(filt, tree)
    return sealed(filt) if proven else filt


def _proves(certificate: UnbiasedCertificate, numbers: FilterNumbers, plant: BilinearSS) -> bool:
    """Whether the certificate holds, and is about this filter's gamma and this plant."""
    claim = unbiased_claim(certificate)
    problem = claim.problem
    view = view_of(plant)
    if not (numbers.gamma == certificate.gamma and np.array_equal(view.box_or_origin(), problem.bounds)):
        return False
    saved = problem.with_plant(disturbed_part(view, problem.bounds)).plant
    pairs = zip(saved.matrices, problem.plant.matrices, strict=True)
    return all(_agree(first, second) for first, second in pairs) and certificate.check()


def _agree(first: PolyMatrix, second: PolyMatrix) -> bool:
    row_size = np.abs(np.hstack(second.coefficients())).max(axis=1, keepdims=True, initial=0.0)
    return bool(np.all(np.abs((first - second).coefficients()) <= _RECOMPUTED * row_size))


def _from_version_1(tree: Tree) -> Tree:
    """Version 1 ran with the bounds of the proof and with Psi = L - E C, whatever the filter's attributes said."""
    problem = tree["certificate"]["problem"]
    if problem["robust"]:
        kind = "norm_bounded"
    elif problem["M"].size:
        kind = "lipschitz"
    else:
        kind = "none"
    return {
        **tree,
        "Psi": problem["L"] - tree["feedthrough"] @ problem["C"],
        "L": problem["L"],
        "ubounds": problem["bounds"],
        "rate_bounds": problem["rates"],
        "stale": False,
        "certificate": {
            **tree["certificate"],
            "problem": {**problem, "error_weight": problem["shown"], "perturbation": kind},
        },
    }


def _write_sampled(filt: SampledUnbiasedFilter) -> Tree:
    return {
        "continuous": to_tree(filt.continuous),
        "dt": filt.dt,
        "states": filt.state_labels,
        **write_names(filt),
    }


def _read_sampled(tree: Tree, functions: Functions) -> SampledUnbiasedFilter:
    names = {key: tree[key] for key in ("inputs", "outputs", "states", "name")}
    return SampledUnbiasedFilter(from_tree(tree["continuous"], functions), tree["dt"], **names)


register(Schema("UnbiasedFilter", UnbiasedFilter, _write, _read, _from_version_1))
register(Schema("SampledUnbiasedFilter", SampledUnbiasedFilter, _write_sampled, _read_sampled))
