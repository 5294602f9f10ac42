"""The stack of tasks that replaces recursion, and the computed table.

A task is four words: a code and three arguments. A *call* applies an operation to its first two
arguments. Its rule either returns the result, or pushes further tasks that will leave the result on
the stack of results. Those run in the reverse of the order in which they are pushed.

A rule gets `top`, the place of its own task, which it may overwrite. It returns an edge or
`PENDING`, and the new top.
"""

from __future__ import annotations

from aomdd.apply.memory import CACHE_WRITES, ON_CHAIN, SHIFT, Memory, mixed
from aomdd.apply.weights import scaled
from aomdd.arithmetic.value_table import ID_BITS
from aomdd.support.jit import helper

PENDING = -1
TASK_WORDS, CACHE_WORDS = 4, 3

# The tasks that finish a call, with their arguments.
MAKE = 0  # (level): replace a result for each state by their meta-node
REMEMBER = 1  # (key, key, weight): enter the last result in the computed table, and scale it
COMBINE = 2  # (operation): replace the last two results by a call on them
FOLD = 3  # (a, b, operation << CODE_BITS | call): combine the last result with that of a call
PUSH = 4  # (edge): return the edge
PLACE = 5  # (level): like MAKE, but the results may depend on any variables
MAKE_FAMILY = 6  # (level): like MAKE, for a zero-suppressed diagram

# The calls.
PRODUCT, SUM, SUBSTITUTE, SUM_OUT, PRODUCT_OUT, MINIMAL, WITHOUT, JOIN = range(7, 15)
CONNECTIVE = 16  # plus a truth table, whose bit 2a + b is the result for the truth values a and b
XOR, AND_NOT, IMPLIES = CONNECTIVE + 0b0110, CONNECTIVE + 0b0100, CONNECTIVE + 0b1011
CODE_BITS = 5


@helper
def push(m: Memory, top: int, code: int, a: int, b: int, c: int) -> int:
    """Write a task at `top`, and return the new top."""
    m.tasks[top] = code
    m.tasks[top + 1] = a
    m.tasks[top + 2] = b
    m.tasks[top + 3] = c
    return top + TASK_WORDS


@helper
def push_fold(m: Memory, top: int, operation: int, call: int, a: int, b: int) -> int:
    """Push the task that combines the result before it with that of a call."""
    return push(m, top, FOLD, a, b, operation << CODE_BITS | call)


@helper
def _entry(m: Memory, first: int, second: int) -> int:
    """Return the place of the one entry of the computed table that can hold a key."""
    return (mixed(mixed(0, first), second) & (len(m.cache) // CACHE_WORDS - 1)) * CACHE_WORDS


@helper
def recall(m: Memory, top: int, call: int, a: int, b: int, weight: int) -> tuple[int, int]:
    """Return the known result of a call times `weight`, as a rule does (line 1 of Algorithm 1).

    If the result is unknown, push the task that will remember and scale it, and return `PENDING`.
    """
    key = (m.registers[ON_CHAIN] << CODE_BITS | call) << (SHIFT + ID_BITS) | a
    entry = _entry(m, key, b)
    if m.cache[entry] == key and m.cache[entry + 1] == b:
        return scaled(m, weight, m.cache[entry + 2]), top
    return PENDING, push(m, top, REMEMBER, key, b, weight)


@helper
def remember(m: Memory, first: int, second: int, result: int) -> None:
    """Enter a result in the computed table, in place of whatever its entry held."""
    entry = _entry(m, first, second)
    m.cache[entry] = 0  # an interrupt of the interpreted kernel must not leave a mixed entry
    m.cache[entry + 1] = second
    m.cache[entry + 2] = result
    m.cache[entry] = first
    m.registers[CACHE_WRITES] += 1
