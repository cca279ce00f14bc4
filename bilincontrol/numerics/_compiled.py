"""The one door to numba, which is imported on first use."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_waiting: list[Callable[..., Any]] = []
_lock = threading.Lock()


def helper(function: Function) -> Function:
    """Mark a function that kernels call."""
    _waiting.append(function)
    return function


@functools.cache
def compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Return the kernel as machine code, cached on disk wherever that can be written."""
    import numba.extending

    options = {"error_model": "numpy", "fastmath": {"contract"}}
    with _lock:
        while _waiting:
            numba.extending.register_jitable(forceinline=True, **options)(_waiting.pop())
    plain = numba.njit(nogil=True, **options)(kernel)
    try:
        cached = numba.njit(cache=True, nogil=True, **options)(kernel)
    except RuntimeError:  # no folder for the cache
        return plain

    def run(*arguments: Any) -> Any:
        nonlocal cached
        try:
            return cached(*arguments)
        except OSError:  # the folder exists, but is full or lost its permissions
            cached = plain
            return plain(*arguments)

    return run
