"""The H-infinity filter. One that was edited is saved with gamma NaN, and without a certificate."""

import numpy as np

from ...certificates._certificate import attach_seal, void_certificate
from ...filters.hinf._result import Expected, HinfFilter, Outcome
from ...systems._seal import Seal
from ._fixed_gain import write_fixed_gain
from ._gain_certificate import gain_certificate_from_version_1, read_gain_certificate, write_gain_certificate
from ._registry import Functions, Schema, Tree, register
from ._systems import bilinear_from_version_1, bilinear_keywords

_RMS_KEYS = ("filter", "kalman", "target", "inputs")


def _write(filt: HinfFilter) -> Tree:
    proven = filt.proven
    return {
        **write_fixed_gain(filt),
        "gamma": filt.gamma if proven else np.nan,
        "certificate": write_gain_certificate(filt.certificate) if proven else None,
        "gamma_lower": filt.gamma_lower,
        "lower_bound_kind": filt.lower_bound_kind,
        "history": filt.history,
        "method": filt.method,
        "weighted": filt.weighted,
        "gamma_no_filter": filt.gamma_no_filter,
        "rms": None if filt._expected is None else dict(zip(_RMS_KEYS, filt._expected, strict=True)),
        "sampled": filt.sampled,
        "lower_bound_feedthrough": filt._lower_bound_feedthrough,
        "decay": filt.decay,
        "reduced_order": filt.reduced_order,
    }


def _read(tree: Tree, functions: Functions) -> HinfFilter:
    certificate = void_certificate() if tree["certificate"] is None else read_gain_certificate(tree["certificate"])
    rms = tree["rms"]
    outcome = Outcome(
        tree["gamma"],
        certificate,
        tree["gamma_lower"],
        tree["lower_bound_kind"],
        tree["history"],
        tree["method"],
        tree["weighted"],
        gamma_no_filter=tree["gamma_no_filter"],
        expected=None if rms is None else Expected(*(rms[key] for key in _RMS_KEYS)),
        sampled=tree["sampled"],
        lower_bound_feedthrough=tree["lower_bound_feedthrough"],
        decay=tree["decay"],
        reduced_order=tree["reduced_order"],
    )
    filt = HinfFilter(**bilinear_keywords(tree), known_count=tree["known_count"], outcome=outcome)
    attach_seal(certificate, Seal.broken() if tree.get("stale") else Seal(filt))
    return filt


def _from_version_1(tree: Tree) -> Tree:
    certificate = gain_certificate_from_version_1(tree["certificate"], len(tree["A"]))
    stale = not _matches_version_1_proof(tree)
    unknown = dict.fromkeys(("weighted", "gamma_no_filter", "rms", "decay", "reduced_order"))
    plain = {"sampled": False, "lower_bound_feedthrough": False}
    return {**bilinear_from_version_1(tree), **unknown, **plain, "certificate": certificate, "stale": stale}


def _matches_version_1_proof(tree: Tree) -> bool:
    """Version 1 saved an edited filter along with its old proof. The filter's dynamics stand in that proof.

    The file does not hold the plant, so an edit of B, C or D alone cannot be seen.
    """
    proof = tree["certificate"]
    error = proof["families"][0]
    bounds = np.zeros((0, 2)) if tree["ubounds"] is None else tree["ubounds"]
    if not tree["gamma"] >= proof["gamma"] or not np.array_equal(bounds, error["bounds"]):
        return False
    own = [tree["A"], *(tree["N"][tree["inputs"].index(name)] for name in tree["bilinear_inputs"])]
    order = len(tree["A"])
    for first in range(len(error["A"]) - order + 1):
        block = slice(first, first + order)
        if all(np.array_equal(M, whole[block, block]) for M, whole in zip(own, [error["A"], *error["N"]], strict=True)):
            return True
    return False


register(Schema("HinfFilter", HinfFilter, _write, _read, _from_version_1))
