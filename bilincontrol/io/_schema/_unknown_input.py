"""The unknown-input filter."""

from ...filters.unknown_input._filter import UnknownInputFilter
from ._registry import Functions, Schema, Tree, from_tree, register, restore_names, to_tree, write_names


def _write(filt: UnknownInputFilter) -> Tree:
    return {"m0": filt.m0, "P0": filt.P0, "variant": filt.variant, "plant": to_tree(filt.plant), **write_names(filt)}


def _read(tree: Tree, functions: Functions) -> UnknownInputFilter:
    filt = UnknownInputFilter(from_tree(tree["plant"], functions), tree["m0"], tree["P0"], tree["variant"])
    restore_names(filt, tree)
    return filt


register(Schema("UnknownInputFilter", UnknownInputFilter, _write, _read))
