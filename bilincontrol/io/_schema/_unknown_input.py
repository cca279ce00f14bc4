"""The unknown-input filter."""

from ...filters.unknown_input._filter import UnknownInputFilter, settings_of
from ._registry import Functions, Schema, Tree, from_tree, register, restore_names, to_tree, write_names


def _write(filt: UnknownInputFilter) -> Tree:
    m0, P0, variant = settings_of(filt)
    return {"m0": m0, "P0": P0, "variant": variant, "dt": filt.dt, "plant": to_tree(filt.plant), **write_names(filt)}


def _read(tree: Tree, functions: Functions) -> UnknownInputFilter:
    plant = from_tree(tree["plant"], functions)
    filt = UnknownInputFilter(plant, tree["m0"], tree["P0"], tree["variant"], dt=tree["dt"])
    restore_names(filt, tree)
    return filt


def _from_version_1(tree: Tree) -> Tree:
    """In version 1, the filter has no period of its own."""
    return {**tree, "dt": True}


register(Schema("UnknownInputFilter", UnknownInputFilter, _write, _read, _from_version_1))
