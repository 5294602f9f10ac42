"""The flat arrays that store a diagram, level after level.

A level's *vertices* are numbered from 1, its meta-nodes first and then its *lists*; 0 is the
terminal 0. A list replaces a redundant node. It has children, but no arcs and no weights, and it
gives every state of its variable the same weight, `Arithmetic.uniform_weight`. So each link leads
to a child level, and no pass needs to ask which variables a path skips.

A level's *rows* are its arcs (node by node) and then its lists. For each child level it holds one
column of links, with a vertex of that child for each row.
"""

from __future__ import annotations

from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from aomdd.arithmetic.base import Arithmetic
from aomdd.circuit.layout import Layout
from aomdd.support.arrays import Array, starts_of

# The columns of `Shape.table`. SIZE, NODES, LISTS and BRANCHES are the level's numbers of states,
# meta-nodes, lists and child levels, and SLOT is the slot of its first state. The others say where
# the level starts in `branch_levels`, in an array over all vertices, in the weights and the links.
SIZE, NODES, LISTS, SLOT, BRANCHES, FIRST_BRANCH, FIRST_VERTEX, FIRST_WEIGHT, FIRST_LINK = range(9)
ROOT_VERTEX = 1  # the top level's only vertex, which is a list
_BLOCK = 1 << 18


class Layer(NamedTuple):
    """The arrays of one level."""

    weights: Array
    """Inner values, of shape (nodes, states)."""
    links: Array
    """Vertices, of shape (child levels, rows)."""
    lists: int
    """The number of lists."""

    @property
    def arc_links(self) -> Array:
        """The links of the arcs, of shape (child levels, nodes, states)."""
        return self.links[:, : self.weights.size].reshape(len(self.links), *self.weights.shape)

    @property
    def list_links(self) -> Array:
        """The links of the lists, of shape (child levels, lists)."""
        return self.links[:, self.weights.size :]

    def unfolded(self, uniform_weight: Array) -> tuple[Array, Array]:
        """Return the weights and the links by arc, with every list written out as a node.

        All arcs of such a node have the weight `uniform_weight`.
        """
        if not self.lists:
            return self.weights, self.arc_links
        size = self.weights.shape[1]
        uniform = np.broadcast_to(uniform_weight, (self.lists, size))
        repeated = np.repeat(self.list_links[:, :, None], size, axis=2)
        weights = np.concatenate([self.weights, uniform])
        return weights, np.concatenate([self.arc_links, repeated], axis=1)


class Shape:
    """The position of each level in a circuit's flat arrays, as kernels read it.

    Attributes
    ----------
    table
        An int64 array with a row for each level, and the columns `SIZE` to `FIRST_LINK`.
    branch_levels, branch_vertices
        The child levels of each level in turn, and their `FIRST_VERTEX`, as int64 vectors.
    vertex_count, weight_count, link_count
        The lengths of the flat arrays. The vertices include a terminal 0 for each level.
    link_type
        uint16 if that can number the vertices of every level, or else uint32.
    most_branches
        The largest number of child levels that a level has.
    steps
        An estimate of the steps that a kernel takes for one pass over the circuit.
    """

    def __init__(self, layout: Layout, nodes: Array, lists: Array) -> None:
        sizes = np.array(layout.sizes, np.int64)
        branches = np.array([len(children) for children in layout.children], np.int64)
        starts = [
            starts_of(counts)
            for counts in (
                branches,
                nodes + lists + 1,
                nodes * sizes,
                branches * (nodes * sizes + lists),
            )
        ]
        columns = [sizes, nodes, lists, layout.slots, branches, *(part[:-1] for part in starts)]
        self.table = np.ascontiguousarray(np.array(columns, np.int64).T)
        self.vertex_count, self.weight_count, self.link_count = (int(s[-1]) for s in starts[1:])
        self.branch_levels = np.fromiter(chain.from_iterable(layout.children), np.int64)
        self.branch_vertices = self.table[self.branch_levels, FIRST_VERTEX]
        self.link_type = np.dtype(np.uint16 if (nodes + lists).max() < 2**16 else np.uint32)
        self.most_branches = int(branches.max())
        self.steps = self.weight_count + self.link_count + 10 * len(layout)

    @cached_property
    def rows(self) -> list[list[int]]:
        """`table` as lists, which Python indexes faster."""
        return self.table.tolist()


class Circuit:
    """The arrays of a finished diagram.

    The value of an assignment is the root weight times the weights of the arcs that it selects.
    `root` is an array of one inner value. `weights` and `links` are flat, and `shape` says where
    each level lies in them.
    """

    def __init__(
        self,
        layout: Layout,
        arithmetic: Arithmetic,
        shape: Shape,
        weights: Array,
        links: Array,
        root: Array,
    ) -> None:
        self.layout, self.arithmetic, self.shape = layout, arithmetic, shape
        self.weights, self.links, self.root = weights, links, root

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the circuit without its cached properties."""
        parts = self.layout, self.arithmetic, self.shape, self.weights, self.links, self.root
        return Circuit, parts

    @cached_property
    def uniform_weights(self) -> Array:
        """For each level, the weight that its lists give each state."""
        return self.arithmetic.for_values(self.weights).uniform_weights(self.shape.table[:, SIZE])

    def adopted_by(self, arithmetic: Arithmetic) -> Circuit:
        """Return the circuit with its values in an arithmetic that was joined from its own.

        The result is for queries only, because its weights are not normalised as that arithmetic
        would normalise them.
        """
        weights, root, uniform = (
            arithmetic.adopt(values, self.arithmetic)
            for values in (self.weights, self.root, self.uniform_weights)
        )
        adopted = Circuit(self.layout, arithmetic, self.shape, weights, self.links, root)
        adopted.uniform_weights = uniform
        return adopted

    def layer(self, level: int, weights: Array | None = None) -> Layer:
        """Return views of one level's arrays. `weights`, if given, replaces the circuit's own."""
        size, nodes, lists, _, branches, _, _, first_weight, first_link = self.shape.rows[level]
        rows = nodes * size + lists
        weights = self.weights if weights is None else weights
        return Layer(
            weights[first_weight : first_weight + nodes * size].reshape(nodes, size),
            self.links[first_link : first_link + branches * rows].reshape(branches, rows),
            lists,
        )

    @property
    def is_zero(self) -> bool:
        """Whether the function is zero for every assignment."""
        return bool(self.arithmetic.is_zero(self.root)[0])

    def is_identical(self, other: Circuit) -> bool:
        """Return True if both circuits have the same shape, links and values.

        They are then the same diagram if their layouts agree, which the caller must check.
        """
        if not np.array_equal(self.shape.table, other.shape.table):
            return False
        alike = self.arithmetic.represents_like(other.arithmetic)
        for part in ("links", "root", "weights"):
            for start in range(0, len(getattr(self, part)), _BLOCK):
                a, b = (getattr(circuit, part)[start : start + _BLOCK] for circuit in (self, other))
                if part == "links" or (alike and a.dtype == b.dtype):
                    if not np.array_equal(a, b):
                        return False
                elif self.arithmetic.exact_values(a) != other.arithmetic.exact_values(b):
                    return False
        return True

    @property
    def node_count(self) -> int:
        """The number of meta-nodes, which does not include lists."""
        return int(self.shape.table[:, NODES].sum())

    @cached_property
    def edge_count(self) -> int:
        """The number of edges, as Mateescu and Dechter (2007) count them.

        An arc to a terminal is one edge, and an arc that leads to m meta-nodes is m edges.
        """
        edges = 0
        heads: dict[int, Array] = {}  # how many meta-nodes each vertex stands for
        for level in reversed(range(len(self.layout))):
            layer = self.layer(level)
            reached = np.zeros(layer.links.shape[1], np.int64)
            for child, column in zip(self.layout.children[level], layer.links):
                reached += heads.pop(child)[column]
            arcs = layer.weights.size
            edges += int(np.maximum(reached[:arcs], 1).sum())
            heads[level] = np.concatenate([[0], np.ones(len(layer.weights), int), reached[arcs:]])
        return edges

    @property
    def nbytes(self) -> int:
        """The number of bytes in the weights, the links and the table of levels."""
        return self.weights.nbytes + self.links.nbytes + self.shape.table.nbytes
