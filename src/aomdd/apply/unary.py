"""The rules that rewrite one function: substitution of variables, and their elimination.

`Memory.actions` says what to do. Its first part has, for each level and for the terminal's, the
next level at or after it that has an action. For a substitution, the second part has for each such
level the place of a record in the same array:

- ``[FIX, state]`` fixes the variable.
- ``[level, state, state, ...]`` replaces it by the variable of that level. For each state of the
  new variable, the record has the matching state of the old one.

The place 0 means that the variable stays, but that its nodes are made again.
"""

from __future__ import annotations

from aomdd.apply.memory import (
    ACTIONS_ID,
    IDEMPOTENT,
    LOW,
    ONE,
    SHIFT,
    ZERO,
    Memory,
    head_of,
    is_and,
    level_of,
    tail_of,
)
from aomdd.apply.nodes import make_node
from aomdd.apply.tasks import (
    MAKE,
    PENDING,
    PLACE,
    PRODUCT,
    PUSH,
    SUBSTITUTE,
    SUM,
    SUM_OUT,
    push,
    push_fold,
    recall,
)
from aomdd.apply.weights import SUM_OF_ONES, memoised, times
from aomdd.support.jit import helper

FIX = -1


@helper
def substitute(m: Memory, top: int, edge: int) -> tuple[int, int]:
    """Fix and rename variables, all at the same time. The edge may lead to raw nodes."""
    node, level, last = edge & LOW, level_of(m, edge), len(m.ends) - 1
    if m.actions[level] >= (last if is_and(m, node) else m.ends[level]):
        return edge, top
    result, top = recall(m, top, SUBSTITUTE, node, m.registers[ACTIONS_ID], edge >> SHIFT)
    if result != PENDING:
        return result, top
    if is_and(m, node):
        top = push_fold(m, top, PRODUCT, SUBSTITUTE, tail_of(m, node), 0)
        return PENDING, push(m, top, SUBSTITUTE, head_of(m, node), 0, 0)
    record = m.actions[last + 1 + level]
    if record and m.actions[record] == FIX:
        return PENDING, push(m, top, SUBSTITUTE, m.nodes[node + 1 + m.actions[record + 1]], 0, 0)
    top = push(m, top, PLACE, m.actions[record] if record else level, 0, 0)
    for state in range(m.sizes[level] - 1, -1, -1):
        old_state = m.actions[record + 1 + state] if record else state
        top = push(m, top, SUBSTITUTE, m.nodes[node + 1 + old_state], 0, 0)
    return PENDING, top


@helper
def is_above_results(m: Memory, level: int, first: int) -> bool:
    """Return True if a level precedes those of the results from `first` on, one for each state."""
    is_above = True
    for state in range(m.sizes[level]):
        is_above &= level < level_of(m, m.results[first + state])
    return is_above


@helper
def place_by_sum(m: Memory, top: int, level: int, first: int) -> int:
    """Push the sum of the results from `first` on, each times the indicator of its states."""
    size = m.sizes[level]
    for state in range(size):
        result, earlier = m.results[first + state], state - 1
        while result != ZERO and earlier >= 0 and m.results[first + earlier] != result:
            earlier -= 1
        if result != ZERO and earlier < 0:  # equal results share one term
            for other in range(size):
                m.row[other] = ONE if m.results[first + other] == result else ZERO
            top = push_fold(m, top, SUM, PRODUCT, make_node(m, level), result)
    return push(m, top, PUSH, ZERO, 0, 0)


@helper
def eliminate(m: Memory, top: int, call: int, edge: int, span: int) -> tuple[int, int]:
    """Apply `SUM_OUT` or `PRODUCT_OUT` to the levels that have an action.

    `span` is ``start << SHIFT | stop``, the range of levels that this call accounts for. It matters
    for a sum over a variable that the edge skips, which multiplies by its number of states.
    """
    node, level = edge & LOW, level_of(m, edge)
    start, stop = m.actions[span >> SHIFT], m.actions[span & LOW]
    end = m.ends[level]
    if m.registers[IDEMPOTENT]:
        start, stop = m.actions[level], stop if is_and(m, node) else m.actions[end]
    if start >= stop or edge == ZERO:
        return edge, top
    weight = edge >> SHIFT
    if start < level:
        weight = times(m, weight, memoised(m, SUM_OF_ONES, m.sizes[start], 0))
    key = m.registers[ACTIONS_ID] << SHIFT | node
    result, top = recall(m, top, call, key, start << SHIFT | stop, weight)
    if result != PENDING:
        return result, top
    if start < level:
        return PENDING, push(m, top, call, node | ONE, (start + 1) << SHIFT | stop, 0)
    if is_and(m, node) or m.actions[end] < stop:
        top = push_fold(m, top, PRODUCT, call, tail_of(m, node), end << SHIFT | stop)
        return PENDING, push(m, top, call, head_of(m, node), level << SHIFT | end, 0)
    below = (level + 1) << SHIFT | end
    if start != level:
        top = push(m, top, MAKE, level, 0, 0)
    for state in range(m.sizes[level] - 1, -1, -1):
        arc = m.nodes[node + 1 + state]
        if start == level and state:
            top = push_fold(m, top, SUM if call == SUM_OUT else PRODUCT, call, arc, below)
        else:
            top = push(m, top, call, arc, below, 0)
    return PENDING, top
