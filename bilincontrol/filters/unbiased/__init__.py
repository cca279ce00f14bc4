"""Unbiased functional filters. Private: import from `bilincontrol`.

In the order of a design: `_arguments` turns a plant and the options into a `_problem`, and
`_units` scales it. `_parametrisation` lists all unbiased filters. `_design` chooses among them by
solving `_programs`, whose `_inequalities` `_certificate` checks again. `_filter` holds the result,
and runs it by its `_equations`. `_api` has the public calls.
"""

__all__: list[str] = []
