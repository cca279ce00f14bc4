"""H-infinity predictors for multiplicative noise. Private: import from `bilincontrol`."""

__all__: list[str] = []
