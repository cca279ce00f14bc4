"""A fixed-gain filter without a certificate, as `control.c2d` leaves it."""

from typing import TypeVar

from ...runtime._base import FixedGainFilter
from ._registry import Functions, Schema, Tree, register
from ._systems import bilinear_from_version_1, bilinear_keywords, write_bilinear

Kind = TypeVar("Kind", bound=FixedGainFilter)


def write_fixed_gain(filt: FixedGainFilter) -> Tree:
    return {**write_bilinear(filt), "known_count": filt._known_count}


def read_fixed_gain(cls: type[Kind], tree: Tree) -> Kind:
    return cls(**bilinear_keywords(tree), known_count=tree["known_count"])


def _read(tree: Tree, functions: Functions) -> FixedGainFilter:
    return read_fixed_gain(FixedGainFilter, tree)


register(Schema("FixedGainFilter", FixedGainFilter, write_fixed_gain, _read, bilinear_from_version_1))
