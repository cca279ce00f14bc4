"""Designs for typical signals, for a sample period, with scheduled gains, or around modes that are not stable.

They work in delta form, in two phases. The first finds the least expected error (`_least_error`).
The second lowers gamma while that error stays within an allowance (`_least_gain`), and ends in the proof.
"""

__all__: list[str] = []
