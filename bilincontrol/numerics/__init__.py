"""Matrices in, matrices out. Private: import from `bilincontrol`."""

__all__: list[str] = []
