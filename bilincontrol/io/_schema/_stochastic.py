"""The stochastic H-infinity filter.

A file holds the plants, from which the claim is built again. "plants" is None in a file that goes
back to version 1, whose bounds cannot be checked, and in a "stale" one, whose bounds are NaN.
"""

import numpy as np

from ...analysis._mean_square import Predictor
from ...certificates._certificate import Certificate
from ...certificates._mean_square import MeanSquareClaim, error_vertices
from ...filters.stochastic._design import storage_coordinates
from ...filters.stochastic._filter import Proof, StochasticHinfFilter, design_plants, has_unchecked_bounds
from ...systems._multiplicative import noise_channels
from ._registry import Functions, Schema, Tree, from_tree, register, to_tree
from ._systems import bilinear_from_version_1, bilinear_keywords, write_bilinear


def _write(filt: StochasticHinfFilter) -> Tree:
    proven = filt.proven
    stale = not (proven or has_unchecked_bounds(filt))
    return {
        **write_bilinear(filt),
        "gamma": np.nan if stale else filt.gamma,
        "variance_bound": np.nan if stale else filt.variance_bound,
        "leak": filt.leak,
        "P": np.asarray(filt.P, dtype=float),
        "plants": [to_tree(plant) for plant in design_plants(filt)] if proven else None,
        "stale": stale,
    }


def _read(tree: Tree, functions: Functions) -> StochasticHinfFilter:
    plants = [from_tree(plant, functions) for plant in tree["plants"] or ()]
    n = len(tree["states"])
    tracking = storage_coordinates(n, observer=len(tree["P"]) == n)
    channels = [noise_channels(plant, tree["leak"]) for plant in plants]
    vertices = error_vertices(channels, Predictor(tree["A"], tree["B"], tree["C"]), tracking)
    claim = MeanSquareClaim(vertices or (), tracking, tree["variance_bound"])
    certificate = Certificate(tree["P"], tree["gamma"], claim)
    proof = Proof(certificate, tree["variance_bound"], tree["leak"], plants, tree["stale"])
    return StochasticHinfFilter(**bilinear_keywords(tree), proof=proof)


def _from_version_1(tree: Tree) -> Tree:
    return {**bilinear_from_version_1(tree), "plants": None, "stale": False}


register(Schema("StochasticHinfFilter", StochasticHinfFilter, _write, _read, _from_version_1))
