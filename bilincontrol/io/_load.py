"""Load plants and filters, from this package's files and from other programs'."""

import os
from typing import Any

from ..errors import ArgumentError, BilinearError, FileFormatError, warn
from ..systems._bilinear import BilinearSS
from ._foreign import ROLES, foreign_system
from ._format import MANIFEST_KEY, VERSION_KEY, Reader
from ._schema._registry import from_tree, needed_functions, upgraded
from ._variables import read_variables

_SETTINGS = ("dt", "ubounds", "disturbances", "targets", "inputs", "outputs", "states", "name")


def _saved(variables: dict[str, Any], keywords: dict[str, Any]) -> Any:
    try:
        reader = Reader(variables)
        tree = upgraded(reader.tree, reader.version)
        needed = needed_functions(tree)
        if missing := [name for name in needed if name not in keywords]:
            raise ArgumentError(f"The file holds no functions, so give them again: load(path, {missing[0]}=...).")
        if not reader.intact:
            if tree["kind"] not in ("BilinearSS", "StateSpace") or "dt" not in variables:
                raise FileFormatError(
                    "The file was changed after it was saved, so its bounds prove nothing. "
                    'To read its matrices as a plain system, pass A="A".'
                )
            warn("The file was changed after it was saved; its matrices are read as they are now.")
            step = float(variables["dt"].item())
            tree.update(reduction=None, dt=True if step == -1 else step)
        result = from_tree(tree, {name: keywords.pop(name) for name in needed})
    except BilinearError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise FileFormatError(f"The file is damaged, or lacks the variable {error}; save it again.") from error
    if keywords and (type(result) is not BilinearSS or keywords.keys() - set(_SETTINGS)):
        raise ArgumentError(f"A saved {tree['kind']} is complete, and takes no {sorted(keywords)}; leave them out.")
    return result.replace(**keywords) if keywords else result


def load(
    path: str | os.PathLike,
    *,
    struct: str | None = None,
    separate: bool = False,
    pages_axis: int | None = None,
    **keywords: Any,
) -> Any:
    """Load what `save` wrote, or find ``E x' = A x + sum_i u_i N_i x + B u,  y = C x + D u`` in another file.

    It reads .mat files up to v7.3, .npz files, and Matrix Market sets. The matrices may stand at
    top level or in a struct, in either letter case. N may be a cell, n x n x m pages, N1..Nm, an
    n x nm block, or absent. A variable Ts or dt gives the sample time, and ubounds the bounds.

    Parameters
    ----------
    path : str or path
        For Matrix Market: the folder, any file of the set, or their common stem.
    struct : str, optional
        The struct to read, where several hold a system; "" for the top level.
    separate : bool
        If True, the bilinear inputs are others than B's, and come before them.
    pages_axis : {0, 2}, optional
        Which axis of a cubic N in an .npz file counts the inputs.
    **keywords
        ``A="Ar"`` and the like name other variables; ``N=["-A1", "-A2"]`` lists them, with a sign
        if need be, and an array stands for itself. With ``L=``, the notation is that of
        `estimation_plant`. The keywords of `bss` set dt, bounds, roles and names. For a saved
        system, give its functions again, as in ``nonlinearity=f``.

    Returns
    -------
    plant or filter

    Raises
    ------
    FileFormatError
        If the file holds no system, or could be read in two ways. It lists what the file holds.

    Examples
    --------
    >>> np.savez(folder / "model.npz", a=[[-1]], b=[[1]], c=[[2]], N1=[[0.5]])
    >>> bc.load(folder / "model.npz", ubounds=(0, 1)).N
    [array([[0.5]])]
    """
    variables, fmt = read_variables(path)
    if (VERSION_KEY in variables or MANIFEST_KEY in variables) and not isinstance(keywords.get("A"), str):
        return _saved(variables, keywords)
    if unknown := keywords.keys() - {*ROLES, *_SETTINGS}:
        raise ArgumentError(f"load does not know the keywords {sorted(unknown)}; choose from {[*ROLES, *_SETTINGS]}.")
    if pages_axis not in (None, 0, 2):
        raise ArgumentError(f"pages_axis must be 0 or 2, not {pages_axis!r}.")
    return foreign_system(variables, fmt, struct, separate, pages_axis, keywords)
