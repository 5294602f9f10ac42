"""The rules of APPLY for two functions: the product, the sum, and the Boolean connectives.

The product is Algorithm 1 of Mateescu and Dechter (2007). The other operations do not distribute
over independent branches. They factor out the branches that both operands share, and expand the
rest one variable at a time, as on a chain (Bryant 1986). `make_node` then splits the result into
branches again, or finds that it does not factorise.
"""

from __future__ import annotations

from aomdd.apply.memory import (
    BOOLEAN,
    BRANCHING,
    LOW,
    ONE,
    SHIFT,
    ZERO,
    Memory,
    edge_of,
    head_of,
    level_of,
    tail_of,
)
from aomdd.apply.nodes import cofactor, from_level, prepended
from aomdd.apply.tasks import COMBINE, MAKE, PENDING, PRODUCT, PUSH, SUM, push, push_fold, recall
from aomdd.apply.weights import pivot, plus, quotient, scaled, times
from aomdd.arithmetic.value_table import ONE_ID
from aomdd.support.jit import helper


@helper
def binary(m: Memory, top: int, operation: int, a: int, b: int) -> tuple[int, int]:
    """Apply `PRODUCT`, `SUM` or a connective to two edges."""
    if operation == PRODUCT:
        result, weight, a, b = _product_case(m, a, b)
    elif operation == SUM:
        result, weight, a, b = _sum_case(m, a, b)
    else:
        result, weight = _connective_case(operation, a, b), ONE_ID
    if result == PENDING:
        result, top = recall(m, top, operation, a, b, weight)
    if result != PENDING:
        return result, top
    level = min(level_of(m, a), level_of(m, b))
    if m.registers[BRANCHING]:
        if operation == PRODUCT:
            result, after = _by_groups(m, top, level, a, b)
        else:
            after = _with_shared_branch(m, top, operation, a, b)
        if result != PENDING or after != top:
            return result, after
    top = push(m, top, MAKE, level, 0, 0)
    for state in range(m.sizes[level] - 1, -1, -1):
        first = scaled(m, a >> SHIFT, cofactor(m, a, level, state))
        second = scaled(m, b >> SHIFT, cofactor(m, b, level, state))
        top = push(m, top, operation, first, second, 0)
    return PENDING, top


@helper
def _product_case(m: Memory, a: int, b: int) -> tuple[int, int, int, int]:
    """Return a product if it is a terminal case. Else return `PENDING`, a weight and two operands.

    The product is that weight times the product of those operands, which are in a standard form so
    that the computed table finds more.
    """
    weight = times(m, a >> SHIFT, b >> SHIFT)
    a, b = min(a & LOW, b & LOW), max(a & LOW, b & LOW)
    if not weight or not a or (a == b and m.registers[BOOLEAN]):
        return edge_of(weight, b), weight, a, b
    return PENDING, weight, a | ONE, b | ONE


@helper
def _sum_case(m: Memory, a: int, b: int) -> tuple[int, int, int, int]:
    """Return for a sum what `_product_case` returns for a product."""
    if a & LOW > b & LOW:
        a, b = b, a
    if a == ZERO or b == ZERO:
        return a | b, ONE_ID, a, b
    if m.registers[BOOLEAN]:
        return a if a in (ONE, b) else PENDING, ONE_ID, a, b
    if a & LOW == b & LOW:
        return edge_of(plus(m, a >> SHIFT, b >> SHIFT), a), ONE_ID, a, b
    weight = pivot(m, a >> SHIFT, b >> SHIFT)
    a = edge_of(quotient(m, a >> SHIFT, weight), a)
    b = edge_of(quotient(m, b >> SHIFT, weight), b)
    return PENDING, weight, a, b


@helper
def _connective_case(table: int, a: int, b: int) -> int:
    """Return the result of a connective if it is a constant or an operand, and else `PENDING`."""
    if not a & LOW:
        if_false, if_true, other = 2 * (a >> SHIFT), 2 * (a >> SHIFT) + 1, b
    elif not b & LOW:
        if_false, if_true, other = b >> SHIFT, (b >> SHIFT) + 2, a
    elif a == b:
        if_false, if_true, other = 0, 3, a
    else:
        return PENDING
    if_false, if_true = table >> if_false & 1, table >> if_true & 1
    if if_false == if_true or not other & LOW:
        return (if_true if other else if_false) << SHIFT
    return other if if_true else PENDING


@helper
def _by_groups(m: Memory, top: int, level: int, a: int, b: int) -> tuple[int, int]:
    """Split a product into the group in the subtree of `level`, and the rest (line 13).

    Return `PENDING` and the same top if there is only one group.
    """
    end = m.ends[level]
    if level_of(m, a) != level:
        a, b = b, a
    rest_of_a, rest_of_b = tail_of(m, a), from_level(m, b, end)
    if rest_of_a == ONE and rest_of_b == ONE:
        return PENDING, top
    if rest_of_a == ONE and rest_of_b == b:
        return prepended(m, a, end, b), top
    top = push_fold(m, top, PRODUCT, PRODUCT, rest_of_a, rest_of_b)
    return PENDING, push(m, top, PRODUCT, head_of(m, a), prepended(m, b, end, ONE), 0)


@helper
def _with_shared_branch(m: Memory, top: int, operation: int, a: int, b: int) -> int:
    """Factor out the first meta-node that two lists share, if there is one. Return the new top."""
    if operation != SUM and operation & 1:  # the connective is true where the shared part is false
        return top
    first, second = a, b
    while first & LOW and second & LOW and head_of(m, first) != head_of(m, second):
        if level_of(m, first) <= level_of(m, second):
            first = tail_of(m, first)
        else:
            second = tail_of(m, second)
    if not (first & LOW and second & LOW):
        return top
    level = level_of(m, first)
    a = edge_of(a >> SHIFT, prepended(m, a, level, tail_of(m, first)))
    b = edge_of(b >> SHIFT, prepended(m, b, level, tail_of(m, second)))
    top = push(m, top, COMBINE, PRODUCT, 0, 0)
    top = push(m, top, PUSH, head_of(m, first), 0, 0)
    return push(m, top, operation, a, b, 0)
