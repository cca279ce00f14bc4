"""Claims, the ways to prove them, and their check. Private: import from `bilincontrol`."""

__all__: list[str] = []
