"""The only module that imports numba. It does so on first use, since the import is slow.

numba's cache on disk notices a change to a kernel's own file only. After editing a helper in
another file, delete the ``*.nbi`` files in the kernel's ``__pycache__``.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, as in C. Of the fast-math liberties only the fused
# multiply-add is taken: the others would drop the tests for NaN that mark a missed sample.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}

_unregistered: list[Callable[..., Any]] = []
_lock = threading.Lock()


def helper(function: Function) -> Function:
    """Mark a function that kernels call. It stays a plain Python function."""
    _unregistered.append(function)
    return function


@functools.cache
def compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Return the kernel as machine code, cached on disk wherever that can be written."""
    import numba.extending

    with _lock:
        while _unregistered:
            # Helpers allocate nothing, so they need no reference counts, which would cost more than a small step.
            numba.extending.register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(_unregistered.pop())
    uncached = numba.njit(nogil=True, **_OPTIONS)(kernel)
    try:
        current = numba.njit(cache=True, nogil=True, **_OPTIONS)(kernel)
    except RuntimeError:  # no folder for the cache
        return uncached

    def run(*arguments: Any) -> Any:
        nonlocal current
        try:
            return current(*arguments)
        except OSError:  # the folder exists, but is full or lost its permissions
            current = uncached
            return uncached(*arguments)

    return run
