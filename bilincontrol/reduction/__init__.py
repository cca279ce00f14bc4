"""Model reduction. Private: import from `bilincontrol`."""

__all__: list[str] = []
