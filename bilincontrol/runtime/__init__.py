"""What runs a filter: its base class, online steps, kernels and C. Private: import from `bilincontrol`."""

__all__: list[str] = []
