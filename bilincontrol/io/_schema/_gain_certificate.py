"""A certificate of an L2 gain, with the error systems that it is checked on."""

import numpy as np

from ...certificates._certificate import Certificate, claim_of
from ...certificates._gain import GainClaim, Multiplier
from ...certificates._projected_claim import ProjectedClaim, Storage
from ...certificates._sampled_claim import SampledClaim
from ...certificates._scalings import Scalings
from ...numerics._polynomial import PolyMatrix
from ...systems._bilinear import BilinearSS, view_of
from ...systems._dissipative import Surroundings, mass_matrix
from ...systems._error_system import Tracking
from ...systems._estimation import Estimation
from ...systems._lpv import LPVSystem
from ...systems._sampled import SampledProblem, held_inputs
from ._registry import Tree
from ._systems import bilinear_keywords, write_bilinear


def write_polynomial(M: PolyMatrix, parameters: int) -> Tree:
    """Row k of "powers" has the power of each parameter in the term that "terms"[k] multiplies."""
    powers = [[monomial.count(i) for i in range(parameters)] for monomial in M.terms]
    return {
        "offset": M.offset,
        "powers": np.array(powers, dtype=np.int64).reshape(len(powers), parameters),
        "terms": list(M.terms.values()),
    }


def read_polynomial(tree: Tree) -> PolyMatrix:
    monomials = [tuple(np.repeat(np.arange(len(row)), row).tolist()) for row in tree["powers"]]
    return PolyMatrix(tree["offset"], zip(monomials, tree["terms"], strict=True))


def write_system(system: LPVSystem) -> Tree:
    matrices = {name: write_polynomial(M, len(system.bounds)) for name, M in zip("ABCD", system.matrices, strict=True)}
    return {**matrices, "bounds": system.bounds, "discrete": system.discrete}


def read_system(tree: Tree) -> LPVSystem:
    A, B, C, D = (read_polynomial(tree[name]) for name in "ABCD")
    return LPVSystem(A, B, C, D, tree["bounds"], tree["discrete"])


def _write_sampled_claim(claim: SampledClaim) -> Tree:
    problem = claim.problem
    tracking = None
    if (own := claim.tracking) is not None:
        tracking = {"Psi": own.Psi, "kept": own.kept, "read": own.read, "tolerance": own.tolerance}
    return {
        "plants": [write_system(plant) for plant in problem.continuous.plants],
        "known": np.array(problem.continuous.known, dtype=np.int64),
        "measured": problem.continuous.measured,
        "target_weight": write_system(problem.continuous.weight),
        "known_weight": write_system(problem.known_weight),
        "dt": problem.h,
        "filter": write_system(claim.filt),
        "tracking": tracking,
    }


def _read_sampled_claim(tree: Tree) -> SampledClaim:
    plants = tuple(read_system(plant) for plant in tree["plants"])
    known = tuple(int(i) for i in tree["known"])
    continuous = Estimation(plants, known, int(tree["measured"]), read_system(tree["target_weight"]))
    problem = SampledProblem(continuous, read_system(tree["known_weight"]), held_inputs(continuous), float(tree["dt"]))
    tracking = None
    if (saved := tree["tracking"]) is not None:
        tracking = Tracking(saved["Psi"], saved["kept"], saved["read"], saved["tolerance"])
    return SampledClaim(problem, read_system(tree["filter"]), tracking)


def _write_projected(claim: ProjectedClaim, P: Storage) -> Tree:
    return {
        "plants": [write_bilinear(plant) for plant in claim.plants],
        "surroundings": [write_system(each.system) for each in claim.surroundings],
        "driving": claim.surroundings[0].driving,
        "V": P.V,
        "beta": P.beta,
        "X": P.X,
    }


def _read_projected(tree: Tree, gamma: float) -> Certificate:
    plants = tuple(BilinearSS(**bilinear_keywords(plant)) for plant in tree["plants"])
    surroundings = tuple(Surroundings(read_system(system), int(tree["driving"])) for system in tree["surroundings"])
    P = Storage(mass_matrix(view_of(plants[0])), tree["V"], float(tree["beta"]), tree["X"])
    return Certificate(P, gamma, ProjectedClaim(plants, surroundings))


def write_gain_certificate(certificate: Certificate) -> Tree:
    claim = claim_of(certificate)
    if isinstance(claim, SampledClaim):
        return {"P": np.asarray(certificate.P), "gamma": certificate.gamma, "sampled": _write_sampled_claim(claim)}
    if isinstance(claim, ProjectedClaim):
        return {"gamma": certificate.gamma, "projected": _write_projected(claim, certificate.P)}
    assert isinstance(claim, GainClaim)
    multiplier = None
    if claim.multiplier is not None:
        factors, scalings = claim.multiplier, claim.multiplier.scalings
        multiplier = {"U": factors.U, "V": factors.V, "groups": factors.groups, "D": scalings.D, "S": scalings.S}
    return {
        "P": np.asarray(certificate.P),
        "gamma": certificate.gamma,
        "T": claim.T,
        "systems": [write_system(system) for system in claim.systems],
        "multiplier": multiplier,
    }


def read_gain_certificate(tree: Tree) -> Certificate:
    if "projected" in tree:
        return _read_projected(tree["projected"], tree["gamma"])
    if "sampled" in tree:
        return Certificate(tree["P"], tree["gamma"], _read_sampled_claim(tree["sampled"]))
    multiplier = None
    if (saved := tree["multiplier"]) is not None:
        multiplier = Multiplier(saved["U"], saved["V"], saved["groups"], Scalings(saved["D"], saved["S"]))
    systems = [read_system(system) for system in tree["systems"]]
    return Certificate(tree["P"], tree["gamma"], GainClaim(systems, multiplier, tree["T"]))


def gain_certificate_from_version_1(tree: Tree, order: int) -> Tree:
    """In version 1 only A depends on u, and T is not stored: a P of the filter's order is an observer's."""
    systems = []
    for family in tree["families"]:
        A = PolyMatrix.affine(family["A"], family["N"])
        B, C, D = (PolyMatrix(family[name]) for name in "BCD")
        systems.append(LPVSystem(A, B, C, D, family["bounds"], family["discrete"]))
    multiplier = tree["multiplier"]
    if multiplier is not None:
        U = np.pad(multiplier["U"], ((0, systems[0].noutputs), (0, 0)))
        V = np.pad(multiplier["V"], ((0, systems[0].ninputs), (0, 0)))
        multiplier = {**multiplier, "U": U, "V": V}
    T = np.hstack([np.eye(order), -np.eye(order)]) if len(tree["P"]) == order else None
    saved = [write_system(system) for system in systems]
    return {"P": tree["P"], "gamma": tree["gamma"], "T": T, "systems": saved, "multiplier": multiplier}
