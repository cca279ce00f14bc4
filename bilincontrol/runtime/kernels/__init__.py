"""The filters' own steps, in the subset of Python that `numerics.kernels` describes.

Private: import from `bilincontrol`.
"""

__all__: list[str] = []
