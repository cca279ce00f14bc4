"""The unbiased filter."""

import numpy as np

from ...filters.unbiased._filter import UnbiasedFilter
from ...filters.unbiased._inequalities import UnbiasedCertificate
from ...filters.unbiased._parametrisation import Gains
from ...filters.unbiased._problem import Problem
from ._registry import Functions, Schema, Tree, from_tree, register, restore_names, to_tree, write_names

_CERTIFICATE = ("gamma", "P", "slopes", "F", "lam", "multipliers")
_PROBLEM = ("A", "G", "C", "D", "L", "Lw", "shown", "M", "My", "Ex", "Ew", "Kf", "bounds", "rates", "robust")


def _write(filt: UnbiasedFilter) -> Tree:
    proof = filt.certificate
    problem = {key: getattr(proof._problem, key) for key in _PROBLEM}
    return {
        "H": filt.H,
        "J": filt.J,
        "feedthrough": filt.feedthrough,
        "Psi": filt.Psi,
        "gamma": filt.gamma,
        "certificate": {**{key: getattr(proof, key) for key in _CERTIFICATE}, "problem": problem},
        "functions": [] if filt.nonlinearity is None else ["nonlinearity"],
        "plant": to_tree(filt.plant),
        **write_names(filt),
    }


def _read(tree: Tree, functions: Functions) -> UnbiasedFilter:
    proof = tree["certificate"]
    gains = Gains(np.array(tree["H"]), np.array(tree["J"]), tree["feedthrough"])
    problem = Problem(*(proof["problem"][key] for key in _PROBLEM))
    certificate = UnbiasedCertificate(*(proof[key] for key in _CERTIFICATE), problem, gains)
    filt = UnbiasedFilter(from_tree(tree["plant"], functions), certificate, functions.get("nonlinearity"))
    restore_names(filt, tree)
    return filt


register(Schema("UnbiasedFilter", UnbiasedFilter, _write, _read))
