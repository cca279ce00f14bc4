"""The table of what can be saved. Each kind has a schema, which alone knows its keys in a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import control

from ...errors import ArgumentError

# Plain values by name: numbers, text, arrays, and lists and trees of them.
Tree = dict[str, Any]
# The user's functions by name. A file cannot hold them.
Functions = Mapping[str, Callable]


def _unchanged(tree: Tree) -> Tree:
    return tree


@dataclass(frozen=True)
class Schema:
    """How one kind of object becomes a tree of the current format version, and back.

    `kind` and the tree's keys are the file format: they stay when a class or a field is renamed.
    `from_version_1` brings a tree of that version up to date.
    """

    kind: str
    type: type
    write: Callable[[Any], Tree]
    read: Callable[[Tree, Functions], Any]
    from_version_1: Callable[[Tree], Tree] = _unchanged


_SCHEMAS: dict[str, Schema] = {}


def register(schema: Schema) -> None:
    _SCHEMAS[schema.kind] = schema


def to_tree(item: object) -> Tree:
    """The tree by the schema of the item's nearest class."""
    by_type = {schema.type: schema for schema in _SCHEMAS.values()}
    for cls in type(item).__mro__:
        if cls in by_type:
            return {"kind": by_type[cls].kind, **by_type[cls].write(item)}
    raise ArgumentError(
        f"save takes a plant, a filter, an online run or a StateSpace, not a {type(item).__name__}; "
        "the system comes first."
    )


def from_tree(tree: Tree, functions: Functions) -> Any:
    return _SCHEMAS[tree["kind"]].read(tree, functions)


def _nested(tree: Tree) -> dict[str, Tree]:
    """The saved objects within one, such as a Kalman filter's plant."""
    return {key: item for key, item in tree.items() if isinstance(item, dict) and "kind" in item}


def upgraded(tree: Tree, version: int) -> Tree:
    """A tree of any released version, as one of the current version."""
    if version > 1:
        return tree
    inner = {key: upgraded(item, version) for key, item in _nested(tree).items()}
    return _SCHEMAS[tree["kind"]].from_version_1({**tree, **inner})


def needed_functions(tree: Tree) -> list[str]:
    """The names of the functions that the user must give again."""
    inner = [name for item in _nested(tree).values() for name in needed_functions(item)]
    return tree.get("functions", []) + inner


def write_names(sys: Any) -> Tree:
    """A name that python-control made up, such as sys[3], is not kept."""
    generic = isinstance(sys, control.InputOutputSystem) and sys.name.startswith("sys[")
    return {"name": None if generic else sys.name, "inputs": sys.input_labels, "outputs": sys.output_labels}


def restore_names(sys: control.InputOutputSystem, tree: Tree) -> None:
    """For a filter that its constructor names after the plant, and that the user may have renamed."""
    sys.update_names(name=tree["name"] or sys.name, inputs=tree["inputs"], outputs=tree["outputs"])
