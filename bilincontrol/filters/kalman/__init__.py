"""The time-varying Kalman filter. Private: import from `bilincontrol`."""

__all__: list[str] = []
