"""What a saved file holds, kind by kind. Private: import from `bilincontrol`."""

__all__: list[str] = []
