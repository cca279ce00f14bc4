"""The saved format: flat variables, and a JSON manifest that says how they form a tree."""

import hashlib
import json
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import FileFormatError

FORMAT_VERSION = 2
VERSION_KEY = "bilincontrol_format"
MANIFEST_KEY = "bilincontrol_manifest"


def _digest(item: Any) -> str:
    parts = (item.indptr, item.indices, item.data) if sp.issparse(item) else (item,)
    return hashlib.sha256(
        b"".join(np.ascontiguousarray(np.asarray(part, "<f8") + 0.0).tobytes() for part in parts)
    ).hexdigest()[:16]


def _canonical(M: Any) -> Any:
    M = sp.csr_array(M, dtype=float, copy=True)
    M.check_format(full_check=True)
    M.sum_duplicates()
    M.eliminate_zeros()
    return M


class Writer:
    """For MATLAB, a list of matrices is a cell and a sparse matrix is itself. For NumPy, both are split up."""

    def __init__(self, matlab: bool) -> None:
        self._matlab, self.variables = matlab, dict[str, Any]()

    def flatten(self, tree: dict[str, Any]) -> dict[str, Any]:
        manifest = {key: self._node(key, item) for key, item in tree.items()}
        return {**self.variables, VERSION_KEY: float(FORMAT_VERSION), MANIFEST_KEY: json.dumps(manifest)}

    def _node(self, name: str, item: Any) -> Any:
        if isinstance(item, dict):
            return {"dict": {key: self._node(f"{name}_{key}", entry) for key, entry in item.items()}}
        if isinstance(item, list) and item and not isinstance(item[0], str | int | float):
            nodes = [self._node(f"{name}_{k}", entry) for k, entry in enumerate(item, 1)]
            if self._matlab and not isinstance(item[0], dict):
                self.variables[name] = self._cell([self.variables.pop(f"{name}_{k + 1}") for k in range(len(item))])
            return {"list": nodes}
        if sp.issparse(item):
            item = _canonical(item)
            split = {f"{name}_{part}": getattr(item, part) for part in ("data", "indices", "indptr")}
            self.variables.update({name: sp.csc_matrix(item)} if self._matlab else split)
            return {"sparse": item.shape, "digest": _digest(item)}
        if isinstance(item, np.ndarray):
            self.variables[name] = item
            return {"array": item.shape, "integer": item.dtype.kind == "i", "digest": _digest(item)}
        item = item.item() if isinstance(item, np.generic) else item
        if isinstance(item, list) and item and isinstance(item[0], str):
            self.variables[name] = self._cell(item) if self._matlab else np.array(item)
        elif item is not None:
            self.variables[name] = (
                item if isinstance(item, str) else np.array(-1 if name == "dt" and item is True else item, float)
            )
        return {"value": item}

    @staticmethod
    def _cell(items: list[Any]) -> Any:
        cell = np.empty((1, len(items)), object)
        for k, item in enumerate(items):
            cell[0, k] = item
        return cell


class Reader:
    """`intact` says whether the variables still are what the manifest describes."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self._variables, self.intact = dict(variables), True
        version = float(np.ravel(variables[VERSION_KEY])[0])
        if version > FORMAT_VERSION:
            raise FileFormatError(
                f"The file has format version {version:g}, and this bilincontrol reads up to {FORMAT_VERSION}. "
                "It was saved by a newer release: upgrade bilincontrol."
            )
        self.version = int(version)
        self.tree = {key: self._item(key, node) for key, node in json.loads(variables[MANIFEST_KEY]).items()}

    def _item(self, name: str, node: dict[str, Any]) -> Any:
        stored = self._variables.get(name)
        if "dict" in node:
            return {key: self._item(f"{name}_{key}", entry) for key, entry in node["dict"].items()}
        if "list" in node:
            self._variables.update({f"{name}_{k}": entry for k, entry in enumerate(stored or (), 1)})
            self.intact &= stored is None or len(stored) == len(node["list"])
            return [self._item(f"{name}_{k}", entry) for k, entry in enumerate(node["list"], 1)]
        if "value" in node:
            if type(node["value"]) in (int, float):
                self.intact &= bool(np.array_equal(np.ravel(self._variables[name]), [node["value"]]))
            return node["value"]
        if "sparse" in node and stored is None:
            parts = tuple(self._variables[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
            stored = sp.csr_array(parts, shape=tuple(node["sparse"]))
        if sp.issparse(stored):
            item = _canonical(stored)
        else:
            item = np.array(self._variables[name], int if node.get("integer") else float, order="C")
            shape = node["array" if "array" in node else "sparse"]
            item = item.reshape(shape) if item.size == np.prod(shape) else item
        self.intact &= _digest(item) == node["digest"]
        return item
