"""The steps of plants and filters, written once: numba compiles them, and `to_c` translates them to C.

They therefore keep to a subset of Python, and the translation refuses the rest:

- Scalars are int, float or bool, and a variable keeps its type. One side of `/` is a float.
- Statements are assignments, `if`, `for` over a `range` with the step 1 or -1, `break`,
  `continue`, `return`, and calls of other kernels with positional arguments.
- Expressions use +, -, *, /, single comparisons, `and`, `or`, `not`, `a if test else b`, `abs`,
  `min`, `max`, `int`, `math.sqrt`, `math.ceil`, `math.isfinite`, and the module's constants.
- The annotation of an array gives its shape after the first axis. An array is indexed down to an
  entry, or down to a row or a matrix in a call.
- Only a record kernel, which loops over `count` samples, allocates, with `np.zeros` at its top.
  A helper gets its work space as arguments.

No loop's length depends on the data without a cap, so the exported step does bounded work.
"""

__all__: list[str] = []
