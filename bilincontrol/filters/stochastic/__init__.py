"""H-infinity and mixed H2/H-infinity predictors for multiplicative noise. Private: import from `bilincontrol`.

Read in this order:

- `_inequalities`: the LMI, from the stochastic bounded-real lemma.
- `_variables`: the change of variables that makes it linear, and the recovery of the filter.
- `_scaling`: the units in which the solver sees it.
- `_design`: solve, check, and explain a failure.
- `_api` and `_filter`: the user's arguments, and the result.
"""

__all__: list[str] = []
