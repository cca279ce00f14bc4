"""The certified H-infinity filter. Private: import from `bilincontrol`."""

__all__: list[str] = []
