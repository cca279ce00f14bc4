"""Wave energy: hydrodynamic data, radiation fits, devices and seas. Private: import from `bilincontrol`."""

from . import _schema  # noqa: F401

__all__: list[str] = []
