"""Tell the author of a semiring, once, when declaring a dtype would speed up a slow job."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from aomdd.arithmetic.recording import DOUBLE, Unrecordable, record_of
from aomdd.semirings.base import Semiring
from aomdd.support.arrays import Array, Operation
from aomdd.support.errors import warn

_SLOW_JOB = 1_000_000  # a job with this many products of Python objects takes a second or more

_operations_done: Counter[str] = Counter()  # by the semiring's name


def advising(semiring: Semiring, operation: Operation) -> Operation:
    """Wrap an operation on arrays of Python floats, so that it counts its work and gives advice."""

    def counted(a: Array, b: Array) -> Array:
        results, before = operation(a, b), _operations_done[semiring.name]
        _operations_done[semiring.name] = after = before + np.size(results)
        if before < _SLOW_JOB <= after and (declaration := _helpful_dtype(semiring)):
            warn(
                f"the semiring {semiring.name!r} computes on Python objects, which is slow for "
                f"this much work; with `dtype = {declaration}` it would run on arrays"
            )
        return results

    return counted


def _helpful_dtype(semiring: Semiring) -> str | None:
    """Return the declaration of a dtype with which the operations run on arrays, or None."""
    one = semiring.one
    parts = one if isinstance(one, tuple) else (one,)
    if not all(isinstance(part, int | float) for part in parts):
        return None
    dtype: np.dtype[Any] = DOUBLE
    declaration = "float"
    if isinstance(one, tuple):
        dtype = np.dtype([(f"f{place}", DOUBLE) for place in range(len(one))])
        declaration = f"({', '.join(['float'] * len(one))}{',' * (len(one) == 1)})"
    try:
        record_of(semiring.add, dtype)
        record_of(semiring.multiply, dtype)
    except Unrecordable:
        return None
    return declaration
