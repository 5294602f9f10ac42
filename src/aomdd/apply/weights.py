"""The semiring's operations on ids of values, as kernels call them.

Operations with zero and one are answered at once, which is all that Boolean functions need. Others
are looked up in a memo. If a result is missing, the kernel notes a request and goes on with
`UNKNOWN_ID`, to find the other requests of the same step. It then stops, so that Python can compute
them, and repeats the step.
"""

from __future__ import annotations

from typing import Any

from aomdd.apply.memory import (
    CHOSEN_PIVOT,
    LOW,
    NEEDS_VALUES,
    NO_PIVOT,
    PIVOT_RULE,
    REQUEST_TOP,
    SHIFT,
    STATUS,
    Memory,
    edge_of,
    mixed,
)
from aomdd.arithmetic.value_table import ID_BITS, ONE_ID, UNKNOWN_ID, ZERO_ID
from aomdd.support.jit import helper

ADD, MULTIPLY, DIVIDE, PIVOT, SUM_OF_ONES = range(1, 6)
ID_MASK = (1 << ID_BITS) - 1


@helper
def memo_place(memo: Any, key: int) -> int:
    """Return the place in the memo that has this key, or else the free place for it."""
    mask = len(memo) - 2
    place = mixed(0, key) << 1 & mask
    while memo[place] != key and memo[place] != 0:
        place = (place + 2) & mask
    return place


@helper
def memoised(m: Memory, operation: int, a: int, b: int) -> int:
    """Return the result of an operation from the memo, or request it and return `UNKNOWN_ID`."""
    key = (operation << ID_BITS | a) << ID_BITS | b
    place = memo_place(m.memo, key)
    if m.memo[place] == key:
        return m.memo[place + 1]
    top = m.registers[REQUEST_TOP]
    if top < len(m.requests) and (operation == SUM_OF_ONES or UNKNOWN_ID not in (a, b)):
        m.requests[top] = key
        m.registers[REQUEST_TOP] = top + 1
        m.registers[STATUS] = NEEDS_VALUES
    return UNKNOWN_ID


@helper
def plus(m: Memory, a: int, b: int) -> int:
    """Return the sum of two values that are not zero."""
    return memoised(m, ADD, min(a, b), max(a, b))


@helper
def times(m: Memory, a: int, b: int) -> int:
    """Return the product of two values."""
    if a <= ONE_ID or b <= ONE_ID:
        return a * b
    return memoised(m, MULTIPLY, min(a, b), max(a, b))


@helper
def quotient(m: Memory, a: int, b: int) -> int:
    """Return a value divided by a pivot."""
    if b == ONE_ID or a == ZERO_ID:
        return a
    return ONE_ID if a == b else memoised(m, DIVIDE, a, b)


@helper
def pivot(m: Memory, a: int, b: int) -> int:
    """Return the constant that is factored out of two values. Only two zeros give zero."""
    rule = m.registers[PIVOT_RULE]
    if rule == NO_PIVOT:
        return ONE_ID
    if a == ZERO_ID:
        return b
    if rule != CHOSEN_PIVOT or b == ZERO_ID or a == b:
        return a
    return memoised(m, PIVOT, a, b)


@helper
def scaled(m: Memory, weight: int, edge: int) -> int:
    """Return an edge multiplied by a value."""
    return edge if weight == ONE_ID else edge_of(times(m, weight, edge >> SHIFT), edge & LOW)
