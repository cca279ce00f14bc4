"""The H-infinity filter."""

from ...analysis._certificate import Certificate, Multiplier
from ...filters.hinf._result import HinfFilter
from ...numerics._family import Family
from ._fixed_gain import read_fixed_gain, write_fixed_gain
from ._registry import Functions, Schema, Tree, register
from ._systems import bilinear_from_version_1

_RESULTS = ("gamma", "gamma_lower", "lower_bound_kind", "history", "method")
_SYSTEM = ("A", "N", "B", "C", "D", "bounds", "discrete")
_MULTIPLIER = ("U", "V", "groups", "D", "S")


def _write(filt: HinfFilter) -> Tree:
    proof = filt.certificate
    families = [{**{key: getattr(f, key) for key in _SYSTEM}, "N": list(f.N)} for f in proof._families]
    multiplier = proof._multiplier and {key: getattr(proof._multiplier, key) for key in _MULTIPLIER}
    certificate = {"P": proof.P, "gamma": proof.gamma, "families": families, "multiplier": multiplier}
    return {**write_fixed_gain(filt), "certificate": certificate, **{key: getattr(filt, key) for key in _RESULTS}}


def _read(tree: Tree, functions: Functions) -> HinfFilter:
    filt, proof = read_fixed_gain(HinfFilter, tree), tree["certificate"]
    for key in _RESULTS:
        setattr(filt, key, tree[key])
    families = [Family(*(f[key] for key in _SYSTEM)) for f in proof["families"]]
    multiplier = proof["multiplier"] and Multiplier(*(proof["multiplier"][key] for key in _MULTIPLIER))
    filt.certificate = Certificate(proof["P"], proof["gamma"], families, multiplier)
    return filt


register(Schema("HinfFilter", HinfFilter, _write, _read, bilinear_from_version_1))
