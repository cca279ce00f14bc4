"""Judging filters by simulation: Monte Carlo runs and worst cases. Private: import from `bilincontrol`."""

__all__: list[str] = []
