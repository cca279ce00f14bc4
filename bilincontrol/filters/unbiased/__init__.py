"""Unbiased functional filters. Private: import from `bilincontrol`."""

__all__: list[str] = []
