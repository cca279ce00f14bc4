"""Model files and logged records. Private: import from `bilincontrol`."""

__all__: list[str] = []
