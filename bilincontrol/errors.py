"""The errors and the warning that bilincontrol raises."""

import importlib
import inspect
import os
import warnings
from types import ModuleType

__all__ = [
    "ArgumentError",
    "BilinearError",
    "BilinearWarning",
    "FileFormatError",
    "MissingExtraError",
    "NoCertificateError",
    "SizeError",
    "SolverError",
    "StabilityError",
]


class BilinearError(Exception):
    """Base of every error that this package raises."""


class ArgumentError(BilinearError, ValueError):
    """An argument is wrong. The message names it, the cause and the way out."""


class SizeError(ArgumentError):
    """The problem is past a stated limit, and was refused before any work."""


class StabilityError(ArgumentError):
    """The system lacks the stability that the call needs, so the result does not exist."""


class FileFormatError(ArgumentError):
    """A file cannot be read, or can be read in more than one way."""


class NoCertificateError(BilinearError):
    """No certificate of the kind asked for exists, or the conditions for one are infeasible."""


class SolverError(BilinearError):
    """A numerical method failed. This says nothing about whether a solution exists."""


class MissingExtraError(BilinearError, ImportError):
    """An optional package is needed. The message gives the command that installs it."""


class BilinearWarning(UserWarning):
    """A result was returned, but a guarantee has ended or a choice was made for you."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BilinearWarning, stacklevel=level)


def import_extra(module: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{purpose} needs the package {module}. Install it with: python -m pip install {module}"
        ) from None
