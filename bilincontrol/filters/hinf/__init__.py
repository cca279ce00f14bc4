"""The certified H-infinity filter. Private: import from `bilincontrol`.

`_api` reads the arguments, and `_task` turns a plant into an estimation problem and a design back
into a filter. Between them, a design takes one of two roads:

- `_observer`: the full-order observer, which is convex. It comes from `_observer_lmi` or, at any
  size, from `_observer_riccati`.
- `_lower_order`: any other filter, a local optimum from `_starts`. It comes from `_frequency`,
  which tunes a `_filter_loop`, or from the alternating LMIs of `_alternation`.

`_lower_bound` says how much better any filter could be.
"""

__all__: list[str] = []
