"""The kernels of garbage collection, which copy the live nodes and index them again.

The old nodes are only read, so a collection that is interrupted leaves them valid. A node that
matters here has at least three words, so half its offset identifies it.
"""

from __future__ import annotations

from aomdd.apply.memory import IS_RAW, LOW, SHIFT, USED, Memory, StoreKernel, edge_count_of
from aomdd.apply.nodes import bucket_of
from aomdd.support.arrays import Array


@StoreKernel
def find_reachable(m: Memory, roots: Array, marks: Array, found: Array) -> int:
    """Write the nodes that the edges in `roots` reach to `found`, and return their number.

    `roots` is an int64 vector, and `found` is an int32 vector with space for all nodes. `marks` is
    a zeroed uint8 vector, with an element for every two words of the nodes.
    """
    count, done, edges, first, stop = 0, 0, roots, 0, len(roots)
    while True:
        for place in range(first, stop):
            node = edges[place] & LOW
            if node and not marks[node >> 1]:
                marks[node >> 1] = 1
                found[count] = node
                count += 1
        if done == count:
            return count
        node = int(found[done])
        edges, first, stop = m.nodes, node + 1, node + 1 + edge_count_of(m, node)
        done += 1


@StoreKernel
def copy_nodes(m: Memory, live: Array, moved: Array, nodes: Array, is_used: Array) -> int:
    """Copy the `live` nodes to `nodes`, after the terminal, and return the words that are used.

    `live` is a sorted int32 vector. `moved` is a zeroed int32 vector, which gets each node's new
    offset at half its old one. `is_used` is a uint8 vector by id, which gets 1 for each weight.
    """
    nodes[0], used = m.nodes[0], 1
    for index in range(len(live)):
        node = int(live[index])
        moved[node >> 1] = used
        nodes[used] = m.nodes[node] & LOW
        count = edge_count_of(m, node)
        for place in range(1, count + 1):
            weight, child = m.nodes[node + place] >> SHIFT, m.nodes[node + place] & LOW
            is_used[weight] = 1
            nodes[used + place] = weight << SHIFT | (int(moved[child >> 1]) if child else 0)
        used += count + 1
    return used


@StoreKernel
def index_nodes(m: Memory) -> None:
    """Enter all nodes that are not raw in the buckets, which must be empty."""
    node = 1
    while node < m.registers[USED]:
        tag, count = m.nodes[node] & LOW, edge_count_of(m, node)
        if not tag & IS_RAW:
            bucket = bucket_of(m, tag, m.nodes, node + 1, count)
            m.nodes[node] = m.buckets[bucket] << SHIFT | tag
            m.buckets[bucket] = node
        node += count + 1
