"""The arrays of a node store, and the encoding of edges and nodes in them.

An *edge* is a function: a weight times a node, packed as ``weight << SHIFT | node``. The weight is
an id in the table of values, and the node is an offset in `Memory.nodes`. Offset 0 is the terminal,
so the edge 0 is the function zero. A variable that an edge skips has no effect on its value.

A node is a header and then edges. A *meta-node* has an edge for each state of its variable. An *AND
node* is the product of two edges of weight one: its *head* is a meta-node, and its *tail* lies in
later branches of the pseudo tree. AND nodes thus form linked lists of independent meta-nodes, which
are the paper's lists of children. A node's children always have smaller offsets than it has.

Levels are those of a `Layout`, so the subtree of level v is the range from v to ``ends[v]``. The
level of an AND node is that of its head, and the terminal's level follows all others.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from aomdd.arithmetic.value_table import ONE_ID
from aomdd.support.arrays import Array
from aomdd.support.jit import Kernel, helper

SHIFT = 32
LOW = (1 << SHIFT) - 1
ZERO, ONE = 0, ONE_ID << SHIFT
MOST_WORDS = (1 << 31) - 1

# A header is ``next << SHIFT | tag``, where `next` is the next node in the bucket of the unique
# table. The tag is ``level << TAG_BITS``, plus these flags.
IS_AND = 1
IS_RAW = 2  # the node was loaded as it is, and only `SUBSTITUTE` may be applied to it
TAG_BITS = 2

# The registers. The kernel changes the first six, and only reads the others.
(
    STATUS,  # why the kernel has stopped
    USED,  # the words of `nodes` that are in use
    TASK_TOP,  # the words of `tasks` that are in use
    RESULT_TOP,  # the number of edges in `results`
    REQUEST_TOP,  # the words of `requests` that are in use
    CACHE_WRITES,  # the results that the current operation has written to the computed table
    HEADROOM,  # the most words that one step adds to a stack
    BRANCHING,  # 1 if the pseudo tree is no chain
    ON_CHAIN,  # 1 while a branching tree is replaced by the chain of its levels
    BOOLEAN,  # 1 if the only values are zero and one, and the sum is "or"
    IDEMPOTENT,  # 1 if a + a = a
    PIVOT_RULE,  # how nodes are normalised
    ACTIONS_ID,  # the number by which the computed table tells one array of actions from another
) = range(13)
REGISTER_COUNT = 13

# The values of `STATUS`. With `NEEDS_VALUES`, `NODES_FULL` or `STACK_FULL`, the step has not been
# taken, and the kernel repeats it when it is called again.
RUNNING, DONE, NEEDS_VALUES, NODES_FULL, STACK_FULL, NOT_FACTORISED = range(6)

# The values of `PIVOT_RULE`: weights are left as they are, divided by the first that is not zero,
# or divided by what `SingleValues.pivot` gives.
NO_PIVOT, FIRST_PIVOT, CHOSEN_PIVOT = range(3)


class Memory(NamedTuple):
    """The arrays that the kernels of a store work on. All are int64 vectors, but for `buckets`."""

    registers: Array
    nodes: Array
    buckets: Array
    """The unique table (the paper's H2): the newest node of each bucket, as int32, or 0."""
    cache: Array
    """The computed table (the paper's H1): two words of key and a result in each entry."""
    tasks: Array
    """The stack of tasks, which have four words each."""
    results: Array
    """The stack of the edges that finished tasks have returned."""
    row: Array
    """The edges of the meta-node that is being made. After `NOT_FACTORISED`, two levels."""
    members: Array
    """The meta-nodes of a list that is being copied."""
    memo: Array
    """A hash table of the operations on values: a key and a result in each entry."""
    requests: Array
    """The keys of the operations on values that the kernel is waiting for."""
    sizes: Array
    """The number of states of each level."""
    ends: Array
    """For each level, the first level after its subtree."""
    actions: Array
    """What a unary operation does at each level. See `unary`."""


class StoreKernel(Kernel):
    """A kernel whose first argument is a `Memory`.

    Interpreted, it gets memory views in place of those arrays. They are several times quicker to
    index, and give Python's integers, which do not wrap at 32 bits.
    """

    def _interpret(self, memory: Any, *arguments: Any) -> Any:
        views: Any = map(memoryview, memory)
        return self.interpreted(Memory(*views), *arguments)


@helper
def level_of(m: Memory, edge: int) -> int:
    """Return the level of the node that an edge leads to."""
    return (m.nodes[edge & LOW] & LOW) >> TAG_BITS


@helper
def is_and(m: Memory, edge: int) -> bool:
    """Return True if the edge leads to an AND node."""
    return m.nodes[edge & LOW] & IS_AND != 0


@helper
def head_of(m: Memory, edge: int) -> int:
    """Return the first meta-node of a list, which may be a single one, as an edge of weight one."""
    return m.nodes[(edge & LOW) + 1] if is_and(m, edge) else edge & LOW | ONE


@helper
def tail_of(m: Memory, edge: int) -> int:
    """Return a list without its first meta-node. The empty list is `ONE`."""
    return m.nodes[(edge & LOW) + 2] if is_and(m, edge) else ONE


@helper
def edge_count_of(m: Memory, node: int) -> int:
    """Return the number of edges that a node has."""
    return 2 if is_and(m, node) else m.sizes[level_of(m, node)]


@helper
def edge_of(weight: int, node: int) -> int:
    """Return the edge with this weight to a node, or to the node of another edge."""
    return weight << SHIFT | node & LOW if weight else ZERO


@helper
def mixed(state: int, word: int) -> int:
    """Return a 31-bit running hash with a nonnegative word added to it, without overflow."""
    product = (state * 40_503 + (word & LOW) + (word >> SHIFT) * 12_582_917) & LOW
    product *= 1_540_483_477
    return (product ^ product >> 29) & 0x7FFF_FFFF
