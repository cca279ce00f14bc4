"""Wave energy: hydrodynamic data, radiation fits, devices and seas. Private: import from `bilincontrol`."""

__all__: list[str] = []
