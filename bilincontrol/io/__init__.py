"""Model files, records and hydrodynamic data. Private: import from `bilincontrol`."""

__all__: list[str] = []
