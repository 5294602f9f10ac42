"""The operands of a product of diagrams, stored as one growing table of nodes.

A subproblem is a set of these nodes, which say what is left of each operand. The *target* of an arc
is `ZERO`, `ONE`, a node, or a negative number for several nodes. In the last case,
``groups[-target]`` is their number, and the nodes follow it.

The table starts with the two terminals and the *bans*. A ban is a row that stands for the fact that
a variable cannot take a state, so that a subproblem can hold what propagation has found.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aomdd.arithmetic.base import Arithmetic
from aomdd.circuit.layout import TOP, Layout
from aomdd.circuit.storage import ROOT_VERTEX, Circuit
from aomdd.compiler.normalise import Reduced, Rows, normalise
from aomdd.support.arrays import Array, grown, starts_of
from aomdd.support.budget import Budget
from aomdd.support.hashing import first_equal, renumbered, uniform_rows
from aomdd.support.jit import Kernel

ZERO, ONE = 0, 1

# The columns of `Pool.nodes`. A ban keeps its state in FIRST_ARC. SIGNATURE has the bit
# `level % MASK_BITS` for the node and for each fallible node below it. EXTENT bounds the number of
# their arcs, and stops growing just above _WATCHED_ARCS.
LEVEL, FIRST_ARC, FLAGS, SIGNATURE, EXTENT = range(5)

# The bits of the FLAGS column.
WEIGHTED = 1  # an arc of the node has a weight other than one and zero
SOFT = 2  # the node or one of its descendants is weighted
FALLIBLE = 4  # some path from the node ends in ZERO
WATCHED = 8  # the node is fallible, and small enough to take part in propagation
BAN = 16  # the row is a ban, and not a node

MASK_BITS = 62  # the most states that a domain can have and still be a bit mask in an int64
_WATCHED_ARCS = 2000


class PoolArrays(NamedTuple):
    """The arrays of a pool that the kernels read."""

    nodes: Array
    """The table of nodes: int64 of shape (capacity, 5), with the columns `LEVEL` to `EXTENT`."""
    targets: Array
    """The int32 target of each arc. The arcs of a node start at its `FIRST_ARC`."""
    groups: Array
    """An int32 vector that has, for each arc to several nodes, their number and then the nodes."""
    first_ban: Array
    """For each level, the int64 row that bans its state 0. The last entry ends the bans."""


@Kernel
def _annotate(nodes: Array, targets: Array, is_one: Array, first_node: int) -> None:
    """Compute the flags, signature and extent of the new nodes, which start at `first_node`.

    `is_one` is a bool array of shape (new nodes, states) that says which weights are one. `nodes`
    and `targets` are as in `PoolArrays`, and no target may be a group.
    """
    size = is_one.shape[1]
    for row in range(len(is_one)):
        node = first_node + row
        flags, previous = 0, ZERO
        signature = 1 << int(nodes[node, LEVEL] % MASK_BITS)
        extent = size if size <= MASK_BITS else _WATCHED_ARCS + 1
        for state in range(size):
            target = targets[nodes[node, FIRST_ARC] + state]
            if target == ZERO:
                flags |= FALLIBLE
            elif not is_one[row, state]:
                flags |= WEIGHTED | SOFT
            if target > ONE and target != previous:
                previous = target
                flags |= nodes[target, FLAGS] & (SOFT | FALLIBLE)
                if nodes[target, FLAGS] & FALLIBLE:
                    signature |= nodes[target, SIGNATURE]
                    extent += nodes[target, EXTENT]
        if flags & FALLIBLE and extent <= _WATCHED_ARCS:
            flags |= WATCHED
        nodes[node, FLAGS] = flags
        nodes[node, SIGNATURE] = signature
        nodes[node, EXTENT] = min(extent, _WATCHED_ARCS + 1)


class Pool:
    """A growing table of nodes, whose levels are those of one layout.

    It has the arrays of `PoolArrays`, and `weights` with the inner value of each arc. The first
    `node_count` nodes and `arc_count` arcs are in use.
    """

    def __init__(self, layout: Layout, arithmetic: Arithmetic, budget: Budget) -> None:
        self.layout, self.arithmetic, self.budget = layout, arithmetic, budget
        bannable = np.array([size if size <= MASK_BITS else 0 for size in layout.sizes])
        self.first_ban = starts_of(bannable) + (ONE + 1)
        self.node_count = int(self.first_ban[-1])
        self.nodes = np.zeros((2 * self.node_count, EXTENT + 1), np.int64)
        bans = self.nodes[ONE + 1 : self.node_count]
        bans[:, LEVEL] = np.repeat(np.arange(len(layout)), bannable)
        bans[:, FIRST_ARC] = np.arange(ONE + 1, self.node_count) - self.first_ban[bans[:, LEVEL]]
        bans[:, FLAGS] = BAN
        # The first arcs are a run of ones, which pads subproblems that have fewer weighted nodes.
        self.arc_count = max(layout.sizes)
        self.weights = arithmetic.full(self.arc_count, arithmetic.one)
        self.targets = np.zeros(self.arc_count, np.int32)
        self.groups = np.zeros(1, np.int32)

    def add_chain_nodes(
        self, levels: Array, rows: Rows, below: Reduced, propagated: bool = True
    ) -> Reduced:
        """Reduce rows that have one child level each, and add the distinct ones as nodes.

        `levels` has each row's level, and `below` says what their links stand for. Return each row
        as a constant times a target; a redundant row becomes the target of its arcs. The new nodes
        can take part in propagation only if `propagated` is set.

        A row is divided by one of its weights instead of their sum, so that the weights of a
        constraint stay ones.
        """
        self.budget.need(rows.weights.size * (4 * self.arithmetic.bytes_per_value + 40))
        normal = normalise(self.arithmetic, rows, [below], self.budget, by_pivot=True)
        arithmetic, alive, constants, weights, links = normal
        levels = levels if alive is None else levels[alive]
        keys = arithmetic.keys(weights)
        redundant = uniform_rows(keys, links, arithmetic.slack)
        targets = links[0, :, 0].copy()
        if not arithmetic.divides:
            constants[redundant] = weights[redundant, 0]
        needed = (~redundant).nonzero()[0]
        if len(needed):
            placed = np.empty((2, len(needed), weights.shape[1]), np.int32)
            placed[0], placed[1] = links[0].take(needed, axis=0), levels[needed, None]
            kept, index = renumbered(
                first_equal(keys.take(needed, axis=0), placed, arithmetic.slack)
            )
            weights = weights.take(needed[kept], axis=0)
            first = self._append(placed[1, kept, 0], weights, placed[0].take(kept, axis=0))
            if propagated:
                is_one = np.ascontiguousarray(arithmetic.is_one(weights))
                _annotate(3 * is_one.size, self.nodes, self.targets, is_one, first)
            targets[needed] = index + first
        zero = self.arithmetic.for_values(constants).zero
        return normal.spread(len(rows.weights), constants, targets, zero)

    def add_handles(self, level: int, count: int) -> int:
        """Add `count` nodes without arcs that stand for finished vertices, and return the first."""
        weights = np.empty((count, 0), self.weights.dtype)
        return self._append(level, weights, np.empty((count, 0), np.int32))

    def add_circuit(self, circuit: Circuit, levels: Sequence[int | None]) -> list[int]:
        """Add the vertices of a circuit as nodes, and return the nodes of its roots.

        `levels` maps each level of the circuit to a level of the pool, or to None if it has only
        lists and is left out. The uniform weight of such a level is left out too.
        """
        weights, uniform = (
            self.arithmetic.adopt(values, circuit.arithmetic)
            for values in (circuit.weights, circuit.uniform_weights)
        )
        representation = self.arithmetic.for_values(weights)
        # For each level, the nodes that its vertices stand for, in the shape (nodes, 1 + vertices).
        # A subtree that is left out as a whole has no entry.
        nodes: dict[int, Array] = {}
        groups = [self.groups]
        group_count = len(self.groups)

        def members_of(level: int, links: Array) -> Array:
            children = zip(circuit.layout.children[level], links)
            parts = [nodes.pop(child)[:, column] for child, column in children if child in nodes]
            return np.concatenate(parts or [np.empty((0, *links.shape[1:]), np.int32)])

        for level in reversed(range(TOP + 1, len(levels))):
            if (own_level := levels[level]) is None:
                if not nodes.keys().isdisjoint(circuit.layout.children[level]):
                    members = members_of(level, circuit.layer(level).links)
                    nodes[level] = np.concatenate([members[:, :1], members], axis=1)
                continue
            rows, links = circuit.layer(level, weights).unfolded(uniform[level : level + 1])
            members = members_of(level, links)
            targets: Array | int = members[0] if len(members) else ONE
            if len(members) > 1:
                counted = np.concatenate([np.full_like(members[:1], len(members)), members])
                self.budget.hold(counted.nbytes)
                groups.append(counted.transpose(1, 2, 0).ravel())
                places = group_count + len(counted) * np.arange(rows.size).reshape(rows.shape)
                targets, group_count = -places, group_count + counted.size
            targets = np.where(representation.is_zero(rows), ZERO, targets)
            first = self._append(own_level, rows, targets)
            nodes[level] = np.arange(first - 1, first + len(rows), dtype=np.int32)[None]
        self.groups = np.concatenate(groups)
        return members_of(TOP, circuit.layer(TOP).links)[:, ROOT_VERTEX - 1].tolist()

    def _append(self, levels: Array | int, weights: Array, targets: Array) -> int:
        """Add a node for each row of `weights` and `targets`, and return the first one.

        The nodes are flagged as weighted, which is always safe.
        """
        first, first_arc = self.node_count, self.arc_count
        self.node_count += len(weights)
        self.arc_count += weights.size
        if self.node_count > len(self.nodes):
            self.budget.hold(2 * self.node_count * self.nodes[0].nbytes)
            nodes = np.zeros((2 * self.node_count, EXTENT + 1), np.int64)
            nodes[:first] = self.nodes[:first]
            self.nodes = nodes
        if self.arc_count > len(self.targets):
            self.budget.hold(self.arc_count * (self.arithmetic.bytes_per_value + 4))
            self.targets = grown(self.targets, first_arc, 2 * self.arc_count)
            self.weights = grown(self.weights, first_arc, 2 * self.arc_count)
        weights = self.arithmetic.to_compact(weights)
        if weights.dtype != self.weights.dtype:
            weights, earlier = map(self.arithmetic.to_extended, (weights, self.weights[:first_arc]))
            if earlier.dtype != self.weights.dtype:
                self.weights = grown(earlier, first_arc, len(self.targets))
        self.weights[first_arc : self.arc_count] = weights.ravel()
        self.targets[first_arc : self.arc_count] = targets.ravel()
        added = self.nodes[first : self.node_count]
        added[:, LEVEL] = levels
        if weights.size:
            added[:, FIRST_ARC] = np.arange(first_arc, self.arc_count, weights.shape[1])
        added[:, FLAGS] = WEIGHTED | SOFT
        return first
