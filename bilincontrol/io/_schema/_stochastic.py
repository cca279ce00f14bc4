"""The stochastic H-infinity filter."""

from ...filters.stochastic._api import StochasticHinfFilter
from ._registry import Functions, Schema, Tree, register
from ._systems import bilinear_from_version_1, bilinear_keywords, write_bilinear


def _write(filt: StochasticHinfFilter) -> Tree:
    bounds = {"gamma": filt.gamma, "variance_bound": filt.variance_bound, "leak": filt.leak, "P": filt.P}
    return {**write_bilinear(filt), **bounds}


def _read(tree: Tree, functions: Functions) -> StochasticHinfFilter:
    filt = StochasticHinfFilter(**bilinear_keywords(tree))
    filt.gamma, filt.variance_bound, filt.leak, filt.P = (tree[key] for key in ("gamma", "variance_bound", "leak", "P"))
    return filt


register(Schema("StochasticHinfFilter", StochasticHinfFilter, _write, _read, bilinear_from_version_1))
