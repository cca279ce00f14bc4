"""Save plants and filters."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..errors import ArgumentError, SizeError
from ..support._files import replace_files
from ._format import Writer
from ._schema._registry import to_tree
from ._variables import MAX_BYTES


def save(sys: Any, path: str | os.PathLike) -> None:
    """Save a plant or a filter, so that ``load(path)`` gives it back whole.

    The file holds plain variables such as A, N (a cell), B, C, D, dt and gamma, and no pickle.
    Functions are not saved; `load` asks for them. A failed write leaves an older file as it was.

    Parameters
    ----------
    sys : plant, filter or control.StateSpace
    path : str or path
        Ending in .mat or .npz.

    Examples
    --------
    >>> bc.save(bc.models.example1(), folder / "plant.mat")
    >>> bc.load(folder / "plant.mat").targets
    ['z[0]']
    """
    tree = to_tree(sys)
    if not isinstance(path, str | os.PathLike) or (suffix := Path(path).suffix.lower()) not in (
        ".mat",
        ".npz",
    ):
        raise ArgumentError(f"path must be a file name that ends in .mat or .npz, not {path!r}.")
    variables, buffer = Writer(suffix == ".mat").flatten(tree), io.BytesIO()
    entries = [
        entry
        for item in variables.values()
        for entry in (item.ravel() if getattr(item, "dtype", None) == np.dtype(object) else [item])
    ]
    if sum(16 * item.nnz if hasattr(item, "nnz") else np.asarray(item).nbytes for item in entries) > 0.95 * MAX_BYTES:
        raise SizeError(
            f"The file would pass the {MAX_BYTES / 1e9:g} GB that load reads; reduce the model, or keep it sparse."
        )
    if suffix == ".mat":
        scipy.io.savemat(buffer, variables, do_compression=True, oned_as="column")
    else:
        np.savez_compressed(buffer, **variables)
    replace_files({Path(path).expanduser(): buffer.getvalue()})
