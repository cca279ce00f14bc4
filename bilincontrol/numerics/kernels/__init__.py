"""The steps of every filter, written once: numba compiles them, and `to_c` translates them to C.

They therefore keep to a subset of Python: int and float scalars, `for` over `range`, `if`,
`break`, `continue`, arrays indexed down to an entry or a row, and calls of other kernels.
The annotation of an array gives its shape after the first axis. Only a record kernel, which
loops over `count` samples, allocates. No loop's length depends on the data without a cap.
"""

__all__: list[str] = []
