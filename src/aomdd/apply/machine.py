"""The kernel that runs APPLY and the other recursive operations, on an explicit stack of tasks.

Each step takes one task. A step that cannot finish, for want of a value or of memory, changes
neither stack and stops the kernel, so it can simply be repeated. The kernel also stops after a
given number of steps, so that Python can check the budget and notice Ctrl-C.
"""

from __future__ import annotations

from aomdd.apply.binary import binary
from aomdd.apply.memory import (
    BOOLEAN,
    DONE,
    HEADROOM,
    ONE,
    REQUEST_TOP,
    RESULT_TOP,
    RUNNING,
    STACK_FULL,
    STATUS,
    TASK_TOP,
    ZERO,
    Memory,
    StoreKernel,
)
from aomdd.apply.minimal import make_family, on_families
from aomdd.apply.nodes import make_node
from aomdd.apply.tasks import (
    CODE_BITS,
    COMBINE,
    CONNECTIVE,
    FOLD,
    MAKE,
    MAKE_FAMILY,
    PENDING,
    PLACE,
    PRODUCT,
    PRODUCT_OUT,
    PUSH,
    REMEMBER,
    SUBSTITUTE,
    SUM,
    SUM_OUT,
    TASK_WORDS,
    push,
    remember,
)
from aomdd.apply.unary import eliminate, is_above_results, place_by_sum, substitute
from aomdd.apply.weights import scaled
from aomdd.support.jit import helper


@helper
def _is_absorbing(m: Memory, operation: int, edge: int) -> bool:
    """Return True if an operation returns this first operand, whatever the second is."""
    return edge == ONE and m.registers[BOOLEAN] != 0 if operation == SUM else edge == ZERO


@StoreKernel
def run_tasks(m: Memory, steps: int) -> int:
    """Take at most this many steps, and return the status. It is `RUNNING` if more are needed."""
    top, count = m.registers[TASK_TOP], m.registers[RESULT_TOP]
    headroom = m.registers[HEADROOM]
    m.registers[STATUS], m.registers[REQUEST_TOP] = RUNNING, 0
    for _ in range(steps):
        if top == 0 or top + headroom > len(m.tasks) or count + 1 > len(m.results):
            m.registers[STATUS] = STACK_FULL if top else DONE
            break
        own = top - TASK_WORDS
        code, a, b, c = m.tasks[own], m.tasks[own + 1], m.tasks[own + 2], m.tasks[own + 3]
        result, after, left = PENDING, own, count
        if code in (PRODUCT, SUM) or code >= CONNECTIVE:
            result, after = binary(m, own, code, a, b)
        elif code == REMEMBER:
            left -= 1
            remember(m, a, b, m.results[left])
            result = scaled(m, c, m.results[left])
        elif code in (MAKE, PLACE, MAKE_FAMILY):
            left -= m.sizes[a]
            if code == PLACE and not is_above_results(m, a, left):
                after = place_by_sum(m, own, a, left)
            else:
                for state in range(m.sizes[a]):
                    m.row[state] = m.results[left + state]
                result = make_family(m, a) if code == MAKE_FAMILY else make_node(m, a)
        elif code == FOLD:
            if not _is_absorbing(m, c >> CODE_BITS, m.results[count - 1]):  # lines 16 and 17
                after = push(m, own, COMBINE, c >> CODE_BITS, 0, 0)
                after = push(m, after, c & ((1 << CODE_BITS) - 1), a, b, 0)
        elif code == COMBINE:
            left -= 2
            after = push(m, own, a, m.results[left], m.results[left + 1], 0)
        elif code == PUSH:
            result = a
        elif code == SUBSTITUTE:
            result, after = substitute(m, own, a)
        elif code in (SUM_OUT, PRODUCT_OUT):
            result, after = eliminate(m, own, code, a, b)
        else:
            result, after = on_families(m, own, code, a, b)
        if m.registers[STATUS] != RUNNING:
            push(m, own, code, a, b, c)
            break
        top, count = after, left
        if result != PENDING:
            m.results[count] = result
            count += 1
    m.registers[TASK_TOP], m.registers[RESULT_TOP] = top, count
    return m.registers[STATUS]
