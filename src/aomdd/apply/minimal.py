"""The rules that find the minimal solutions of a Boolean function (Rauzy 1993).

A solution is read as the set of its true variables, and state 1 must be the true one. The results
are families of such sets, as zero-suppressed diagrams (Minato 1993) on the chain of the levels: a
variable that an edge skips is false. Rauzy's algorithm is for ordered decision diagrams. Here the
minimal solutions of an AND node are the unions of those of its branches.
"""

from __future__ import annotations

from aomdd.apply.memory import LOW, ONE, TAG_BITS, ZERO, Memory, is_and, level_of
from aomdd.apply.nodes import unique
from aomdd.apply.tasks import (
    JOIN,
    MAKE_FAMILY,
    MINIMAL,
    PENDING,
    PUSH,
    WITHOUT,
    push,
    push_fold,
    recall,
)
from aomdd.arithmetic.value_table import ONE_ID
from aomdd.support.jit import helper


@helper
def make_family(m: Memory, level: int) -> int:
    """Return the family of the sets in ``row[0]``, and those in ``row[1]`` with one more member."""
    return m.row[0] if m.row[1] == ZERO else unique(m, level << TAG_BITS, m.row, 2)


@helper
def on_families(m: Memory, top: int, call: int, a: int, b: int) -> tuple[int, int]:
    """Apply one of three calls.

    - `MINIMAL` gives the minimal solutions of the function `a`.
    - `JOIN` gives the unions of a set of `a` and a set of `b`, whose levels all come later.
    - `WITHOUT` gives the sets of `a` that contain no set of `b`, in which none contains another.
    """
    if call == WITHOUT and b in (ONE, a):
        return ZERO, top
    if call == JOIN and (a == ONE or b == ZERO):
        return b, top
    if not a & LOW or (call != MINIMAL and not b & LOW):
        return a, top
    result, top = recall(m, top, call, a, b, ONE_ID)
    if result != PENDING:
        return result, top
    level, low, high = level_of(m, a), m.nodes[(a & LOW) + 1], m.nodes[(a & LOW) + 2]
    if is_and(m, a):
        top = push_fold(m, top, JOIN, MINIMAL, high, 0)
        return PENDING, push(m, top, MINIMAL, low, 0, 0)
    if call == WITHOUT and level_of(m, b) < level:
        return PENDING, push(m, top, WITHOUT, a, m.nodes[(b & LOW) + 1], 0)
    top = push(m, top, MAKE_FAMILY, level, 0, 0)
    if call == MINIMAL:
        # A solution needs the variable only if the rest of it contains no solution without it.
        top = push_fold(m, top, WITHOUT, MINIMAL, low, 0)
        top = push(m, top, MINIMAL, high, 0, 0)
    elif call == WITHOUT and level_of(m, b) == level:
        b, b_with_variable = m.nodes[(b & LOW) + 1], m.nodes[(b & LOW) + 2]
        top = push_fold(m, top, WITHOUT, PUSH, b, 0)
        top = push(m, top, WITHOUT, high, b_with_variable, 0)
    else:
        top = push(m, top, call, high, b, 0)
    return PENDING, push(m, top, call, low, b, 0)
