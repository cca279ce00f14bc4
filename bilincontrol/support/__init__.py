"""What every layer needs and is no mathematics: arguments, files, long jobs, plots. Private: import from `bilincontrol`."""

__all__: list[str] = []
