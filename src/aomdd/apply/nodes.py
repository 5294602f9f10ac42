"""Making nodes that are normalised, reduced and unique (Mateescu and Dechter 2007, section 5).

These are lines 20 to 26 of Algorithm 1. A meta-node's weights are divided by a pivot, and not by
their sum as in the paper. A redundant node then has the weight one for every state, so an edge can
skip a variable without changing its weight.

A function here may set `STATUS`. What it returns is then meaningless, but is still a valid edge.
"""

from __future__ import annotations

from aomdd.apply.memory import (
    BRANCHING,
    IS_AND,
    LOW,
    NODES_FULL,
    NOT_FACTORISED,
    ONE,
    RUNNING,
    SHIFT,
    STATUS,
    TAG_BITS,
    USED,
    ZERO,
    Memory,
    edge_of,
    head_of,
    level_of,
    mixed,
    tail_of,
)
from aomdd.apply.weights import pivot, quotient, times
from aomdd.arithmetic.value_table import ONE_ID, ZERO_ID
from aomdd.support.arrays import Array
from aomdd.support.jit import helper


@helper
def bucket_of(m: Memory, tag: int, edges: Array, first: int, count: int) -> int:
    """Return the bucket of the node with this tag and `count` of the `edges`, from `first` on."""
    state = tag
    for place in range(first, first + count):
        state = mixed(state, edges[place])
    return state & (len(m.buckets) - 1)


@helper
def unique(m: Memory, tag: int, edges: Array, count: int) -> int:
    """Return the edge of weight one to the node with this tag and the first `count` edges.

    The node is added unless the unique table has it.
    """
    if m.registers[STATUS] != RUNNING:
        return ONE
    newest_child = 0
    for place in range(count):
        newest_child = max(newest_child, edges[place] & LOW)
    bucket = bucket_of(m, tag, edges, 0, count)
    node = first = m.buckets[bucket]
    # A bucket is sorted from new to old, and a node is newer than its children.
    while node > newest_child:
        header = m.nodes[node]
        if header & LOW == tag:
            place = 0
            while place < count and m.nodes[node + 1 + place] == edges[place]:
                place += 1
            if place == count:
                return node | ONE
        node = header >> SHIFT
    used = m.registers[USED]
    if used + 1 + count > len(m.nodes):
        m.registers[STATUS] = NODES_FULL
        return ONE
    m.nodes[used] = first << SHIFT | tag
    for place in range(count):
        m.nodes[used + 1 + place] = edges[place]
    # In this order, an interrupt of the interpreted kernel leaves the table valid.
    m.registers[USED] = used + 1 + count
    m.buckets[bucket] = used
    return used | ONE


@helper
def prepended(m: Memory, front: int, stop: int, tail: int) -> int:
    """Return the list of those meta-nodes of `front` whose levels are below `stop`, then `tail`.

    The result has the weight one. `tail` must have it too, and must lie in later branches.
    """
    count = 2  # the first two places hold the edges of each new AND node
    while level_of(m, front) < stop:
        m.members[count] = head_of(m, front)
        count += 1
        front = tail_of(m, front)
    for place in range(count - 1, 1, -1):
        head = m.members[place]
        if tail == ONE:
            tail = head
        else:
            m.members[0], m.members[1] = head, tail
            tail = unique(m, level_of(m, head) << TAG_BITS | IS_AND, m.members, 2)
    return tail


@helper
def from_level(m: Memory, edge: int, start: int) -> int:
    """Return the part of a list whose levels are `start` or later, with the weight one."""
    while level_of(m, edge) < start:
        edge = tail_of(m, edge)
    return edge & LOW | ONE


@helper
def cofactor(m: Memory, edge: int, level: int, state: int) -> int:
    """Return a function with one variable fixed, and with the edge's own weight left out.

    The edge must not be zero, and must not lead to an earlier level.
    """
    if level_of(m, edge) != level:
        return edge & LOW | ONE
    arc, tail = m.nodes[(head_of(m, edge) & LOW) + 1 + state], tail_of(m, edge)
    if tail == ONE or arc == ZERO:
        return arc
    return edge_of(arc >> SHIFT, prepended(m, arc, m.ends[level], tail))


@helper
def _hoisted(m: Memory, level: int) -> int:
    """Remove from the edges in `row` all that is outside the level's subtree, and return that part.

    It must be the same for all states. Otherwise the function does not factorise along the tree.
    """
    end, outside = m.ends[level], ZERO
    for state in range(m.sizes[level]):
        if m.row[state] == ZERO:
            continue
        own = from_level(m, m.row[state], end)
        if outside != ZERO and own != outside:
            while head_of(m, own) == head_of(m, outside):
                own, outside = tail_of(m, own), tail_of(m, outside)
            if m.registers[STATUS] == RUNNING:
                m.registers[STATUS] = NOT_FACTORISED
                m.row[0], m.row[1] = level, min(level_of(m, own), level_of(m, outside))
            return ONE
        outside = own
        if own != ONE:
            m.row[state] = edge_of(m.row[state] >> SHIFT, prepended(m, m.row[state], end, ONE))
    return ONE if outside == ZERO else outside


@helper
def make_node(m: Memory, level: int) -> int:
    """Return the function whose cofactors by a level's variable are the edges in `row`."""
    size = m.sizes[level]
    outside = _hoisted(m, level) if m.registers[BRANCHING] else ONE
    if m.registers[STATUS] != RUNNING:
        return ZERO
    constant = ZERO_ID
    for state in range(size):
        constant = pivot(m, constant, m.row[state] >> SHIFT)
    is_redundant = True
    for state in range(size):
        if constant > ONE_ID:
            m.row[state] = edge_of(quotient(m, m.row[state] >> SHIFT, constant), m.row[state])
        is_redundant &= m.row[state] == m.row[0]
    if is_redundant:
        constant, node = times(m, constant, m.row[0] >> SHIFT), m.row[0]
    else:
        node = unique(m, level << TAG_BITS, m.row, size)
    if outside != ONE:
        node = prepended(m, node, m.ends[level], outside)
    return edge_of(constant, node)
