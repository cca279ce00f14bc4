"""The filter base and the filter families. Private: import from `bilincontrol`."""

__all__: list[str] = []
