"""Plants, their signals, algebra and simulation. Private: import from `bilincontrol`."""

__all__: list[str] = []
