"""Bilinear and linear systems."""

from typing import Any

import control

from ...systems._bilinear import BilinearSS, view_of
from ._reduction import restore_reduction, write_reduction
from ._registry import Functions, Schema, Tree, register, write_names


def write_bilinear(sys: BilinearSS) -> Tree:
    """Bu, Cu and Du are None where they are zero."""
    view = view_of(sys)
    return {
        "A": sys.A,
        "N": sys.N,
        "B": sys.B,
        "C": sys.C,
        "D": sys.D,
        "Bu": sys.Bu if view.varies("B") else None,
        "Cu": sys.Cu if view.varies("C") else None,
        "Du": sys.Du if view.varies("D") else None,
        "E": sys.E,
        "dt": sys.dt,
        # `box` refuses an input that an edit made bilinear, and that has no bounds.
        "ubounds": None if sys.ubounds is None else view.box("save"),
        "bilinear_inputs": sys.bilinear_inputs,
        "disturbances": sys.disturbances,
        "targets": sys.targets,
        "states": sys.state_labels,
        **write_names(sys),
    }


def bilinear_keywords(tree: Tree) -> dict[str, Any]:
    """The keywords of `bss` from a tree of `write_bilinear`."""
    matrices = ("A", "N", "B", "C", "D", "Bu", "Cu", "Du", "E")
    others = ("dt", "disturbances", "targets", "inputs", "outputs", "states", "name")
    keywords = {key: tree[key] for key in matrices + others}
    if tree["ubounds"] is not None:
        keywords["ubounds"] = dict(zip(tree["bilinear_inputs"], tree["ubounds"], strict=True))
    return keywords


def bilinear_from_version_1(tree: Tree) -> Tree:
    """In version 1, only A depends on u."""
    return {**tree, "Bu": None, "Cu": None, "Du": None}


def write_linear(sys: control.StateSpace) -> Tree:
    matrices = {"A": sys.A, "B": sys.B, "C": sys.C, "D": sys.D}
    return {**matrices, "dt": sys.dt, "states": sys.state_labels, **write_names(sys)}


def read_linear(cls: type, tree: Tree, **keywords: Any) -> Any:
    """A StateSpace, or a subclass with these further keywords, from a tree of `write_linear`."""
    names = {key: tree[key] for key in ("inputs", "outputs", "states", "name")}
    return cls(tree["A"], tree["B"], tree["C"], tree["D"], tree["dt"], **names, **keywords)


def _write_plant(sys: BilinearSS) -> Tree:
    return {**write_bilinear(sys), **write_reduction(sys)}


def _read_plant(tree: Tree, functions: Functions) -> BilinearSS:
    sys = BilinearSS(**bilinear_keywords(tree))
    restore_reduction(sys, tree)
    return sys


def _write_state_space(sys: control.StateSpace) -> Tree:
    return {**write_linear(sys), **write_reduction(sys)}


def _read_state_space(tree: Tree, functions: Functions) -> control.StateSpace:
    sys = read_linear(control.StateSpace, tree)
    restore_reduction(sys, tree)
    return sys


register(Schema("BilinearSS", BilinearSS, _write_plant, _read_plant, bilinear_from_version_1))
register(Schema("StateSpace", control.StateSpace, _write_state_space, _read_state_space))
