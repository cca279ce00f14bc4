"""What a saved file holds, kind by kind. Private: import from `bilincontrol`.

Each module registers the schemas of its kinds when it is imported. `waves` registers its own.
"""

from . import _fixed_gain, _hinf, _kalman, _online, _random_systems, _stochastic, _systems, _unbiased, _unknown_input  # noqa: F401

__all__: list[str] = []
