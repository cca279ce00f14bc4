"""The filter for Ito systems with an unknown input. Private: import from `bilincontrol`."""

__all__: list[str] = []
