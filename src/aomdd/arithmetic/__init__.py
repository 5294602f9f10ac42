"""A semiring's operations on whole arrays, and the representations of its values.

A `Semiring` defines its operations on single values. The rest of aomdd works on NumPy arrays, and
sees a semiring only through an `Arithmetic`. This package finds out what a semiring's operations
compute, and chooses the fastest representation of its values that gives the same answers.

The interface, and what is built on it:

- `base`: the `Arithmetic` interface. Start here.
- `choice`: chooses the arithmetic for a semiring and a model's entries.
- `homomorphisms`: maps the values of one arithmetic into another, to count, weigh or rank them.
- `selective`: comparisons under a selective sum.
- `value_table`: integer ids for values, on which `single_values` computes one at a time.

The representations:

- `floats`: real weights, as floats or as the extended floats of `extended_float`.
- `costs`: costs and scores, which add up.
- `truths`: truth values.
- `counts`: exact counts, and histograms of values.
- `general`: any other semiring. It uses `elementwise` to apply a plugin's operations to arrays,
  `rounding` to compare values that hold floats, and the checks in `commutativity` and `underflow`.
  For Python objects it also uses `memoising` and `dtype_advice`.

The analysis and compilation of a plugin's operations:

- `recording`: finds the expression (the record) that an operation computes, by symbolic execution.
- `inspection`: reads bytecode, for what symbolic execution cannot see.
- `properties`: proves properties of a semiring from its records.
- `hazards`: finds where machine numbers would give other results than Python's.
- `scalar`: turns records into functions that kernels can call.
- `fusing`: decides when compiling those functions is worth the time.
"""
