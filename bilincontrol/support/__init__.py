"""Checks of arguments, files, long jobs and plots, for every layer. Private: import from `bilincontrol`."""

__all__: list[str] = []
