"""Gramians, polytopes and certificates. Private: import from `bilincontrol`."""

__all__: list[str] = []
