"""Conversion between the edges of a node store and a draft, a level at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from aomdd.algebra.draft import Draft, Key
from aomdd.apply.memory import IS_AND, LOW, ONE, SHIFT, TAG_BITS, ZERO
from aomdd.apply.store import NodeStore
from aomdd.arithmetic.value_table import ONE_ID
from aomdd.circuit.layout import TOP
from aomdd.circuit.pseudo_tree import PseudoTree
from aomdd.circuit.storage import Circuit
from aomdd.compiler.normalise import Reduced, Rows, normalise
from aomdd.compiler.unused_levels import UnusedLevels
from aomdd.support.arrays import Array
from aomdd.support.budget import Budget


def edges_of(store: NodeStore, draft: Draft) -> list[int]:
    """Return the edge of the function of each top row of a draft.

    The draft may be on any tree. Its variables must have the states that the store's have, in the
    same order, and none may be fixed.
    """
    layout, keys = store.layout, [*reversed(draft.subtree(None)), None]
    tables = _normalised(draft, keys)
    parts = [tables[key].weights.ravel() for key in keys]
    ids = store.values.ids_of(draft.arithmetic, draft.arithmetic.concatenate(parts))
    loaded: dict[Key, Array] = {}  # for each finished level, the edge that each link stands for
    for key, weights in zip(keys, np.split(ids, np.cumsum([len(part) for part in parts]))):
        draft.budget.tick()
        rows, targets = tables.pop(key), np.full(len(weights), ONE)
        for number, (child, links) in enumerate(zip(draft.below[key], rows.links)):
            heads = loaded.pop(child)[links.ravel()]
            targets = store.add_raw_products(heads, targets) if number else heads
        arcs = np.where((weights == 0) | (targets == ZERO), ZERO, weights << SHIFT | targets & LOW)
        if key is not None:
            level = layout.level_of[layout.variables.index(key)]
            nodes = store.add_raw_nodes(level, arcs.reshape(rows.shape))
            loaded[key] = np.concatenate([[ZERO], nodes])
    return [store.rebuilt(edge) for edge in arcs.tolist()]


def _normalised(draft: Draft, keys: Sequence[Key]) -> dict[Key, Rows]:
    """Return the draft's rows with the constants moved up to the top, which is the last key.

    Each row is divided by its pivot, as in the store, which then needs no operations on single
    values. Those are slower, and each may round to a value that is already in the table.
    """
    arithmetic, tables = draft.arithmetic, dict(draft.tables)
    done: dict[Key, Reduced] = {}
    by_pivot = not arithmetic.may_cancel  # the product of such pivots could underflow
    for key in keys[:-1]:
        below = [done.pop(child) for child in draft.below[key]]
        normal = normalise(arithmetic, tables[key], below, draft.budget, by_pivot)
        numbers = np.arange(1, len(normal.weights) + 1, dtype=np.int32)
        zero = arithmetic.for_values(normal.constants).zero
        done[key] = normal.spread(len(tables[key].weights), normal.constants, numbers, zero)
        tables[key] = Rows(normal.weights, normal.links)
    weights, links = tables[None].weights, tables[None].links.copy()
    for child, column in zip(draft.below[None], links):
        weights = arithmetic.times(weights, done[child].constants[column])
        column[:] = done[child].vertices[column]
    tables[None] = Rows(arithmetic.times(weights, draft.root), links)
    return tables


def circuit_of(store: NodeStore, edge: int, budget: Budget) -> Circuit:
    """Return the circuit of an edge, over all variables of the store."""
    layout = store.layout
    unused = UnusedLevels(layout, store.support([edge]))
    draft = draft_of(store, [edge], unused.small.tree, budget)
    arithmetic = draft.arithmetic
    ones = arithmetic.full(len(layout), arithmetic.one)
    return unused.circuit(draft.rows_for(unused.small), draft.root, ones, arithmetic, budget)


def draft_of(
    store: NodeStore,
    edges: Sequence[int],
    tree: PseudoTree,
    budget: Budget,
    *,
    precise: bool = False,
    zero_suppressed: bool = False,
) -> Draft:
    """Return a draft with a top row for each edge.

    `tree` is the store's tree, or its restriction to some variables that include the support of the
    edges. `precise` is as for `SingleValues.to_array`. If the edges are `zero_suppressed`, a
    variable that they skip has its first state, and `tree` is the chain of the store's levels.
    """
    layout = store.layout
    levels = {name: layout.level_of[layout.variables.index(name)] for name in tree}
    below: dict[Key, list[Key]] = {
        key: sorted(tree.roots if key is None else tree.children(key), key=levels.__getitem__)
        for key in (None, *tree)
    }
    reader = _ListReader(store.memory.nodes)
    lists: dict[Key, Array] = {}  # for each level, the distinct lists that lead into its subtree
    tables: dict[Key, Rows] = {}
    for key in below:
        budget.tick()
        level = TOP if key is None else levels[key]
        if key is None:
            arcs = np.array(edges, np.int64).reshape(-1, 1)
        else:
            budget.need(len(lists[key]) * layout.sizes[level] * (40 + 4 * len(below[key])))
            arcs = reader.arcs(lists.pop(key), level, layout.sizes[level], zero_suppressed)
        links = np.zeros((len(below[key]), *arcs.shape), np.int32)
        is_live = arcs != ZERO
        nodes = arcs[is_live] & LOW
        for child, column in zip(below[key], links):
            nodes = reader.from_level(nodes, levels[child])
            end = len(layout) if zero_suppressed else layout.ends[levels[child]]
            inside = np.where(reader.levels(nodes) < end, nodes, 0)
            lists[child], rows = np.unique(inside, return_inverse=True)
            column[is_live] = rows + 1
        tables[key] = Rows((arcs >> SHIFT).astype(np.int32), links)
    return _with_values(store, tables, below, budget, precise)


def _with_values(
    store: NodeStore,
    tables: dict[Key, Rows],
    below: Mapping[Key, list[Key]],
    budget: Budget,
    precise: bool,
) -> Draft:
    """Return the draft of these tables, whose weights are ids."""
    is_used = np.zeros(len(store.values.values), bool)
    for rows in tables.values():
        is_used[rows.weights] = True
    arithmetic, values = store.values.inner_values(is_used.nonzero()[0], len(tables), precise)
    places = np.cumsum(is_used) - 1
    states = {name: states for name, states in store.layout.variables.items() if name in tables}
    draft = Draft(arithmetic, arithmetic.full(1, arithmetic.one), states, budget)
    for key, children in below.items():
        ids, links = tables.pop(key)
        draft.put(key, Rows(arithmetic.to_compact(values[places[ids]]), links))
        draft.attach(key, children)
    return draft


class _ListReader:
    """Reads arrays of lists of meta-nodes, which are given as offsets in a store's nodes."""

    def __init__(self, words: Array) -> None:
        self._words = words

    def levels(self, nodes: Array) -> Array:
        """Return the level of each list's first meta-node."""
        return (self._words[nodes] & LOW) >> TAG_BITS

    def from_level(self, nodes: Array, level: int) -> Array:
        """Return the lists without their meta-nodes of earlier levels."""
        while len(early := (self.levels(nodes) < level).nonzero()[0]):
            nodes[early] = self._part(nodes[early], 2, 0)
        return nodes

    def _part(self, nodes: Array, word: int, otherwise: Array | int) -> Array:
        """Return the head (word 1) or tail (word 2) of AND nodes, and `otherwise` for others."""
        is_and = self._words[nodes] & IS_AND != 0
        return np.where(is_and, self._words[nodes + word * is_and] & LOW, otherwise)

    def arcs(self, nodes: Array, level: int, size: int, zero_suppressed: bool) -> Array:
        """Return the edge that each list has for each state of a level.

        An edge leaves out what follows the list's meta-node of that level, which is outside the
        level's subtree.
        """
        arcs = np.zeros((len(nodes), size), np.int64)
        arcs[:, : 1 if zero_suppressed else size] = (ONE_ID << SHIFT | nodes)[:, None]
        own = (self.levels(nodes) == level).nonzero()[0]
        heads = self._part(nodes[own], 1, nodes[own])
        arcs[own] = self._words[heads[:, None] + np.arange(1, size + 1)]
        return arcs
